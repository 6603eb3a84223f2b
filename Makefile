# `make demo` and `make test` set everything up themselves. They need Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraints constraints.txt

# Many Python images set this. Each of the processes that the tests start would then compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-deployment test-lowest lint generate constraints benchmark-setup

demo: .venv/.kernels
	$(BIN)/mediasched demo demo

test: .venv/.tests .venv/.kernels
	$(BIN)/pytest -n 2 -m "not deployment"

# A real Airflow scheduler, a Spark cluster, killed runs and an install from a wheel.
test-deployment: .venv/.tests .venv/.kernels
	$(BIN)/pytest -n 2 -m deployment

# The lowest versions that pyproject.toml allows. Airflow asks for later ones of a few, so it is installed apart.
test-lowest: export NUMBA_CACHE_DIR = $(abspath $(LOWEST))/kernels
test-lowest: $(LOWEST)/connect/.tests $(LOWEST)/airflow/.tests
	$(LOWEST)/connect/bin/pytest -n 2 -m "not deployment" --ignore tests/orchestration
	$(LOWEST)/airflow/bin/pytest tests/orchestration

lint: .venv/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# schemas/ and the reference pages, from the code.
generate: .venv/.product
	$(BIN)/python -m scripts.generate

benchmark-setup: .venv/.kernels
	$(INSTALL) --group benchmark

constraints: $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --quiet --all-extras --group test --group benchmark --universal \
		--python-version 3.11 --no-header --no-annotate --output-file constraints.txt

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

# The `java` extra is a Java runtime, which is used only where the machine has no suitable one.
.venv/.product: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --editable '.[java]'
	@touch $@

.venv/.kernels: .venv/.product
	$(BIN)/python -m scripts.compile_kernels
	@touch $@

.venv/.tests: .venv/.product
	$(INSTALL) --editable '.[airflow,connect,delta,iceberg,java]' --group test
	@sh scripts/install_browser.sh
	@touch $@

# An environment for one extra. The test tools have no floors, and are the latest that fit.
$(LOWEST)/%/.tests: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(@D)
	$(BIN)/uv pip compile pyproject.toml --quiet --python $(@D) --extra java --extra delta --extra iceberg --extra $* \
		--resolution lowest-direct --output-file $(@D)/versions.txt
	$(BIN)/uv pip install --quiet --python $(@D) --constraints $(@D)/versions.txt --editable '.[java,delta,iceberg,$*]' \
		--group test
	@touch $@
