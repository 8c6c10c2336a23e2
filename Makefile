PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint deploy/constraints.txt --editable
# Tests run side by side, so each keeps BLAS to one thread.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses=logical --maxprocesses=4

.PHONY: run serve test test-long check lint docs papers benchmarks

run: .venv/installed
	$(BIN)/integray run examples/heston.yaml --cpus 2

serve: .venv/installed
	$(BIN)/integray serve

test: .venv/installed-dev
	$(PYTEST) -m "not long"

test-long: .venv/installed-dev
	$(PYTEST) -m long

check: lint
	$(PYTEST) -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

papers: .venv/installed
	$(BIN)/python benchmarks/papers.py

benchmarks: .venv/installed-dev
	$(INSTALL) '.[benchmarks]'
	status=0; for name in accuracy precision posteriors large_posteriors bridge_sampling reliability silent_misses ablation paths sensitivity tails engines speed stage_loop python_calls service_load sharing faults scaling; do \
		$(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

.venv/installed: pyproject.toml deploy/constraints.txt
	@echo "Installing into .venv and compiling the kernels. This happens once."
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	$(BIN)/python -m compileall -q api_schemas methods workers service
	$(BIN)/python -c 'from integray.workers.warm_up import compile_kernels; compile_kernels()'
	touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) '.[dev,postgres]'
	touch $@

.venv/installed-docs: .venv/installed
	$(INSTALL) '.[docs]'
	touch $@
