# Python 3.11 or later: make run PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint octave

run: .venv/with-fast octave
	$(BIN)/matbridge run quickstart

test: .venv/with-dev octave
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(ARGS)

lint: .venv/with-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/mh_lint --brief --matlab 2017b octave cases

octave:
	@sh scripts/install-octave

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "matbridge needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	@echo "Making a virtual environment in .venv"
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
