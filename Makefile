PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
COMPILED := $(shell find cext firmware_iface -name '*.pyx' -o -name '*.px[di]' -o -name '*.[ch]')

.PHONY: demo test lint clean

demo: $(VENV)/installed
	$(BIN)/station tune sim-boost --yes

test: $(VENV)/installed $(VENV)/with-test
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/installed $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) build dist *.egg-info cext/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml setup.py $(COMPILED) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-%: pyproject.toml | $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
