PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench lock

demo: $(VENV)/.runtime
	$(BIN)/tiepoint demo $(ARGS)

test: $(VENV)/.dev
	$(BIN)/tiepoint precompile
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.real_networks
	$(BIN)/python -m benchmarks.proving_ground --jobs 2
	$(BIN)/python -m benchmarks.proving_ground --days --jobs 2
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.three_phase
	$(BIN)/python -m benchmarks.substation
	$(BIN)/python -m benchmarks.substation --copies 10
	$(BIN)/python -m benchmarks.reconfiguration
	$(BIN)/python -m benchmarks.dispatch
	$(BIN)/python -m benchmarks.protection
	$(BIN)/python -m benchmarks.papers
	$(BIN)/python -m benchmarks.control_room
	$(BIN)/python -m benchmarks.look_ahead
	$(BIN)/python -m benchmarks.fleet
	$(BIN)/python -m benchmarks.console
	$(BIN)/python -m benchmarks.first_start

# Needs uv. The lock files hold versions only, and no download address.
LOCK := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml
lock:
	$(LOCK) --all-extras --group dev -o requirements-dev.txt
	$(LOCK) $(addprefix --extra ,dask demo opendss postgres) --constraint requirements-dev.txt -o requirements.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tiepoint needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: requirements.txt pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -r requirements.txt -e .
	touch $@

$(VENV)/.dev: requirements-dev.txt $(VENV)/.runtime
	$(BIN)/pip install --quiet -r requirements-dev.txt
	touch $@
