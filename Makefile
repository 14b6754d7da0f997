# Each target sets up what it needs in .venv. Only Python 3.11 or later and make are required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(patsubst %,tests/test_%.py,lloyd_max cli ends vector sweep libraries interrupts)

.PHONY: demo test test-slow test-oldest docs lint bench clean

demo: $(VENV)/.has-base
	@mkdir -p build
	$(BIN)/fewbits design examples/robot.toml --report build/report.html
	@echo
	$(BIN)/fewbits compare examples/robot.toml --out build/compare.png

test: $(VENV)/.has-test
	$(BIN)/pytest -n auto -m "not slow"

test-slow: $(VENV)/.has-test
	$(BIN)/pytest -n auto -m slow

test-oldest: | $(BIN)/python
	$(PYTHON) -m venv build/oldest
	$(BIN)/python tests/oldest.py > build/oldest.txt
	build/oldest/bin/python -m pip install --quiet --disable-pip-version-check -c build/oldest.txt \
		".[control,serial,dask]" pytest gymnasium
	build/oldest/bin/python -m pytest -q -p no:cacheprovider -W default -m "not slow or libraries" $(OLDEST)

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/run.py $(if $(YARDSTICK),--yardstick $(YARDSTICK))
	$(BIN)/python benchmarks/deployment.py $(TRACE)
	$(BIN)/python benchmarks/wire.py $(DATA)

clean:
	rm -rf $(VENV) build dist .mypy_cache .ruff_cache .pytest_cache .import_linter_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".$(if $(filter base,$*),,[$*])"
	@touch $@
