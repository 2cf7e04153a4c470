PYTHON ?= python3
BIN := .venv/bin

# Containers often set this. The tests start hundreds of interpreters, and each would compile NumPy and SciPy anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint docs paper benchmark

demo: .venv/.installed
	$(BIN)/python examples/demo.py output

# With work stealing, the second process starts halfway, so the two do not compile the same kernels side by side.
test: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

test-slow: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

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

# The extra "dev" includes "docs".
.venv/.installed-dev: ALSO_INSTALLED := .venv/.installed-docs
.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[$*]"
	touch $@ $(ALSO_INSTALLED)
