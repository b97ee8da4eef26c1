PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: atlas test test-slow lint docs site pictures

atlas: $(VENV)/installed
	$(BIN)/sweep run atlas -o atlas.zarr --plot atlas.png

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile -m slow

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed
	PYTHONIOENCODING=utf-8 $(BIN)/python -m sweep.cli.reference > docs/reference/analyses.md

site: $(VENV)/installed-docs
	$(BIN)/mkdocs build

pictures: $(VENV)/installed
	$(BIN)/python docs/pictures.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/installed

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/installed $(VENV)/installed-docs
