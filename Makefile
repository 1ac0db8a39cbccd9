PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-deploy lint bench gallery

demo: $(VENV)/.run
	$(BIN)/aaa demo

test: $(VENV)/.dev
	$(BIN)/pytest -q -rfEs -n 2 --dist loadfile

# Network namespaces and a one-node Slurm: needs root on Debian. See docs/deployment.md.
test-deploy: $(VENV)/.dev
	tests/deploy/run.sh $(BIN)/python

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy aaa_core pipeline
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks

gallery: $(VENV)/.dev
	$(BIN)/python -m gallery --output build/gallery $(if $(BEAM),--beam "$(BEAM)")

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	touch $@ $(VENV)/.run
