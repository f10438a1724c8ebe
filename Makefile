PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: setup demo stream-demo lab test lint docs trials accuracy speed clean

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q ekfpod
	touch $@

demo: setup
	$(BIN)/ekfpod simulate scenarios/demo.toml --out demo/data
	$(BIN)/ekfpod smooth demo/data --reference demo/data/truth.sp3 --out demo/run

# A simulated day arrives in 15 min batches, at SPEED times real time, while the stream runs and
# serves its live page. It prints the page's address; port 0 takes a free one.
SPEED ?= 3600
PORT ?= 0
stream-demo: setup
	rm -rf demo/inbox demo/stream && mkdir -p demo/inbox
	$(BIN)/ekfpod simulate scenarios/demo.toml --out demo/data
	$(BIN)/ekfpod stream demo/data/spacecraft.toml --inbox demo/inbox --out demo/stream \
		--serve $(PORT) > demo/epochs.jsonl & \
	trap "kill $$!; wait" EXIT; \
	$(BIN)/ekfpod replay demo/data --inbox demo/inbox --speed $(SPEED)
	$(BIN)/ekfpod stream demo/data/spacecraft.toml --inbox demo/inbox --out demo/stream --once \
		>> demo/epochs.jsonl
	wc -l demo/epochs.jsonl && tail -n 1 demo/epochs.jsonl
	$(BIN)/ekfpod compare demo/stream/orbit.sp3 demo/data/truth.sp3

lab: setup
	$(BIN)/python -m pip install --quiet --editable ".[notebook]"
	$(BIN)/jupyter lab notebooks/1-first-orbit.ipynb --ServerApp.root_dir=. $(LAB_OPTIONS)

test: setup
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/python docs/scenario_page.py
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees \
		docs build/site
	@echo Open build/site/index.html

trials: setup
	$(BIN)/python -m benchmarks.trials

accuracy: setup
	$(BIN)/python -m benchmarks.accuracy

speed: setup
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.campaign
	$(BIN)/python -m benchmarks.running_stream
	$(BIN)/python -m benchmarks.service

clean:
	rm -rf $(VENV) demo run simulated budget laser campaign report.html
