PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo docs test lint test-slow install install-all constraints

demo: install
	$(BIN)/ota demo

test: lint docs
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

docs: $(VENV)/.installed-docs
	$(BIN)/zensical build --clean --strict

lint: install-all
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-slow: install-all
	$(BIN)/pytest -m slow

install: $(VENV)/.installed

install-all: $(VENV)/.installed-all

# Pin what is installed now. The local part of a version, as in 2.13.0+cpu, exists on one index only.
constraints:
	{ sed -n '/^#/p' constraints.txt; $(BIN)/python -m pip freeze --exclude-editable | sed 's/+.*//'; } > constraints.new
	mv constraints.new constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'ota-gym needs Python 3.11 or later; name one, as in: make demo PYTHON=python3.12' >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo 'Installing into $(VENV); the first time takes a minute or two.'
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-docs: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[docs]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-all: pyproject.toml constraints.txt | $(BIN)/pip
	@echo 'Installing every extra into $(VENV); the first time takes a few minutes.'
	$(INSTALL) '.[rl,streets,sumo,osm,omx,multi-agent,offline,cluster,docs,dev]'
	@touch $@ $(VENV)/.installed $(VENV)/.installed-docs
