# `make demo` and `make test` need only Python 3.11+ and make. The rest is installed on first use.
PYTHON ?= python3
BIN := .venv/bin
JOBS ?= 2
INSTALLED := .venv/installed

.PHONY: demo test lint bench schemas pins

demo: $(INSTALLED)
	$(BIN)/marginstream demo $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses $(JOBS) --dist loadfile $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

schemas: .venv/installed-dev
	$(BIN)/python -m marginstream.messages.schemas schemas
	$(BIN)/python -m marginstream.stream.asyncapi schemas
	$(BIN)/python -m marginstream.desk.api.openapi schemas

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
