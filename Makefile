PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint reports bench

demo: $(VENV)/.base
	$(BIN)/calib fit fits/injector.toml

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist loadgroup

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

reports: $(VENV)/.base
	$(BIN)/calib fit fits/*.toml
	for fit in fits/*.toml; do name=$$(basename $$fit .toml); \
		cp results/$$name/parameters.json reports/$$name.json; done
	$(BIN)/calib table reports/*.json --unit mm --unit mm^2 --unit kPa --out reports/coefficients.md
	$(BIN)/calib table reports/*.json --out reports/coefficients.csv
	cp results/injector/figures/*-suction-at-each-inlet-pressure-1in.svg reports/injector.svg

# One benchmark alone: make bench ONLY=solver
bench: $(VENV)/.test $(VENV)/.bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
