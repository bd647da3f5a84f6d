PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: run demo test lint bench openapi constraints

run: .venv/runtime  ## Start the service; pass flags as ARGS="--port 8080"
	$(BIN)/cohortlife serve $(ARGS)

demo: .venv/runtime  ## Complete a synthetic population over HTTP and print a table
	$(BIN)/cohortlife demo

test: .venv/dev  # dozens of processes start, and each would otherwise compile the source again
	$(BIN)/python -m compileall -q cohortlife service workers
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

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
