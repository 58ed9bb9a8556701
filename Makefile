PYTHON ?= python3
# PYENV_VERSION selects the release where pyenv provides it.
PYTHON_313 ?= PYENV_VERSION=3.13 python3.13
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile
QUICK_TESTS := tests/cli/test_link_command.py tests/cli/test_cluster.py tests/core/test_output_files.py tests/fading/test_building_blocks.py \
	$(wildcard tests/measure/test_read_*.py) tests/project/test_layout.py tests/project/test_signatures.py \
	tests/support tests/test_parameters.py tests/layers/test_combiner.py \
	tests/analytic/single/test_single_branch_ber.py tests/sionna/link/test_link_intervals.py
LINK_TESTS := tests/sionna/test_receivers.py tests/sionna/test_mimo.py tests/sionna/test_sionna_links.py \
	tests/sionna/link/test_link_scaling.py tests/sionna/test_tensorflow_habits.py tests/core/test_check_numerics.py
STATISTICS_TESTS := tests/fading/test_fading_statistics.py tests/fading/test_fractional_cluster.py \
	tests/fading/test_uniform_phase.py tests/fading/test_mixing.py tests/measure/test_fit.py \
	tests/fading/test_diversity.py tests/fading/test_time_diversity.py tests/fading/test_kicked_orbit.py \
	tests/measure/test_fit_misfit.py
# Those that lean on what differs between releases of TensorFlow, Keras, NumPy and Sionna.
OLDEST_TESTS := tests/layers tests/cli tests/sionna/link/test_link.py tests/measure/test_fit.py \
	$(wildcard tests/measure/test_read_*.py) tests/sionna/test_channel_models.py tests/sionna/test_habits.py \
	tests/sionna/test_continuous.py tests/fading/test_programs.py tests/project/test_signatures.py \
	tests/analytic/single/test_analytic_calls.py tests/analytic/single/test_etamu_distribution.py \
	tests/analytic/single/test_single_branch_ber.py
COLAB_TESTS := tests/cli/test_link_command.py tests/analytic/single/test_etamu_distribution.py
TEST_TOOLS := hypothesis mpmath pytest pytest-xdist

.PHONY: demo quick test test-statistics test-links test-docs test-oldest test-sionna2 test-notebooks docs notebooks lint bench bench-gpu

demo: $(VENV)/.installed
	$(BIN)/etamu link --eta 0.5 --mu 1 --branches 2 --combiner mrc --ebno-db 0 5 10 --out results/demo

quick: $(VENV)/.installed-dev
	$(PYTEST) $(QUICK_TESTS)

test: $(VENV)/.installed-dev
	$(PYTEST) $(addprefix --ignore=,tests/docs $(LINK_TESTS) $(STATISTICS_TESTS))

test-statistics: $(VENV)/.installed-dev
	$(PYTEST) $(STATISTICS_TESTS)

test-links: $(VENV)/.installed-dev
	$(PYTEST) $(LINK_TESTS)

test-docs: $(VENV)/.installed-dev
	$(PYTEST) tests/docs

test-oldest: $(VENV)-oldest/.installed
	$(VENV)-oldest/bin/pytest --numprocesses 2 --dist loadfile $(OLDEST_TESTS)

test-sionna2: $(VENV)-sionna2/.installed
	$(VENV)-sionna2/bin/python -m build --outdir build/sionna2 sionna2 > /dev/null
	$(VENV)-sionna2/bin/python -m pip install --quiet ./sionna2
	$(VENV)-sionna2/bin/pytest --numprocesses 2 tests/sionna2

test-notebooks:
	$(PYTHON_313) -m venv --clear $(VENV)-colab
	$(VENV)-colab/bin/python -m pip install --quiet "tensorflow==2.20.*" ipykernel nbclient $(TEST_TOOLS)
	PATH="$(abspath $(VENV))-colab/bin:$$PATH" pytest tests/notebooks
	$(VENV)-colab/bin/pytest --numprocesses 2 --dist loadfile $(COLAB_TESTS)

notebooks: $(VENV)/.installed-dev
	$(BIN)/python docs/run_notebooks.py

docs: $(VENV)/.installed-dev
	TF_CPP_MIN_LOG_LEVEL=3 $(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pydoclint --quiet etamu_tf layers
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/generator.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/analytic.py
	$(BIN)/python benchmarks/fit.py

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

$(VENV)-gpu/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet jax==0.10.2 jax-cuda12-pjrt==0.10.2 jax-cuda12-plugin==0.10.2 \
		nvidia-cuda-nvcc-cu12
	touch $@
