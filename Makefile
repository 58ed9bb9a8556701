PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile
DOC_TESTS := tests/test_manual.py tests/test_examples.py tests/test_notebooks.py

.PHONY: demo test test-docs lint bench

demo: $(VENV)/.installed
	$(BIN)/etamu link --eta 0.5 --mu 1 --branches 2 --combiner mrc --ebno-db 0 5 10 --out results/demo

test: $(VENV)/.installed-dev
	$(PYTEST) $(addprefix --ignore=,$(DOC_TESTS))

test-docs: $(VENV)/.installed-dev
	$(PYTEST) $(DOC_TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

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
