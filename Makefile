# Each target sets up what it needs in .venv. To run some of the tests:
#   make test TESTS='tests/partition'      make test TESTS='-m "not install"'
PYTHON ?= python3
TESTS ?=

VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
INSTALL := -m pip install --quiet --disable-pip-version-check
COMPILED_SOURCES := $(shell find hamsi_cy -name '*.pyx' -o -name '*.px[di]' -o -name '*.h')
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all
LIBMF_FLAGS := -O3 -march=native -DUSEAVX -DUSEOMP -fopenmp

# Some targets run the tests from another folder.
ifdef HAMSI_DATA
override HAMSI_DATA := $(shell cd "$(HAMSI_DATA)" 2>/dev/null && pwd)
export HAMSI_DATA
endif

.PHONY: demo build test lint bench-env sanitize test-oldest clean
.NOTPARALLEL:
.PRECIOUS: $(VENV)/group-%

demo: build
	"$(BIN)/python" -m hamsi_cy demo

build: $(VENV)/built

test: build $(VENV)/group-test
	"$(BIN)/python" -m pytest $(TESTS)

lint: build $(VENV)/group-test $(VENV)/group-lint
	"$(BIN)/ruff" check .
	PATH="$(BIN):$$PATH" cython-lint \
		$$(find $(wildcard hamsi_cy examples tests) -name '*.pyx' -o -name '*.px[di]')
	"$(BIN)/mypy"

# Without these flags LIBMF builds with no vector instructions and no OpenMP.
bench-env: build $(VENV)/group-bench
	CFLAGS="$(LIBMF_FLAGS)" CXXFLAGS="$(LIBMF_FLAGS)" LDFLAGS=-fopenmp "$(BIN)/python" $(INSTALL) \
		--no-cache-dir --no-binary libmf --no-deps --force-reinstall libmf==0.9.2

# Needs GCC on Linux. Python itself is not instrumented, so the sanitizer's library is preloaded,
# and the C++ library with it, whose exceptions it intercepts. Python frees little at exit.
sanitize: $(VENV)/group-sanitize
	$(call copy_sources,build/sanitize)
	cd build/sanitize && CFLAGS="$(SANITIZERS)" LDFLAGS="$(SANITIZERS)" \
		"$(BIN)/python" setup.py --quiet build_ext --inplace --debug
	cd build/sanitize && PYTHONPATH="$$PWD" PYTHONMALLOC=malloc \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
		"$(BIN)/python" -m pytest --capture=sys -m "not install" $(TESTS)

# Built against the newest SciPy and run with the oldest, as a published wheel would be.
# The oldest NumPy needs Python 3.10 or 3.11.
test-oldest:
	$(call copy_sources,build/oldest)
	$(call new_venv,build/oldest/.venv)
	cd build/oldest && .venv/bin/python $(INSTALL) --only-binary :all: \
		--group oldest --group test --editable .
	cd build/oldest && PYTHONPATH="$$PWD" .venv/bin/python -m pytest -m "not install" $(TESTS)

clean:
	rm -rf $(VENV) build dist *.egg-info
	find hamsi_cy -name '*.so' -delete

$(VENV)/created:
	$(call new_venv,$(VENV))
	@touch $@

$(VENV)/group-%: pyproject.toml $(VENV)/created
	"$(BIN)/python" $(INSTALL) --group $*
	@touch $@

$(VENV)/installed: pyproject.toml setup.py $(VENV)/group-compile
	@echo "Compiling hamsi_cy, which takes a minute or two"
	"$(BIN)/python" $(INSTALL) --editable .
	@touch $@ $(VENV)/built

$(VENV)/built: $(COMPILED_SOURCES) | $(VENV)/installed
	@[ -z "$$(find $(COMPILED_SOURCES) -newer $@)" ] || \
		"$(BIN)/python" setup.py --quiet build_ext --inplace
	@touch $@

# Dependency groups need this pip.
define new_venv
$(PYTHON) -m venv $(1)
$(1)/bin/python $(INSTALL) "pip>=25.1"
endef

define copy_sources
rm -rf $(1) && mkdir -p $(1)
tar -cf - --exclude '*.so' --exclude __pycache__ --exclude results \
	$(filter-out build dist wheelhouse %.egg-info,$(wildcard *)) | tar -xf - -C $(1)
endef
