PYTHON ?= python3
BIN := .venv/bin
# Between small matrices, BLAS's idle threads would spin on the cores that the tests need.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: run test test-slow test-arm lint docs benchmarks

run: .venv/installed
	$(BIN)/sparc-stream link --code r1 --channel awgn:6dB

test: .venv/installed-test
	$(BIN)/pytest -n 3 --dist worksteal -m "not slow"

test-slow: .venv/installed-test
	$(BIN)/pytest -n 2 --dist worksteal -m slow

test-arm: .venv/installed
	$(BIN)/python .ci/check_arm.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/check_package.py

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --write-all --fresh-env docs build/docs

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
