# PYTHON=/path/to/python3 chooses the Python that .venv is made from; see .ci/setup.sh.

SIZE ?= quick
ARGS ?=

VENV_PYTHON := .venv/bin/python
# ARGS may leave one of the two passes of `make test` without a test, for which pytest's exit status is 5.
OR_NONE_CHOSEN = $(if $(ARGS),|| test $$? = 5)

# Let Open MPI 4 and 5 run as root, and start more ranks than there are cores.
run bench verify paper: export OMPI_ALLOW_RUN_AS_ROOT ?= 1
run bench verify paper: export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM ?= 1
run bench verify paper: export OMPI_MCA_rmaps_base_oversubscribe ?= 1
run bench verify paper: export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe

# These scripts import NumPy before psurfns can ask for one thread.
bench verify paper: export OMP_NUM_THREADS ?= 1

# Hundreds of processes start here, and each would compile every module anew.
test test-long bench verify paper: export PYTHONDONTWRITEBYTECODE :=

# A .venv that was made from PyPI alone has an mpirun of its own, and cython-lint looks for pycodestyle on PATH.
run test test-long lint bench verify paper: export PATH := $(CURDIR)/.venv/bin:$(PATH)

.NOTPARALLEL:
.PHONY: help setup setup-minimal setup-pypi run test test-long test-slurm lint bench verify paper clean

help: ## list these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-14s %s\n", $$1, $$2 }' Makefile

setup: ## install missing system packages, and make .venv with the test and lint tools
	@bash .ci/setup.sh

setup-minimal: ## the same without the test and lint tools
	@bash .ci/setup.sh --minimal

setup-pypi: ## the same from PyPI alone, without root; it compiles PETSc
	@bash .ci/setup.sh --pypi

run: setup-minimal ## solve examples/ellipsoid.toml on 2 ranks
	mpirun -n 2 $(VENV_PYTHON) -m psurfns examples/ellipsoid.toml --overwrite $(ARGS)

test: setup ## run the serial and MPI tests; ARGS go to pytest
	$(VENV_PYTHON) -m pytest -n 2 -m "not long and not crowded" $(ARGS) $(OR_NONE_CHOSEN)
	$(VENV_PYTHON) -m pytest -m "not long and crowded" $(ARGS) $(OR_NONE_CHOSEN)

test-long: setup ## run the tests that take minutes
	$(VENV_PYTHON) -m pytest -m long $(ARGS)

test-slurm: setup ## run the job scripts under a single-node SLURM
	bash tests/slurm/run.sh

lint: setup ## check style, the order of the layers, and types
	$(VENV_PYTHON) -m ruff check .
	.venv/bin/cython-lint psurfns/kernels
	.venv/bin/lint-imports --no-cache
	$(VENV_PYTHON) -m mypy psurfns
	@for folder in benchmarks examples; do \
	    if find $$folder -name '*.py' 2>/dev/null | grep -q .; then \
	        echo $(VENV_PYTHON) -m mypy $$folder; $(VENV_PYTHON) -m mypy $$folder || exit; \
	    fi; \
	done

bench: setup-minimal ## measure speed; ARGS go to benchmarks/run.py
	$(VENV_PYTHON) benchmarks/run.py $(ARGS)

verify: setup-minimal ## measure accuracy; ARGS go to benchmarks/verify.py
	$(VENV_PYTHON) benchmarks/verify.py $(ARGS)

paper: setup-minimal ## reproduce the paper's results; SIZE=quick or SIZE=full
	$(VENV_PYTHON) examples/paper/reproduce.py --size $(SIZE) $(ARGS)

clean: ## remove caches and build files; results and .venv stay
	rm -rf build psurfns/kernels/*/ dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find . -name .venv -prune -o -name __pycache__ -type d -prune -exec rm -rf {} +
