# Every target sets up what it needs in .venv (test-cluster: in .venv-cluster).
PYTHON ?= python3
RANKS ?= 2
BIN := $(CURDIR)/.venv/bin
RMPS := $(BIN)/mpiexec -n $(RANKS) $(BIN)/rmps
export PATH := $(BIN):$(PATH)
# pip compiles nothing here, to save a minute; so let Python keep what it compiles on first use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint test-sanitizers test-cluster test-wheel docs recipe-figures paper validate bench

demo: .venv/has-mpich .venv/has-plot
	mkdir -p results
	$(RMPS) run jobs/cylinder.yaml -o results/cylinder.h5

test: .venv/has-test
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: .venv/has-test
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-sanitizers: .venv/has-test
	bash tests/sanitize.sh

test-cluster: .venv/has-mpich
	PYTHON=$(PYTHON) bash tests/cluster/setup.sh
	PATH=$(CURDIR)/.venv-cluster/bin:/usr/sbin:/usr/bin:/sbin:/bin .venv-cluster/bin/pytest tests/cluster

test-wheel:
	PYTHON=$(PYTHON) bash tests/install_check.sh wheel no_compiler

docs: .venv/has-docs
	$(BIN)/mkdocs build --strict

recipe-figures: .venv/has-mpich .venv/has-plot
	$(BIN)/python benchmarks/recipes.py

paper: .venv/has-mpich .venv/has-plot
	RMPS="$(RMPS)" bash analysis/make_figures.sh $(if $(filter-out 0,$(QUICK)),quick,full)

validate: .venv/has-mpich
	$(BIN)/python benchmarks/validate.py

bench: .venv/has-mpich .venv/has-bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python benchmarks/speed.py

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/has-%: setup.cfg setup.py $(wildcard rmps_mpi/tensors/kernel/*.[ch]) | .venv/bin/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	touch $@ $(if $(filter test,$*),.venv/has-mpich .venv/has-plot)
