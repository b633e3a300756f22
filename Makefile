PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo live docs test test-long test-system test-docker lint format clean

demo: .venv/installed
	@$(BIN)/beamhaul compare

live: .venv/installed
	@$(BIN)/beamhaul live

test: lint
	$(BIN)/pytest -n 3 --dist worksteal

test-long: .venv/installed-dev
	$(BIN)/pytest -n 2 -m long

# Needs Chromium, Octave, tshark, and a package index to install the built wheel from.
test-system: .venv/installed-dev
	$(BIN)/pytest -n 2 -m system

# Needs root, a Docker engine, Compose, debootstrap, tcpdump, ping and iproute2.
test-docker: .venv/installed-dev
	$(BIN)/pytest -m docker

# The reference is written from the code; `make test` fails if the committed one is out of date.
docs: .venv/installed-dev
	$(BIN)/python -m beamhaul_docs.reference
	$(BIN)/mkdocs build --strict

lint: .venv/installed-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/lint-imports
	$(BIN)/mypy

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .

clean:
	rm -rf .venv site .mypy_cache .pytest_cache .ruff_cache .hypothesis

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Beamhaul needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
