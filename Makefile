# Each target first creates the virtual environment and installs what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-stack lint docs notebooks bench studies lmtp wheel-check lowest-check

demo: $(VENV)/.product
	$(BIN)/bayes-gcost demo

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m slow

# The tests that reach PyMC, nutpie or ArviZ, for a second stack.
test-stack: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal tests/inference \
		tests/storage tests/report tests/test_release.py tests/checks/test_checks.py \
		tests/checks/test_prior_sensitivity.py tests/imputation/test_copy_by_copy.py \
		tests/groups/test_declaring.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning fails the build, and a broken link is one. Open build/site/index.html.
docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs \
		--doctree-dir build/doctrees . build/site

notebooks: $(VENV)/.dev
	$(BIN)/python -m tests.notebooks

bench: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks $(ONLY)

studies: $(VENV)/.dev
	for name in censoring families itt null posterior hard flexible truncation alarms designs sites; do \
		$(BIN)/bayes-gcost study $$name --out docs/results || exit; done
	$(BIN)/bayes-gcost study frailty --nuts-replicates 10 --out docs/results
	$(BIN)/python -m tests.mixed_models
	$(BIN)/python -m tests.real_costs
	$(BIN)/python -m tests.validation

# Needs R with lmtp: Rscript on the PATH, or its path in RSCRIPT.
lmtp: $(VENV)/.dev
	$(BIN)/python -m tests.lmtp

wheel-check: $(VENV)/.dev
	PYTHON=$(PYTHON) bash .ci/check-install wheel $(BIN)/python

lowest-check: $(VENV)/.dev
	PYTHON=$(PYTHON) bash .ci/check-install lowest $(BIN)/python

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.product

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.product
