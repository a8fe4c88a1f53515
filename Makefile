PYTHON ?= python3
PORTPY_PYTHON ?= python3.12
BIN := .venv/bin
# Python compiles the modules that are used. Compiling them all takes most of an install's time.
INSTALL := $(BIN)/pip install --quiet --no-deps --no-compile
unexport PYTHONDONTWRITEBYTECODE
DATA ?= data

.PHONY: paper quick clinical test test-thorough lint accuracy benchmark benchmark-clinical benchmark-rivals schema pins

paper: .venv/installed
	$(BIN)/arctime run config/paper.yaml

quick: .venv/installed
	$(BIN)/arctime run config/quick.yaml --out results-quick

clinical: .venv/installed
	$(BIN)/arctime run config/clinical.yaml --out results-clinical

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup

test-thorough: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup --thorough

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmark: .venv/installed
	$(BIN)/python benchmarks/gaps.py
	$(BIN)/python benchmarks/baseline.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/overhead.py

# These two need outside data: DATA as docs/dose.md describes it, and patients/pt_12.
accuracy: .venv/installed-clinical .venv/installed-rivals
	$(BIN)/python benchmarks/accuracy.py $(DATA)
	$(BIN)/python benchmarks/dose_speed.py $(DATA)/openkbp/pt_12
	$(BIN)/python benchmarks/fit_lung.py
	$(BIN)/python benchmarks/lungs.py $(DATA)/lung/LUNG1-001

benchmark-clinical: benchmark-rivals
	$(BIN)/python benchmarks/phantoms.py results-benchmark
	$(BIN)/python benchmarks/patients.py benchmarks/neck.yaml
	$(BIN)/python benchmarks/patients.py benchmarks/thorax.yaml
	$(BIN)/python benchmarks/patients.py benchmarks/small_target.yaml
	$(BIN)/python benchmarks/patients.py config/clinical.yaml
	$(BIN)/python benchmarks/whole_run.py benchmarks/first_look.yaml report.html
	$(BIN)/python benchmarks/whole_run.py benchmarks/neck.yaml cases/coarse_matrix/w10_10_10_0.2_0.2_1/T120s/best.h5 --cores 1
	$(BIN)/python benchmarks/whole_run.py benchmarks/thorax.yaml cases/coarse_matrix/w5_0.5_1_1_0.5_1/T90s/best.h5 --cores 1
	$(BIN)/python benchmarks/edge_cost.py config/cohort.yaml neck-pt_208
	$(BIN)/python benchmarks/leaf_speed.py config/cohort.yaml neck-pt_208
	$(BIN)/python benchmarks/growth.py benchmarks/neck.yaml one_arc
	$(BIN)/arctime run config/tg119.yaml --out results-tg119

benchmark-rivals: .venv/installed-clinical .venv/portpy/installed
	$(BIN)/arctime run benchmarks/clinical_coarse.yaml --out results-coarse -- cases/coarse/case.h5
	$(BIN)/python benchmarks/rival_portpy.py results-coarse/cases/coarse/case.h5 .venv/portpy/bin/python
	$(BIN)/python benchmarks/rival_pdlp.py results-coarse/cases/coarse/case.h5

.venv/installed-rivals: benchmarks/requirements-dose.txt .venv/installed
	$(BIN)/pip install --quiet -r $<
	touch $@

# PortPy's licence is for non-commercial use, so it stays out of arctime's own environment.
# PortPy 1.2.0 installs on Python 3.11, but imports only from 3.12 on.
.venv/portpy/installed: benchmarks/requirements-portpy.txt
	$(PORTPY_PYTHON) -m venv .venv/portpy
	.venv/portpy/bin/pip install --quiet -r $<
	touch $@

.venv/installed: requirements.txt pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) -r requirements.txt
	$(INSTALL) --editable .
	touch $@

.venv/installed-%: requirements-%.txt .venv/installed
	$(INSTALL) -r $<
	touch $@

schema: .venv/installed
	$(BIN)/python -m arctime.study.json_schema >config/study.schema.json

# One resolution of everything, so that the three files agree. Needs uv.
COMPILE := uv pip compile --quiet --no-header --no-annotate --python-version 3.11 pyproject.toml
pins:
	$(COMPILE) --extra clinical --extra slurm --group dev -o .venv/pins.txt
	$(COMPILE) -c .venv/pins.txt -o requirements.txt
	$(COMPILE) -c .venv/pins.txt --extra clinical -o requirements-clinical.txt
	$(COMPILE) -c .venv/pins.txt --extra slurm --group dev -o requirements-dev.txt
	sed -i 's/^pymedphys==.*/& ; python_version < "3.13"/' requirements-dev.txt
