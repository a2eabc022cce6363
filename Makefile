# make demo | test | lint | bench | reproduce | docs.  DATA is the folder of real volumes.
PYTHON ?= python3
VENV ?= .venv
DATA ?= ../shared/data
EDITABLE ?= --editable
BIN := $(VENV)/bin
MEASURE := $(BIN)/python -m benchmarks
NOISY := sample_data/phantom_noisy.nrrd
CLEAN := sample_data/phantom_clean.nrrd

.PHONY: demo test lint bench reproduce docs
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/installed
	mkdir -p out
	$(BIN)/eaad diffuse $(NOISY) out/diffused.nrrd --iters 4 --force
	$(BIN)/eaad denoise $(NOISY) out/denoised.nrrd --force
	$(BIN)/eaad view $(NOISY) out/diffused.nrrd out/denoised.nrrd $(CLEAN) --slice z -o out/demo.png --force \
		--title noisy --title "eaad diffuse" --title "eaad denoise" --title truth
	$(BIN)/eaad evaluate $(CLEAN) $(NOISY) out/diffused.nrrd out/denoised.nrrd
	@echo "The picture is out/demo.png."

test: $(VENV)/with-dev
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/with-bench
	$(MEASURE).speed --data "$(DATA)"
	$(MEASURE).ssim_speed --data "$(DATA)"
	$(MEASURE).medpy_agreement --data "$(DATA)"
	$(MEASURE).lattice_speed --data "$(DATA)"

bench-%: $(VENV)/with-bench
	$(MEASURE).$* --data "$(DATA)"

reproduce: $(VENV)/with-bench
	$(MEASURE).reproduce --data "$(DATA)"

docs: $(VENV)/installed
	$(BIN)/python tools/reference.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(EDITABLE) .
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(EDITABLE) ".[$*]"
	touch $@ $(VENV)/installed
