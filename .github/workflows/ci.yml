name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      # The container tests build a Debian image, whose signing keys Ubuntu lacks.
      - run: sudo apt-get update -qq && sudo apt-get install -y -qq debian-archive-keyring
      # Root, for network namespaces and packet captures.
      - run: sudo env "PATH=$PATH" .ci/run
