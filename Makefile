PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet -c constraints.txt
PACKAGE := .venv/.package
INSTALLED := .venv/.installed

.PHONY: install test lint pytest wheel lowest reference tables demo bench clean

install: $(INSTALLED)

$(PACKAGE): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) -e .
	touch $@

# libcachesim has wheels for only some systems.
$(INSTALLED): $(PACKAGE)
	$(PIP) -e ".[dev]"
	$(PIP) --only-binary libcachesim libcachesim || echo "Going on without libcachesim: its tests will be skipped."
	$(BIN)/python -m compileall -q cache_gym baselines agents
	$(BIN)/cache-gym compile
	touch $@

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist worksteal

test: $(INSTALLED)
	$(MAKE) --no-print-directory --jobs 2 lint pytest

demo: $(PACKAGE)
	$(BIN)/python examples/tour.py out/demo

tables: $(INSTALLED)
	$(BIN)/python .ci/write_tables.py

reference: $(INSTALLED)
	$(BIN)/python .ci/build_reference.py out/reference

wheel: $(INSTALLED)
	$(BIN)/python .ci/check_install.py wheel

# BORROW=torch keeps the installed torch, and spares its download.
lowest: $(INSTALLED)
	$(BIN)/python .ci/check_install.py lowest --borrow $(BORROW)

bench: $(INSTALLED)
	$(PIP) -e ".[bench]"
	$(BIN)/python benchmarks/speed.py

clean:
	rm -rf .venv out dist .mypy_cache .pytest_cache .ruff_cache .hypothesis
