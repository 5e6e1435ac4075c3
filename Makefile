PYTHON ?= python3
BIN := .venv/bin
# The arrays are small, so more threads only get in each other's way.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint bench deb

demo: .venv/made-demo
	$(BIN)/pumpwright demo $(ARGS)

test: .venv/made-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: .venv/made-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

deb: | $(BIN)/pip
	systemd/debian/build $(BIN)/pip

# BENCH names any script in tests/benchmarks.
BENCH ?= dispatch
bench: .venv/made-dev
	$(BIN)/python -m tests.benchmarks.$(BENCH) $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/made-demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[demo]'
	touch $@

.venv/made-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[demo,opcua,sparkplug,dev]'
	touch $@ .venv/made-demo
