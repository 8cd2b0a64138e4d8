PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-lowest lint notebooks reports benchmark

demo: $(VENV)/installed-core
	$(BIN)/bayesfrac demo

test: $(VENV)/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# Runs the tests with every dependency at its lower bound. Use the oldest Python: make test-lowest PYTHON=python3.11
LOWEST := .venv-lowest
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet pyproject.toml --python $(LOWEST)/bin/python --resolution lowest-direct \
		--extra batch --extra formats --extra sklearn --output-file $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --requirement $(LOWEST)/versions.txt \
		--editable . hypothesis mne-bids pytest pytest-timeout pytest-xdist statsmodels
	$(LOWEST)/bin/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs the notebooks in place. With QUICK=1 it runs them at reduced size and leaves the files alone.
notebooks: $(VENV)/installed-dev
	$(BIN)/python notebooks/run.py $(if $(QUICK),--quick)

STUDIES := links link_traps messy_data groups calibration sampling forecasts filters filter_warning memory_check real_orders \
	methods paper likelihood_gap selection classification scenarios changes inputs
reports: $(VENV)/installed-peers
	for study in $(STUDIES); do \
		$(BIN)/python reports/scripts/$$study.py || exit 1; \
	done

benchmark: $(VENV)/installed-peers
	$(BIN)/python reports/scripts/benchmark.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayesfrac needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

EXTRAS_dev := [dev]
EXTRAS_peers := [dev,peers]
# These two ask for an older SciPy than JAX does, and work with the new one. The extra has what else they need.
AFTER_peers := $(BIN)/python -m pip install --quiet --no-deps lingam pygam

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(EXTRAS_$*)'
	$(AFTER_$*)
	touch $@
