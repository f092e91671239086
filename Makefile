PYTHON ?= python$(shell cat .python-version)
VENV ?= .venv
BIN = $(VENV)/bin
# The processes that share the tests, or 0 for no workers.
WORKERS ?= 2
# uv installs in seconds what takes pip minutes. It is used if it is on the PATH.
UV ?= $(shell command -v uv)
INSTALL = $(if $(UV),$(UV) pip install --python $(BIN)/python,$(BIN)/python -m pip install) --quiet
# Without cached bytecode each process that a test starts would spend seconds on imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs notebooks

demo: $(VENV)/.test
	$(BIN)/bayes-penfa demo

test: $(VENV)/.test
	$(BIN)/pytest -n $(WORKERS) --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs the examples in the README, the docs and the docstrings, then builds site/.
docs: $(VENV)/.dev
	$(BIN)/pytest -n $(WORKERS) tests/examples.py --doctest-modules bayes_penfa/api/model.py bayes_penfa/samples
	$(BIN)/mkdocs build --strict

# NOTEBOOK_FLAGS=--inplace keeps the new outputs.
notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute $(NOTEBOOK_FLAGS) notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The stamp's name is the extra that has been installed.
$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	touch $@
