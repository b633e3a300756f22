site_name: Beamhaul
site_description: What coordinated beamforming costs on the backhaul
strict: true
use_directory_urls: false  # So that site/index.html opens without a server.
hooks: [beamhaul_docs/site.py]

theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from another site.
extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - tables
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - Beamhaul: README.md
      - docs/tutorial.md
      - docs/findings.md
      - docs/modelled.md
  - The backhaul:
      - docs/deployment.md
      - docs/traffic.md
      - docs/faults.md
      - docs/backhaul.md
      - docs/live.md
  - The radio:
      - docs/radio.md
      - docs/nr.md
      - docs/channels.md
  - Your own work:
      - docs/own-algorithm.md
      - docs/any-language.md
      - docs/learning.md
      - docs/sweeps.md
      - examples/README.md
  - Reference:
      - docs/scenario.md
      - docs/results.md
      - docs/python.md
      - docs/algorithms.md
      - docs/protocol.md
  - Project:
      - CONTRIBUTING.md
      - docs/architecture.md
      - CHANGELOG.md
