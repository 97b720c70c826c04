PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The workers fill the cores, so more threads would only compete with them.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test slow versions lint docs theorems benchmarks

demo: $(VENV)/.installed
	$(BIN)/lmikit design examples/platoon.json --method clique_ext

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

versions: $(VENV)/.installed-dev
	.ci/versions $(BIN)/uv

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

theorems: $(VENV)/.installed-dev
	HYPOTHESIS_PROFILE=long $(PYTEST) tests/theorems tests/control/test_mixes.py

benchmarks: $(VENV)/.installed-benchmarks
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/quality.py
	$(BIN)/python benchmarks/textbook.py
	$(BIN)/python benchmarks/buildable.py
	$(BIN)/python benchmarks/links.py
	$(BIN)/python benchmarks/ordinary.py
	$(BIN)/python benchmarks/defaults.py
	$(BIN)/python benchmarks/research.py
	$(BIN)/python benchmarks/parameters.py
	$(BIN)/python benchmarks/maps.py
	$(BIN)/python benchmarks/jobs.py
	$(BIN)/python benchmarks/large.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/proofs.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
