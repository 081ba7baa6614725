PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest
TESTS ?= tests
PARALLEL ?= -n auto --dist loadgroup

.PHONY: report test test-lowest lint bench

report: .venv/installed
	$(BIN)/itokit regenerate

test: .venv/installed-dev
	$(BIN)/pytest $(PARALLEL) -q $(TESTS)

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m pytest $(PARALLEL) -q $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-peers
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# pip would rather compile the newest heyoka, which needs LLVM, than take an older wheel.
.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --only-binary heyoka --editable '.[$*]'
	touch $@

$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --only-binary :all: -r $(LOWEST)/pins.txt --editable .
	touch $@
