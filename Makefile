# Each target does all its own set-up, in ./.venv. Where that needs a Debian package it runs
# apt-get, if it can without a password; `make NO_APT=1 ...` only prints the command.
PYTHON ?= python3
BIN := .venv/bin

# What `make test-oldest` runs: a few minutes of tests that between them use every library.
OLDEST_ENV ?= .venv/oldest
OLDEST_TESTS ?= $(shell cat tests/oldest.txt)

.PHONY: demo test test-fast test-oldest lint docs wheels meep browser

demo: .venv/product
	@run=demo-run; n=1; while [ -e "$$run" ]; do n=$$((n + 1)); run=demo-run-$$n; done; \
	$(BIN)/prismless design quick --out "$$run" && $(BIN)/python examples/recover.py "$$run"

test: meep browser .venv/layout-tools/ready lint docs
	$(BIN)/pytest -n 2 --dist worksteal

test-fast: .venv/tools
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-oldest: $(OLDEST_ENV)/ready
	$(OLDEST_ENV)/bin/pytest $(OLDEST_TESTS)

docs: .venv/tools
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/manual
	@echo "The manual is in build/manual/index.html"

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheels: .venv/tools
	for package in packages/*/; do $(BIN)/python -m build --wheel --outdir dist "$$package" || exit 1; done

meep: .venv/product
	@$(BIN)/prismless backends | grep -q '^meep  *usable' || scripts/apt-install python3-meep-openmpi openmpi-bin python3-matplotlib python3-scipy

browser:
	@(command -v chromium || command -v chromium-browser || command -v google-chrome) >/dev/null || scripts/apt-install chromium

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/apt-install python3-venv
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@$(BIN)/python -c 'import imageruler' 2>/dev/null || scripts/apt-install libgl1 libglib2.0-0
	@touch $@

.venv/layout-tools/ready: examples/test-layout/requirements.txt | $(BIN)/pip
	@# SiEPIC-Tools and gdsfactory, kept apart: they would hold back our pydantic and typer.
	$(PYTHON) -m venv .venv/layout-tools
	.venv/layout-tools/bin/python -m pip install --quiet --no-compile --requirement $<
	@touch $@

$(OLDEST_ENV)/ready: pyproject.toml scripts/oldest-versions
	$(PYTHON) -m venv $(OLDEST_ENV)
	$(PYTHON) scripts/oldest-versions > $(OLDEST_ENV)/oldest.txt
	$(OLDEST_ENV)/bin/pip install --quiet --no-compile --constraint $(OLDEST_ENV)/oldest.txt --editable '.[dask]' pytest hypothesis
	@touch $@

.venv/tools: .venv/product
	$(BIN)/pip install --quiet --editable '.[test]'
	@touch $@
