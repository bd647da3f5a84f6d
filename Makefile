PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Dozens of processes start in the tests, and each might otherwise compile the source again.
PYTEST := $(BIN)/python -m compileall -q cohortlife service workers && \
	$(BIN)/pytest --numprocesses 3 --dist loadfile

.PHONY: run demo test test-long lint bench openapi constraints

run: .venv/runtime  ## Start the service; pass flags as ARGS="--port 8080"
	$(BIN)/cohortlife serve $(ARGS)

demo: .venv/runtime  ## Complete a synthetic population over HTTP and print a table
	$(BIN)/cohortlife demo

test: .venv/dev
	$(PYTEST) -m "not long" $(ARGS)

test-long: .venv/dev  ## The tests that kill or fuzz real processes
	$(PYTEST) -m long $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench  ## Speed and memory; needs the data in ../shared
	$(BIN)/python -m benchmarks.speed $(ARGS)

openapi: .venv/runtime
	$(BIN)/cohortlife openapi > openapi/openapi.json

constraints: .venv/dev  ## Pin versions; ARGS=--upgrade takes the newest
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file constraints.txt $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/dev .venv/bench: .venv/%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	touch $@ .venv/runtime
