PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: run lab figures notebooks test lint bench

run: $(READY)  ## every notebook, quick profile, into results/
	$(BIN)/robustlab run

lab: $(READY)  ## JupyterLab on the notebooks
	$(BIN)/robustlab lab

figures: $(READY)  ## every notebook at the papers' scale, into figures/
	$(BIN)/robustlab run --profile paper --out figures

notebooks: run  ## store the outputs of a default run in notebooks/
	$(BIN)/python tools/store_outputs.py results

test: lint  ## static checks, then every test
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)  ## every benchmark, each a ratio within one run
	@for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
