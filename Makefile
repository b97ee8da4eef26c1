PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest -n 2

# Without bytecode, every process that a test starts would compile our source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: atlas test test-slow test-docs lint docs site pictures

atlas: $(VENV)/installed
	$(BIN)/sweep run atlas -o atlas.zarr --plot atlas.png

# Files are dealt out in their order, which ends with short ones, so that the two workers finish together.
test: $(VENV)/installed-dev
	$(PYTEST) --dist loadfile --no-loadscope-reorder --ignore tests/manual -m "not slow" --max-compilations 380

test-slow: $(VENV)/installed-dev
	$(PYTEST) --dist worksteal --ignore tests/manual -m slow

test-docs: $(VENV)/installed-dev
	$(PYTEST) --dist worksteal tests/manual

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
