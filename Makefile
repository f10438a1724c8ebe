PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: setup demo test lint docs accuracy speed clean

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q ekfpod
	touch $@

demo: setup
	$(BIN)/ekfpod simulate scenarios/demo.toml --out demo/data
	$(BIN)/ekfpod smooth demo/data --reference demo/data/truth.sp3 --out demo/run

test: setup
	$(BIN)/python -m pytest --numprocesses 2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/python docs/scenario_page.py

accuracy: setup
	$(BIN)/python -m benchmarks.accuracy

speed: setup
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf $(VENV) demo run simulated
