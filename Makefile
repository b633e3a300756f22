PYTHON ?= python3
BIN := .venv/bin

# uv installs several times faster than pip. It does not read pip's settings, so pip takes over
# where uv cannot reach an index.
install = $(BIN)/uv pip install --quiet --python .venv $(2) --editable $(1) \
	|| $(BIN)/pip install --quiet --editable $(1)

# The developers' tools are compiled as they are first imported, which must happen only once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo live docs test test-quick test-system test-docker test-release lint format clean

demo: .venv/installed
	@$(BIN)/beamhaul compare

live: .venv/installed
	@$(BIN)/beamhaul live --runtime sim

# The linters use one core, so the tests start beside them.
test: .venv/installed-dev
	@$(MAKE) --no-print-directory --jobs=2 lint test-quick

test-quick: .venv/installed-dev
	$(BIN)/pytest -n 3 --dist worksteal

# Commands as separate processes, and other programs. Needs Chromium, Octave, gcc, tshark and Prometheus.
test-system: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m 'system and not long'

# Needs root, a Docker engine, Compose, debootstrap, tcpdump, ping, iproute2 and a package index.
test-docker: .venv/installed-dev
	$(BIN)/pytest -m 'docker and not long'

# The long forms, which `.ci/run` leaves out. Needs all that the two targets above need.
test-release: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m 'long and not docker'
	$(BIN)/pytest -m 'long and docker'

# The reference is written from the code; `make test` fails if the committed one is out of date.
docs: .venv/installed-dev
	$(BIN)/python -m beamhaul_docs.reference
	$(BIN)/mkdocs build --strict

lint: .venv/installed-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .

clean:
	rm -rf .venv site .mypy_cache .pytest_cache .ruff_cache .hypothesis

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Beamhaul needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	-$(BIN)/pip install --quiet --only-binary=uv uv
	$(call install,.,--compile-bytecode)
	touch $@

.venv/installed-dev: .venv/installed
	$(call install,'.[dev]')
	touch $@
