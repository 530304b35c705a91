PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export NO_MKDOCS_2_WARNING := 1

.PHONY: demo test gpu floors lint docs pictures

demo: $(VENV)/installed-demo
	$(BIN)/python examples/denoising.py
	@echo "To see the curves, and the front moving: $(BIN)/tensorboard --logdir runs"

test: $(VENV)/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4

gpu: $(VENV)/installed-dev
	$(BIN)/python -c "import torch; print(torch.cuda.get_device_name())"
	$(BIN)/pytest -n auto --maxprocesses 8 -k cuda
	$(BIN)/python -m experiments.benchmarks.devices --fresh --time-factor 0.5 --only 'on [CG]PU$$'

floors:
	$(MAKE) $(VENV)-floors/installed-floors VENV=$(VENV)-floors
	$(VENV)-floors/bin/pytest -n auto --maxprocesses 4

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict
	@echo "Open site/index.html, or to search it too: $(BIN)/mkdocs serve"

pictures: $(VENV)/installed-demo
	$(BIN)/python docs/tools/draw_pictures.py

$(VENV)/installed-%: requirements-%.txt pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile -r $<
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
