# Each target makes the environment that it needs. constraints.txt locks the versions.
PYTHON ?= python3
# UV=uv installs in seconds what takes pip minutes.
UV ?=
DEV := .venv/bin
DEMO := .venv-demo/bin
TRAIN := .venv-train/bin
BENCH := .venv-bench/bin
# Where .ci/install-programs puts what only the tests need.
export PATH := $(PATH):$(CURDIR)/.cache/programs/bin
# Some recipes and benchmarks import onnxruntime before pvscope, which would set this.
export ORT_DISABLE_TELEMETRY ?= 1

.PHONY: help demo test test-train bench bench-train chaos lint format proto dashboards released stack train-el train-ir train-stereo lock

help: ## List the targets
	@grep -E '^[a-z-]+:.*## ' Makefile | sed -E 's/:.*## /\t/' | expand -t 12

demo: .venv-demo/installed ## Inspect composed modules, and write a report
	$(DEMO)/python -m tools.demo out/demo

test: .venv/installed ## Run the tests, those on real Kafka, S3 and PostgreSQL too
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(DEV)/pytest -rs --numprocesses 2 --dist loadfile

test-train: .venv-train/installed ## Run each training recipe for a few steps, and check its types
	$(TRAIN)/mypy --cache-dir .mypy_cache/train
	OMP_NUM_THREADS=1 $(TRAIN)/pytest -m train tests/training

bench: .venv-bench/installed ## Measure every figure in docs/benchmarks.md; ONLY="name name" picks some
	$(BENCH)/python -m benchmarks $(ONLY)

bench-train: .venv-bench/installed ## Train the slow baselines again, and keep their predictions
	$(BENCH)/python -m benchmarks --train $(ONLY)

chaos: .venv/installed ## Kill each service and server under load, and check that nothing is lost
	$(DEV)/python -m tools.chaos

lint: .venv/installed ## Check style, types, imports and contracts
	$(DEV)/ruff check
	$(DEV)/ruff format --check
	$(DEV)/mypy --exclude '/training/'
	$(DEV)/lint-imports
	cd proto && ../$(DEV)/buf lint && ../$(DEV)/buf format --diff --exit-code

format: .venv/installed ## Format the code and the contracts
	$(DEV)/ruff check --fix-only
	$(DEV)/ruff format
	cd proto && ../$(DEV)/buf format --write

proto: .venv/installed ## Generate the code for the contracts
	$(DEV)/python -m tools.generate_contracts

dashboards: .venv/installed ## Generate the Grafana dashboards
	$(DEV)/python -m tools.dashboards

released: .venv/installed ## Record what is new in the public surface, which later versions must keep
	$(DEV)/python -m tools.released

stack: .venv/installed ## Start the servers and the services on loopback
	$(DEV)/python -m tools.stack

train-el: .venv-train/installed ## Train the wide cell and region models, and slim them into the shipped ones
	$(TRAIN)/python -m pvscope_el.training.cells
	$(TRAIN)/python -m pvscope_el.training.regions
	$(TRAIN)/python -m pvscope_el.training.slimming
	$(TRAIN)/python -m pvscope_el.training.cell_reference

train-ir: .venv-train/installed ## Rebuild the two thermal models
	$(TRAIN)/python -m pvscope_ir.training.crops
	$(TRAIN)/python -m pvscope_ir.training.crops.reference
	$(TRAIN)/python -m pvscope_ir.training.outlines

train-stereo: .venv-train/installed ## Rebuild the stereo restorer
	$(TRAIN)/python -m pvscope_stereo.training

lock: ## Lock the newest versions that fit pyproject.toml
	$(PYTHON) -m venv --clear .venv-lock
	.venv-lock/bin/pip install --quiet uv
	.venv-lock/bin/uv pip compile --quiet --universal --all-extras --upgrade --no-header --no-annotate \
		--python-version 3.11 pyproject.toml --output-file constraints.txt

.venv/installed: EXTRAS := dev
.venv-demo/installed: EXTRAS := demo
.venv-train/installed: EXTRAS := dev,train
.venv-bench/installed: EXTRAS := dev,train,bench
%/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("pvscope needs Python 3.11 or later: run make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(if $(UV),--without-pip) $*
	$(if $(UV),$(UV) pip install --python $*/bin/python,$*/bin/pip install --disable-pip-version-check) \
		--quiet --constraint constraints.txt --editable '.[$(EXTRAS)]'
	@touch $@
