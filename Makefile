PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile
QUICK_TESTS := tests/cli/test_link_command.py tests/core tests/fading/test_building_blocks.py \
	tests/measure/test_read_trace.py tests/project/test_layout.py tests/project/test_signatures.py \
	tests/support tests/test_parameters.py tests/layers/test_combiner.py \
	tests/analytic/single/test_single_branch_ber.py tests/sionna/link/test_link_intervals.py

.PHONY: demo quick test test-docs docs lint bench

demo: $(VENV)/.installed
	$(BIN)/etamu link --eta 0.5 --mu 1 --branches 2 --combiner mrc --ebno-db 0 5 10 --out results/demo

quick: $(VENV)/.installed-dev
	$(PYTEST) $(QUICK_TESTS)

test: $(VENV)/.installed-dev
	$(PYTEST) --ignore=tests/docs

test-docs: $(VENV)/.installed-dev
	$(PYTEST) tests/docs

docs: $(VENV)/.installed-dev
	TF_CPP_MIN_LOG_LEVEL=3 $(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/generator.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/analytic.py
	$(BIN)/python benchmarks/fit.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ $(VENV)/.installed
