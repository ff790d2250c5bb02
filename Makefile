# Python 3.11 or later: make run PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-quick coverage test-newest test-oldest test-windows lint octave

run: .venv/with-fast octave
	$(BIN)/matbridge run quickstart

# Many tests start a new Python. Compiling matbridge first saves time where Python writes no bytecode.
test: .venv/with-dev .venv/mealpy octave
	$(BIN)/python -m compileall -q matbridge
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(ARGS)

# These tests guard the numbers: every kind, the paper's model and rules, engines and stored formats.
QUICK := tests/problem/test_kinds.py tests/problem/test_paper_model.py tests/problem/test_evaluator.py \
	tests/problem/test_studies.py tests/problem/base tests/problem/terms tests/problem/constraints \
	tests/algorithms/paper tests/powerflow/test_engines.py tests/experiment/storage

test-quick: .venv/with-dev octave
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(QUICK) $(ARGS)

coverage:
	$(MAKE) test ARGS="--cov=matbridge --cov-report=term --cov-report=html:build/coverage $(ARGS)"

test-newest test-windows:
	sh scripts/test-elsewhere $(@:test-%=%) $(ARGS)

test-oldest: octave
	PYTHON=$(PYTHON) sh scripts/test-elsewhere oldest $(ARGS)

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

# One example needs mealpy, whose own requirements would replace NumPy with a version too old.
.venv/mealpy: | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps mealpy
	@touch $@

.venv/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
