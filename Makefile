PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
COMPILED := $(shell find cext firmware_iface -name '*.pyx' -o -name '*.px[di]' -o -name '*.[ch]')

# Byte-compiling all of scipy and plotly takes longer than the C. Python caches what it imports.
export PIP_COMPILE := 0
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test lint clean

demo: $(VENV)/installed
	$(BIN)/station tune sim-data-sheet --yes

quick: $(VENV)/installed $(VENV)/with-test
	$(BIN)/python -m pytest -n 2 --dist worksteal tests/test_docstrings.py tests/cext/test_numerics.py \
		tests/station/bench tests/station/runs tests/station/waveform tests/station/api tests/station/results \
		tests/station/engine -k 'not test_validation and not test_design and not test_objectives'

test: $(VENV)/installed $(VENV)/with-test $(VENV)/cmsis-dsp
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

# Arm's own filters, against which the CMSIS exports are run. PyPI has them only as source.
$(VENV)/cmsis-dsp: | $(BIN)/python
	$(BIN)/python -m pip download --quiet --no-deps --no-binary cmsisdsp --dest $(VENV) cmsisdsp==1.10.3
	$(BIN)/python -m tarfile --extract $(VENV)/cmsisdsp-1.10.3.tar.gz $(VENV)
	mv $(VENV)/cmsisdsp-1.10.3 $@

# Asking pip for the extra itself would compile the project again. The file lists its packages.
$(VENV)/with-%: pyproject.toml | $(VENV)/installed
	$(BIN)/python -c "import tomllib; project = tomllib.load(open('$<', 'rb'))['project']; \
		print(*project['optional-dependencies']['$*'], sep='\n')" >$@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	mv $@.txt $@
