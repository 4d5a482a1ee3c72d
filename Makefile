# Each target sets up what it needs in .venv. Only Python 3.11 or later and make are required.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: test demo serve lint million bench

test: $(VENV)/installed
	$(BIN)/pytest -n 2 --dist loadfile

demo: $(VENV)/installed
	$(BIN)/python -m examples.demo

serve: $(VENV)/installed
	$(BIN)/python -m examples.serve

bench: $(VENV)/installed $(VENV)/peers
	$(BIN)/python -m benchmarks $(ONLY)

million: $(VENV)/installed
	RBAC_DECISIONS=1000000 $(BIN)/pytest -s tests/policy/test_reference.py

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict rbac_middleware adapters

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/peers: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	touch $@
