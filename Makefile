PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Files are dealt out in their order, which ends with short ones, so that the two workers finish together.
PYTEST = $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

# Without bytecode, every process that a test starts would compile our source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: atlas test test-slow lint docs site pictures

atlas: $(VENV)/installed
	$(BIN)/sweep run atlas -o atlas.zarr --plot atlas.png

test: $(VENV)/installed-dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/installed-dev
	$(PYTEST) -m slow

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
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
