PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-minimums lint docs clean

demo: .venv/installed
	$(BIN)/python examples/block_arrow.py

# The tests run side by side, so each keeps to one thread.
PYTEST = OPENBLAS_NUM_THREADS=1 RAYON_NUM_THREADS=1 $(1)/python -m pytest -q -n auto --maxprocesses 4

test: .venv/installed-test
	$(call PYTEST,$(BIN))

# The tests, with each dependency at the least version that pyproject.toml allows.
test-minimums:
	$(PYTHON) -m venv --clear build/minimums
	$(PYTHON) .ci/minimums.py > build/minimums/constraints.txt
	build/minimums/bin/python -m pip install --quiet -c build/minimums/constraints.txt --editable ".[test]"
	$(call PYTEST,build/minimums/bin)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Open build/site/index.html. Any warning fails the build.
docs: .venv/installed-docs
	$(BIN)/python -m sphinx -q -E -W --keep-going -d build/doctrees docs build/site

clean:
	rm -rf .venv build dist *.egg-info

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
