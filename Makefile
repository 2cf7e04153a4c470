PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint docs paper benchmark

demo: .venv/.installed
	$(BIN)/python examples/demo.py output

test: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2

test-slow: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 -m slow

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy sddroot

docs: .venv/.installed-docs
	rm -rf docs/api
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs output/site
	@echo "Open output/site/index.html"

paper: .venv/.installed
	$(BIN)/python examples/benchmarks/paper.py

# scikit-sparse compiles against SuiteSparse (Debian: libsuitesparse-dev).
benchmark: .venv/.installed-benchmark
	$(BIN)/python examples/benchmarks/peers.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[$*]"
	touch $@
