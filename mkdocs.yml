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
      - docs/concepts.md
      - docs/tutorial.md
      - docs/modelled.md
  - Tasks:
      - docs/ladder.md
      - docs/deployment.md
      - docs/traffic.md
      - docs/demand.md
      - docs/faults.md
      - docs/chaos.md
      - docs/transports.md
      - docs/channels.md
      - docs/tables.md
      - docs/own-algorithm.md
      - docs/any-language.md
      - docs/learning.md
      - docs/backhaul.md
      - docs/sweeps.md
      - docs/own-paper.md
      - docs/live.md
  - Findings:
      - docs/paper.md
      - docs/lean-bf.md
      - docs/coordination.md
      - docs/thin-links.md
      - docs/performance.md
  - Reference:
      - docs/glossary.md
      - docs/scenario.md
      - docs/results.md
      - docs/python.md
      - docs/algorithms.md
      - docs/schedules.md
      - docs/radio.md
      - docs/nr.md
      - docs/protocol.md
      - examples/README.md
  - Project:
      - CONTRIBUTING.md
      - docs/architecture.md
      - CHANGELOG.md
