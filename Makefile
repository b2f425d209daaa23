# Each target sets up what it needs, so any of them works in a fresh clone.

PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
NEWEST_PYTHON ?= 3.14
OLDEST_PYTHON := 3.11
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses=2 --dist=loadfile
KERNEL_TESTS := tests/solver tests/test_properties.py tests/test_scenarios.py
FUZZ_SECONDS ?= 5
FUZZERS := $(addprefix fuzz-,feed formula inbox message program snapshot)
ONE_KAFKA_TEST := tests/slotwise/test_client.py::test_an_update_holds_from_the_next_auction

.PHONY: help install demo kernels test test-quick test-checked test-pythons test-sample
.PHONY: fuzz wheel lint format bench bench-quick constraints

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-13s %s\n", $$1, $$2 }' Makefile

install: $(VENV)/.with-broker ## Install slotwise and the local broker into .venv

demo: install ## Run a simulated market in one process
	@$(BIN)/python -m slotwise demo

kernels: $(VENV)/.with-dev ## Compile the kernels that have changed
	$(BIN)/python -c "from slotwise.cli.terminal import compile_kernels; compile_kernels()"

wheel: $(VENV)/.with-broker ## Build a wheel that carries its kernels, into dist/
	$(BIN)/python -m ops.wheel dist

test: kernels ## Run every test, on a real Kafka too
	@ops/install-tools.sh
	$(PYTEST) $(ARGS)

test-quick: kernels ## Run the tests that are quick and need no Kafka
	$(PYTEST) -m "not slow and not kafka" $(ARGS)

test-checked: $(VENV)/.with-dev ## Run the kernel and property tests with every access checked
	SLOTWISE_CHECK_BOUNDS=1 $(MAKE) kernels
	SLOTWISE_CHECK_BOUNDS=1 $(PYTEST) $(KERNEL_TESTS) $(ARGS)

fuzz: $(FUZZERS) ## Run each fuzzer for FUZZ_SECONDS

fuzz-%: kernels $(VENV)/.with-fuzz
	@mkdir -p build
	$(BIN)/python -m ops.fuzz.$* -max_total_time=$(FUZZ_SECONDS) -artifact_prefix=build/ \
		> build/fuzz-$*.log 2>&1 || { tail -40 build/fuzz-$*.log; exit 1; }

test-pythons: build/lowest.txt ## Test the newest Python, and the oldest with the lowest versions
	$(MAKE) build/python$(NEWEST_PYTHON) build/python$(OLDEST_PYTHON)
	$(MAKE) test-sample PYTHON=build/python$(NEWEST_PYTHON)/bin/python VENV=build/$(NEWEST_PYTHON)
	$(MAKE) test-sample PYTHON=build/python$(OLDEST_PYTHON)/bin/python VENV=build/lowest CONSTRAINTS=$<

test-sample: test-quick
	$(BIN)/python -m pytest $(ONE_KAFKA_TEST)

lint: $(VENV)/.with-dev ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.with-dev ## Format the code and sort its imports
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

bench: $(VENV)/.with-bench ## Run the benchmarks, on an idle machine
	$(BIN)/python -m ops.bench $(ARGS)

bench-quick: $(VENV)/.with-bench ## Run the benchmarks at small sizes
	$(BIN)/python -m ops.bench --quick $(ARGS)

constraints: ## Pin constraints.txt to the newest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/pip install --quiet --no-compile --editable ".[dev,fuzz]"
	echo "# The versions that the tests pass with. \`make constraints\` renews them." > constraints.txt
	build/constraints/bin/pip freeze --exclude-editable >> constraints.txt

# Every lower bound in pyproject.toml names a release, so it can serve as a pin.
build/lowest.txt: pyproject.toml
	@mkdir -p build
	grep -oE '[A-Za-z0-9_-]+>=[0-9.]+' $< | sed 's/>=/==/' > $@

build/python%:
	@command -v micromamba > /dev/null || { echo "This needs micromamba on PATH." >&2; exit 1; }
	micromamba create --quiet --yes --prefix $(abspath $@) --channel conda-forge python=$*

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit( \
		"slotwise needs Python 3.11 or later: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint $(CONSTRAINTS) --editable ".[$*]"
	@touch $@
