# `make demo` and `make test` need only Python 3.11+ and make. The rest is installed on first use.
PYTHON ?= python3
BIN := .venv/bin
JOBS ?= 4
# Each file runs in one process, in the order that tests/support/scheduling.py gives.
PARALLEL = --numprocesses $(JOBS) --dist loadfile --no-loadscope-reorder
INSTALLED := .venv/installed

.PHONY: demo test lint bench schemas pins test-floors

demo: $(INSTALLED)
	$(BIN)/marginstream demo $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest $(PARALLEL) $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

schemas: .venv/installed-dev
	$(BIN)/python -m marginstream.messages.schemas schemas
	$(BIN)/python -m marginstream.kafka.asyncapi schemas
	$(BIN)/python -m marginstream.desk.api.openapi schemas

# The tests again, with the oldest version of each dependency that pyproject.toml allows. The generated schemas are left
# out, since each version of msgspec lays them out in its own way.
FLOORS := .tools/floors
test-floors: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(FLOORS)
	$(BIN)/uv pip compile --quiet --resolution lowest-direct --extra broker --extra s3 --no-deps \
		pyproject.toml --output-file $(FLOORS)/floors.txt
	$(BIN)/uv pip install --quiet --python $(FLOORS) --constraint $(FLOORS)/floors.txt --editable '.[broker,dev]'
	NUMBA_CACHE_DIR=$(CURDIR)/$(FLOORS)/kernels $(FLOORS)/bin/pytest $(PARALLEL) \
		-k 'not (schemas_are_current or it_is_current or document_is_current)' $(ARGS)

# Pins the newest versions that work together.
pins: .venv/installed-dev
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --no-header --no-annotate --all-extras \
		pyproject.toml --output-file constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing marginstream into .venv"
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[broker]'
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing marginstream and its $* tools into .venv"
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[broker,$*]'
	@touch $@

include $(wildcard make/*.mk)
