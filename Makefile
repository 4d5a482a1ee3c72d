# Each target sets up what it needs in .venv. Only Python 3.11 or later and make are required.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# Workers take whole files, in order, so that a folder's tests share their browser and their tables.
BY_FILE = --dist loadfile --no-loadscope-reorder
# Three keep two cores busy, since many tests wait for a server or for time to pass. The quick ones hardly wait.
WORKERS = -n 3 $(BY_FILE)

# Without bytecode, each worker and each subprocess of the tests compiles the frameworks again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: quick test scale docs demo serve lint million bench fuzz lowest lowest-quick

quick: lint
	$(BIN)/pytest -n 2 $(BY_FILE) -m "not (slow or server or scale)"

test: $(VENV)/installed
	$(BIN)/pytest $(WORKERS) -m "not scale"

scale: $(VENV)/installed
	$(BIN)/pytest -n 2 $(BY_FILE) -m scale

docs: $(VENV)/mkdocs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build

demo: $(VENV)/installed
	$(BIN)/python -m examples.demo

serve: $(VENV)/installed
	$(BIN)/python -m examples.serve

bench: $(VENV)/installed $(VENV)/peers
	$(BIN)/python -m benchmarks $(ONLY)

million: $(VENV)/installed
	RBAC_DECISIONS=1000000 $(BIN)/pytest -s tests/policy/test_reference.py

fuzz: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[fuzz]"
	$(BIN)/python -m tests.fuzz $(ONLY)

# The tests, with each floor in pyproject.toml taken as a pin. uv finds the add-ons' releases that fit those in seconds,
# where pip downloads one after another. That Starlette needs httpx for its test client, which leaves streams open,
# and old names in AnyIO and python-multipart. That flask-smorest uses an old option of marshmallow.
lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest $(WORKERS) -W "ignore:The anyio.abc:DeprecationWarning" \
		-W "ignore:The \`ordered\`:DeprecationWarning" \
		-W "ignore:Please use:PendingDeprecationWarning" -W "ignore:Unclosed <MemoryObject:ResourceWarning" $(ONLY)

# What can differ between releases, on SQLite, with no generated case and no browser.
lowest-quick:
	$(MAKE) lowest ONLY="-m 'not (server or scale)' --ignore-glob '*generated.py' \
		tests/adapters tests/cli tests/guard tests/identity tests/lists tests/models tests/writes \
		tests/rolefile/test_messages.py tests/rolefile/test_spellings.py tests/admin/test_command.py \
		tests/admin/test_passwords.py tests/admin/test_store.py tests/test_add_ons.py"
	$(MAKE) lowest ONLY="tests/live/test_frameworks.py tests/live/test_redis_topologies.py"

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy --strict rbac_middleware adapters

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/peers: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	touch $@

$(VENV)/mkdocs: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --system-certs --python .venv-lowest --editable ".[test]" httpx \
		$$(sed -n '/^dependencies/,/^\[project.scripts/p' pyproject.toml \
		| grep -oE '[A-Za-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' | tr '>' '=')
	touch $@
