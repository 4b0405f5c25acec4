PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
AT_THE_OLDEST = tests/test_docs.py tests/cli tests/records tests/test_unit_spellings.py \
	tests/runs/test_campaigns.py::test_a_cluster_gives_the_same_numbers_though_a_worker_dies

.PHONY: demo test test-long oldest windows lint reference reports bench

demo: $(VENV)/.base
	$(BIN)/calib fit fits/injector.toml

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m "not long"

test-long: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m long

# The examples, the manual and the readers, with every dependency at its declared lower bound.
# Those versions were built for Python 3.11 and 3.12.
oldest: $(VENV)-oldest/.installed
	$(VENV)-oldest/bin/python -m pytest -n 2 --dist loadgroup $(AT_THE_OLDEST)

windows:
	.ci/windows

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

reference: $(VENV)/.base
	$(BIN)/python -m docs.generate

reports: $(VENV)/.base
	$(BIN)/calib fit fits/*.toml
	for fit in fits/*.toml; do name=$$(basename $$fit .toml); \
		cp results/$$name/parameters.json reports/$$name.json; done
	$(BIN)/calib table reports/*.json --unit mm --unit mm^2 --unit kPa --unit L/s --unit T_K=ms \
		--out reports/coefficients.md
	$(BIN)/calib table reports/*.json --out reports/coefficients.csv
	for set in reports/*.json; do \
		$(BIN)/calib table $$set --design --out $${set%.json}-design.md; done
	cp results/injector/figures/*-suction-at-each-inlet-pressure-1in.svg reports/injector.svg

# One benchmark alone: make bench ONLY=solver. Ten minutes of them: make bench ONLY=short
bench: $(VENV)/.test $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(PYTHON) tests/oldest.py > $(@D)/pins.txt
	$(@D)/bin/python -m pip install --quiet --editable . --requirement $(@D)/pins.txt \
		hypothesis odfpy openpyxl pytest pytest-xdist xlwt
	touch $@

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
