PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
STUBS ?= protos
RELEASE := 7908413
SURFACE := tests/promises/surface.txt

# The tests start many processes, each of which would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-long test-lowest bench bench-savings bench-orc docs lint promise schemas stubs check-stubs

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@

demo: install
	$(BIN)/sorc-sim demo

test: install
	$(BIN)/pytest -n 3 --dist worksteal -m 'not long'

test-long: install
	$(BIN)/pytest -n 2 --dist worksteal -m long --timeout 900

# Holds the lower bounds in pyproject.toml to the tests that lean most on libraries.
LOWEST ?= .lowest
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		-r pyproject.toml --extra postgres --extra ray -e .
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) -c constraints.txt \
		hypothesis pytest pytest-asyncio pytest-timeout selenium time-machine xlwt
	$(LOWEST)/bin/pytest -q -m 'not long' tests/controller/cli tests/controller/inputs \
		tests/controller/analysis tests/controller/runtime/test_certificates.py \
		tests/controller/runtime/test_security.py tests/controller/service/test_live_page.py \
		tests/controller/field/gateway/test_*_link.py tests/simulators/test_demo.py

bench: install .bench/emhass/installed .bench/pypsa/installed .bench/release/installed
	$(BIN)/python -m benchmarks $(ONLY)

bench-savings: install
	$(BIN)/python -m benchmarks.savings $(ONLY)

bench-orc: install
	$(BIN)/python -m benchmarks.orc $(ONLY)

# Without the repository's history, the benchmarks run without the last release.
.bench/release/installed:
	mkdir -p $(@D)
	-git archive -o $(@D).tar $(RELEASE) && tar -x -f $(@D).tar -C $(@D) && rm $(@D).tar && touch $@

.bench/%/installed: benchmarks/peers/versions.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check -c $< $*
	touch $@

docs: install
	$(BIN)/python -m manual
	$(BIN)/mkdocs build --strict

lint: install check-stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/buf lint protos
	$(BIN)/buf breaking protos --against tests/promises/protos.binpb

# Makes the names and protos of today the ones that later versions must keep.
promise: lint
	$(BIN)/buf build protos --exclude-source-info -o tests/promises/protos.binpb
	$(BIN)/python -m tests.support.surface | LC_ALL=C sort -u -o $(SURFACE) - $(SURFACE)

schemas: install
	for kind in scenario map; do $(BIN)/sorc schema $$kind > docs/schema/$$kind.json || exit; done

stubs: install
	PATH="$(CURDIR)/$(BIN):$$PATH" python -m grpc_tools.protoc -I protos \
		--python_out=$(STUBS) --grpc_python_out=$(STUBS) \
		--mypy_out=quiet:$(STUBS) --mypy_grpc_out=quiet:$(STUBS) protos/sorc/v1/*.proto

check-stubs: install
	fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && \
		$(MAKE) --silent stubs STUBS="$$fresh" && \
		diff -r -x '*.proto' -x '__*' "$$fresh/sorc/v1" protos/sorc/v1
