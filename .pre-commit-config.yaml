# The hooks use the tools in .venv, so they are of the versions that CI uses.
repos:
  - repo: local
    hooks:
      - id: format
        name: format
        entry: make format
        language: system
        types: [python]
        pass_filenames: false
      - id: lint
        name: ruff, import-linter and mypy
        entry: make lint
        language: system
        types: [python]
        pass_filenames: false
      - id: reference
        name: write the reference of keys and fields
        entry: .venv/bin/python -m beamhaul_docs.reference
        language: system
        files: \.py$|^docs/
        pass_filenames: false
