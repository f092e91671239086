PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint docs notebooks

demo: $(VENV)/.test
	$(BIN)/bayes-penfa demo

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs the examples in the README, the docs and the docstrings, then builds site/.
docs: $(VENV)/.dev
	$(BIN)/pytest -n 2 tests/examples.py --doctest-modules bayes_penfa/api/model.py bayes_penfa/samples
	$(BIN)/mkdocs build --strict

# NOTEBOOK_FLAGS=--inplace keeps the new outputs.
notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute $(NOTEBOOK_FLAGS) notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The stamp's name is the extra that has been installed.
$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
