PYTHON ?= python3
JOBS ?= 2
ARGS ?= --jobs $(JOBS) --no-excess-cost
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: reproduce compare test test-all lint

# Other options go in ARGS, as in: make reproduce ARGS="--tests test1 --preset standard"
reproduce: .venv/installed
	$(BIN)/aonn reproduce $(ARGS)

# The same with the classical and supervised rivals, and the excess cost. It reuses those runs.
compare: .venv/installed
	$(BIN)/aonn reproduce --jobs $(JOBS) --methods aonn pinn pinn-projection elements fresh supervised

test: SELECTED := -m "not slow"
test test-all: lint
	scripts/install-fenics.sh
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=$(JOBS) --dist=loadfile $(SELECTED) tests benchmarks/test_gate.py

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/installed-test: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable ".[test]"
	touch $@ .venv/installed
