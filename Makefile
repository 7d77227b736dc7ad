# Every target makes the environment that it needs, in $(VENV).
VENV ?= .venv
SYSTEM_PYTHON ?= python3
export PYTHON := $(abspath $(VENV))/bin/python
# Modules are compiled when they are first imported, and kept: most never are, and tests start many processes.
unexport PYTHONDONTWRITEBYTECODE
SOURCES := pyproject.toml setup.py $(wildcard core/native/*)

.PHONY: run test lint test-platforms test-package test-examples test-browser test-image test-cluster test-qdrant environments bench clean

run: $(VENV)/with-base
	$(VENV)/bin/nearenough serve --demo

test: $(VENV)/with-dev
	$(PYTHON) -m pytest -q -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/with-dev
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(VENV)/bin/lint-imports --no-cache
	$(PYTHON) -m mypy

test-platforms: $(VENV)/with-dev
	bash tests/platforms/run.sh

test-package: $(VENV)/with-dev
	bash tests/platforms/package.sh

test-examples: $(VENV)/with-dev $(VENV)/with-examples
	$(PYTHON) -m pytest -q tests/examples

test-browser: $(VENV)/with-dev $(VENV)/with-browser
	bash tests/browser/run.sh

test-image: $(VENV)/with-dev
	bash tests/image/run.sh

test-cluster: $(VENV)/with-dev
	bash tests/cluster/run.sh

# The frameworks bring many packages and their own bounds, so they get an environment of their own.
test-qdrant:
	$(MAKE) VENV=$(VENV)/qdrant $(VENV)/qdrant/with-qdrant-tests
	$(VENV)/qdrant/bin/python -m pytest -q tests/qdrant

# Those of all the checks, with the kernels built as seldom as may be.
environments: $(VENV)/with-dev,browser,examples
	touch $(VENV)/with-dev $(VENV)/with-browser $(VENV)/with-examples
	$(MAKE) VENV=$(VENV)/qdrant $(VENV)/qdrant/with-qdrant-tests

# `make bench` compares searches with the peers. BENCH names another script in bench/, and ARGS goes to it.
BENCH ?= search
bench: $(VENV)/with-bench
	$(PYTHON) -m bench.$(BENCH) $(ARGS)

clean:
	rm -rf $(VENV) build dist core/*.egg-info core/nearenough/kernels/*.so

$(PYTHON):
	$(SYSTEM_PYTHON) -m venv $(VENV)

$(VENV)/with-%: $(SOURCES) | $(PYTHON)
	$(PYTHON) -m pip install -q --no-compile -e ".$(if $(filter base,$*),,[$*])"
	touch $@
