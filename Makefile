# Each target sets up what it needs in .venv. To run some of the tests:
#   make test TESTS='tests/optim'      make test-slow TESTS='tests/runtime'
PYTHON ?= python3
TESTS ?=
SLOW := slow or install

VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
INSTALL := -m pip install --quiet --disable-pip-version-check
COMPILED_SOURCES := $(shell find hamsi_cy -name '*.pyx' -o -name '*.px[di]' -o -name '*.h')
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all
AARCH64 := $(CURDIR)/build/aarch64-root
# Every test that compares compiled code with NumPy.
KERNEL_TESTS := tests/kernels tests/native tests/optim/test_partition.py \
	$(addprefix tests/objective/,test_blocks.py test_curvature.py test_means.py) \
	$(wildcard tests/objective/test_loss_*.py tests/objective/test_*_term.py) \
	tests/model/test_newton.py tests/model/test_recommend.py
LIBMF_FLAGS := -O3 -march=native -DUSEAVX -DUSEOMP -fopenmp

# Some targets run the tests from another folder.
ifdef HAMSI_DATA
override HAMSI_DATA := $(shell cd "$(HAMSI_DATA)" 2>/dev/null && pwd)
export HAMSI_DATA
endif

.PHONY: demo build test test-slow lint docs tutorials bench-env sanitize test-oldest test-clang \
	test-aarch64 check-headers clean
.NOTPARALLEL:
.PRECIOUS: $(VENV)/group-%

demo: build
	"$(BIN)/python" -m hamsi_cy demo

build: $(VENV)/built

# The quick tests, or whatever TESTS selects, slow or not.
test: build $(VENV)/group-test
	"$(BIN)/python" -m pytest $(or $(TESTS),-m "not ($(SLOW))")

test-slow: build $(VENV)/group-test
	"$(BIN)/python" -m pytest -m "$(SLOW)" $(TESTS)

lint: build $(VENV)/group-test $(VENV)/group-lint
	"$(BIN)/ruff" check .
	PATH="$(BIN):$$PATH" cython-lint \
		$$(find $(wildcard hamsi_cy examples tests) -name '*.pyx' -o -name '*.px[di]')
	"$(BIN)/mypy"

# From scratch, since Sphinx warns only of the pages that it reads anew.
docs: build $(VENV)/group-docs
	rm -rf build/docs
	"$(BIN)/sphinx-build" --quiet --fail-on-warning docs build/docs
	@echo "The manual is at build/docs/index.html"

tutorials: build $(VENV)/group-docs
	"$(BIN)/python" docs/_tools/tutorials.py

# Without these flags LIBMF builds with no vector instructions and no OpenMP.
bench-env: build $(VENV)/group-bench
	CFLAGS="$(LIBMF_FLAGS)" CXXFLAGS="$(LIBMF_FLAGS)" LDFLAGS=-fopenmp "$(BIN)/python" $(INSTALL) \
		--no-cache-dir --no-binary libmf --no-deps --force-reinstall libmf==0.9.2

# Needs GCC on Linux. Python itself is not instrumented, so the sanitizer's library is preloaded,
# and the C++ library with it, whose exceptions it intercepts. Python frees little at exit.
sanitize: $(VENV)/group-test
	$(call copy_sources,build/sanitize)
	cd build/sanitize && CFLAGS="$(SANITIZERS)" LDFLAGS="$(SANITIZERS)" \
		"$(BIN)/python" setup.py --quiet build_ext --inplace --debug
	cd build/sanitize && PYTHONPATH="$$PWD" PYTHONMALLOC=malloc \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
		"$(BIN)/python" -m pytest --capture=sys -m "not install" $(TESTS)

# The oldest NumPy needs Python 3.10 or 3.11.
test-oldest:
	$(call copy_sources,build/oldest)
	$(call new_venv,build/oldest/.venv)
	cd build/oldest && .venv/bin/python $(INSTALL) --only-binary :all: \
		--group oldest --group test --editable .
	cd build/oldest && PYTHONPATH="$$PWD" .venv/bin/python -m pytest -m "not install" $(TESTS)

test-clang: $(VENV)/group-test
	tools/need-packages.sh clang libomp-dev
	$(call copy_sources,build/clang)
	cd build/clang && CC=clang LDSHARED="clang -shared" \
		"$(BIN)/python" setup.py --quiet build_ext --inplace
	$(call test_kernels,build/clang,"$(BIN)/python",libomp)

# Cython's C suits any Python, so this machine's Python can run the build, on the other's headers.
test-aarch64: $(VENV)/group-compile build/aarch64-root/ready
	tools/need-packages.sh qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
	$(call copy_sources,build/aarch64)
	cd build/aarch64 && CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" \
		CFLAGS="-fwrapv -DNDEBUG -I '$(AARCH64)/headers' -idirafter '$(AARCH64)/usr/include'" \
		SETUPTOOLS_EXT_SUFFIX=.so "$(BIN)/python" setup.py --quiet build_ext --inplace
	$(call test_kernels,build/aarch64,"$(AARCH64)/python",libgomp)

check-headers:
	tools/need-packages.sh clang
	$(PYTHON) tools/compile_headers.py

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
	"$(BIN)/python" $(INSTALL) --quiet --editable .
	@touch $@ $(VENV)/built

$(VENV)/built: $(COMPILED_SOURCES) | $(VENV)/installed
	@[ -z "$$(find $(COMPILED_SOURCES) -newer $@)" ] || \
		"$(BIN)/python" setup.py --quiet build_ext --inplace
	@touch $@

build/aarch64-root/ready: tools/aarch64-root.sh pyproject.toml $(VENV)/created
	tools/need-packages.sh qemu-user
	tools/aarch64-root.sh $(@D) "$(BIN)/python"
	@touch $@

# Takes a folder, an interpreter and an OpenMP library. The first command fails if the build fell
# back to one thread, which the tests would accept.
define test_kernels
cd $(1) && $(2) -c "import hamsi_cy, threadpoolctl as t; print(hamsi_cy.build_info()); \
	assert t.ThreadpoolController().select(prefix='$(3)'), 'built without $(3)'"
cd $(1) && PYTHONPATH="$$PWD" $(2) -m pytest $(or $(TESTS),$(KERNEL_TESTS))
endef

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
