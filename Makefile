PYTHON ?= python3
# PYENV_VERSION selects the release where pyenv provides it.
PYTHON_313 ?= PYENV_VERSION=3.13 python3.13
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# pyproject.toml explains the markers that choose the tests of each target.
IN_PARALLEL := --numprocesses 2 --dist loadfile
PYTEST := $(BIN)/pytest $(IN_PARALLEL)
SLOW := statistics or links or programs or docs
MAIN_PYTEST := $(PYTEST) -m "promise or not ($(SLOW))"
SLOW_PYTEST := $(PYTEST) -m "($(SLOW)) and not promise"
TEST_TOOLS := hypothesis mpmath pytest pytest-xdist

.PHONY: demo quick test test-slow test-envs docs notebooks lint bench bench-gpu

demo: $(VENV)/.installed
	$(BIN)/etamu link --eta 0.5 --mu 1 --branches 2 --combiner mrc --ebno-db 0 5 10 --out results/demo

quick: $(VENV)/.installed-dev
	$(PYTEST) -m quick

# A process keeps every program that XLA compiles, so `test` and `test-slow` are split into runs
# that each leave a good part of a 24 GB machine free.
test: $(VENV)/.installed-dev
	$(MAIN_PYTEST) tests/fading tests/sionna tests/link
	$(MAIN_PYTEST) --ignore tests/fading --ignore tests/sionna --ignore tests/link

test-slow: $(VENV)/.installed-dev
	$(SLOW_PYTEST) tests/fading/test_[a-l]*.py
	$(SLOW_PYTEST) tests/fading/test_[!a-l]*.py
	$(SLOW_PYTEST) --dist load tests/test_every_family.py
	$(SLOW_PYTEST) tests/sionna
	$(SLOW_PYTEST) --ignore tests/fading --ignore tests/test_every_family.py --ignore tests/sionna

test-envs: $(VENV)-oldest/.installed $(VENV)-sionna2/.installed $(VENV)-colab/.unused
	$(VENV)-oldest/bin/pytest $(IN_PARALLEL) -m oldest
	$(VENV)-sionna2/bin/python -m build --outdir build/sionna2 sionna2 > /dev/null
	$(VENV)-sionna2/bin/python -m pip install --quiet ./sionna2
	$(VENV)-sionna2/bin/pytest --numprocesses 2 tests/sionna2 -k TestFamily
	$(VENV)-sionna2/bin/pytest --numprocesses 2 tests/sionna2 -k "not TestFamily"
	rm $(VENV)-colab/.unused
	PATH="$(abspath $(VENV))-colab/bin:$$PATH" pytest tests/notebooks
	$(VENV)-colab/bin/pytest $(IN_PARALLEL) -m colab

notebooks: $(VENV)/.installed-dev
	$(BIN)/python docs/run_notebooks.py

docs: $(VENV)/.installed-dev
	TF_CPP_MIN_LOG_LEVEL=3 $(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/generator.py
	$(BIN)/python benchmarks/ofdm.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/analytic.py
	$(BIN)/python benchmarks/fit.py
	$(BIN)/python benchmarks/error_rates.py

bench-gpu: $(VENV)/.installed $(VENV)-gpu/.installed
	$(BIN)/python benchmarks/gpu/export.py build/gpu
	$(VENV)-gpu/bin/python benchmarks/gpu/count.py build/gpu

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ $(VENV)/.installed

$(VENV)-oldest/.installed: pyproject.toml constraints-oldest.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --constraint constraints-oldest.txt --editable . $(TEST_TOOLS)
	touch $@

$(VENV)-sionna2/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet "sionna-no-rt==2.2.*" "torch==2.13.0" "triton==3.7.1" build $(TEST_TOOLS)
	touch $@

# The notebooks install etamu-tf themselves, so each run needs an environment that has not seen it.
$(VENV)-colab/.unused:
	$(PYTHON_313) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet "tensorflow==2.20.*" ipykernel nbclient $(TEST_TOOLS)
	touch $@

$(VENV)-gpu/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet jax==0.10.2 jax-cuda12-pjrt==0.10.2 jax-cuda12-plugin==0.10.2 \
		nvidia-cuda-nvcc-cu12
	touch $@
