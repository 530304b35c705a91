PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/installed
	$(BIN)/torchgomea run zdt1 --dim 10000 --target-igd 5e-3 --seed 1 --log-dir runs/demo --out front.csv
	@echo "To see the curves: $(BIN)/tensorboard --logdir runs"

test: $(VENV)/installed
	$(BIN)/pytest -n auto --maxprocesses 4

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/installed: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile -r requirements-dev.txt
	touch $@
