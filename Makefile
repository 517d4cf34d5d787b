# Every target sets up what it needs in .venv. Only Python 3.11+ and a C++20 compiler must be there.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
SOURCES := pyproject.toml CMakeLists.txt $(shell find core src -type f -not -name '*.pyc' -not -name '*.so')
# Bytecode is written on first import, and only for the modules that are used.
unexport PYTHONDONTWRITEBYTECODE
export PATH := $(CURDIR)/$(BIN):$(PATH)

# The build folder is kept, so that a change to Python alone compiles nothing.
install = $(PIP) --no-build-isolation -C build-dir=build/release \
	-C cmake.define.UNITSELECT_WERROR=$(STRICT) -C cmake.define.UNITSELECT_CHECKS=$(STRICT) '.$(1)'
STRICT ?= OFF

.PHONY: demo test test-all test-lowest test-newest test-clang docs lint sanitize sanitize-threads clean

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed-test
	$(BIN)/python -m pytest -q -n auto -m 'not slow'

test-all: .venv/installed-test
	$(BIN)/python -m pytest -q -n auto

# pgmpy and pyAgrum need newer libraries than we do, so their tests are skipped here.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) tools/lowest_versions.py dask polars > build/lowest/requirements.txt
	build/lowest/bin/pip install --quiet --no-compile -r build/lowest/requirements.txt \
		cmake ninja duckdb hypothesis 'psycopg[binary]' pymysql pytest pytest-timeout pytest-xdist
	PATH="$(CURDIR)/build/lowest/bin:$$PATH" build/lowest/bin/pip install --quiet --no-build-isolation .
	build/lowest/bin/python -m pytest -q -n auto

# The newest Python on the PATH, unless NEWEST names one. Anything deprecated is an error.
NEWEST ?= $(shell for minor in $$(seq 30 -1 11); do python3.$$minor -c '' 2>/dev/null && echo python3.$$minor && break; done)
test-newest:
	$(NEWEST) -m venv --clear build/newest
	build/newest/bin/pip install --quiet --no-compile '.[test]'
	build/newest/bin/python -m pytest -q -n auto \
		-W error::DeprecationWarning -W error::PendingDeprecationWarning -W error::FutureWarning

test-clang: .venv/installed-test
	CXX=clang++ $(PIP) --no-build-isolation --no-deps --upgrade --target build/clang/package -C build-dir=build/clang/core \
		-C cmake.define.UNITSELECT_WERROR=ON .
	PYTHONPATH=$(CURDIR)/build/clang/package $(BIN)/python -m pytest -q -n auto

# Any warning, such as for a broken link, is an error. The site is build/site/index.html.
docs: .venv/installed
	$(call install,[docs])
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site

lint: .venv/installed-test
	$(call install,[lint])
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python tools/lint_docstrings.py
	PYTHONPATH=src $(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(shell find core -name '*.[ch]pp')

sanitize: .venv/installed-test
	.ci/sanitize address,undefined tests/solve/test_search.py tests/solve/test_limits.py tests/solve/test_marginal_map.py \
		tests/solve/test_many_states.py tests/worlds tests/circuit tests/solve/test_rows.py tests/solve/test_short_rules.py

sanitize-threads: .venv/installed-test
	.ci/sanitize thread tests/solve/test_search.py tests/solve/test_limits.py tests/solve/test_marginal_map.py \
		tests/solve/test_many_states.py tests/solve/test_rows.py tests/solve/test_short_rules.py \
		-k 'thread or technique or limit or apart or climbs or moments'

clean:
	rm -rf .venv build dist

.venv/tools:
	$(PYTHON) -m venv .venv
	$(PIP) --upgrade pip scikit-build-core nanobind cmake ninja
	touch $@

.venv/installed: .venv/tools $(SOURCES)
	$(call install,)
	touch $@

.venv/installed-test: .venv/tools $(SOURCES)
	$(call install,[test])
	touch $@ .venv/installed
