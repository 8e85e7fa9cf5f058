# Everything is written below build/. `make help` lists the targets.
BUILD ?= build
VENV ?= build/venv
ONNX_PROTO ?= /usr/include/onnx/onnx.proto
P11_KIT ?= /usr/include/p11-kit-1
CFLAGS ?= -O3 -g -fstack-protector-strong

# Without -ffp-contract=off, a fused multiply-add would make the output depend on the CPU.
LANGUAGE := -std=c11 -D_GNU_SOURCE -ffp-contract=off -fno-math-errno -pthread
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes -Wvla \
            -Wformat=2 -Wundef -Wno-missing-field-initializers
SANITIZERS := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
AVX2 := -mavx2 -mf16c -mfma
AVX512 := -mavx512f -mavx512bw
LIBRARIES := -lsodium -lcrypto -larchive -ljansson -lxxhash -lzstd -lprotobuf-c -lpng -ljpeg \
             -lp11-kit -ltss2-esys -ltss2-mu -ltss2-rc -ltss2-tctildr -lm
TOOL_LIBRARIES := -lgit2 -lcurl

BUILD_PACKAGES := gcc libc6-dev libsodium-dev libssl-dev libarchive-dev libjansson-dev \
                  libxxhash-dev libzstd-dev libprotobuf-c-dev protobuf-c-compiler libonnx-dev \
                  libpng-dev libjpeg-dev libp11-kit-dev libtss2-dev libgit2-dev libcurl4-openssl-dev
TEST_PACKAGES := libcmocka-dev libsimde-dev git openssl
LINT_PACKAGES := clang-format clang-tidy shellcheck
PYTHON_PACKAGES := python3-venv dataset-fashion-mnist openssl time
PEER_PACKAGES := softhsm2 swtpm tpm2-tools git-lfs chromium chromium-driver docker-registry skopeo

LIBRARY_SOURCES := $(wildcard libpfmt/src/*/*.c)
ifneq ($(shell uname -m),x86_64)
LIBRARY_SOURCES := $(filter-out %_avx2.c %_avx512.c,$(LIBRARY_SOURCES))
endif
TOOL_SOURCES := $(wildcard tools/*/*.c)
SUPPORT_SOURCES := $(wildcard tests/support/*.c)
VECTOR_SOURCES := $(wildcard tests/vectors/*.c)
RUNNER_SOURCES := $(wildcard tests/runner/*.c)
UNIT_SOURCES := $(wildcard tests/unit/*.c)
SOURCES := $(LIBRARY_SOURCES) $(TOOL_SOURCES) $(SUPPORT_SOURCES) $(VECTOR_SOURCES) \
           $(RUNNER_SOURCES) $(UNIT_SOURCES)
HEADERS := $(wildcard libpfmt/include/pfmt/*.h libpfmt/src/*/*.h tools/*/*.h tests/*/*.h)
SCRIPTS := .ci/run ci/pfmt-ci $(wildcard hooks/* tools/scripts/*)
GENERATED := $(BUILD)/generated/onnx.pb-c
UNIT_TESTS := $(UNIT_SOURCES:%.c=$(BUILD)/%)

objects = $(patsubst %.c,$(BUILD)/%.o,$(1))

# The flags of one source file. The command line sees the public headers only.
flags = $(LANGUAGE) $(WARNINGS) -Ilibpfmt/include \
        $(if $(filter tools/%,$(1)),-Itools,-Ilibpfmt/src -isystem $(BUILD)/generated -isystem $(P11_KIT)) \
        $(if $(filter tests/%,$(1)),-Itests -Wno-psabi) \
        $(if $(filter %_avx2.c,$(1)),$(AVX2)) $(if $(filter %_avx512.c,$(1)),$(AVX512))

export PYTHONDONTWRITEBYTECODE := 1
export PFMT := $(abspath $(BUILD)/pfmt)

.PHONY: all help demo test test-sanitized test-interop lint format vectors fixtures clean
.PHONY: bench bench-inference bench-audit bench-check bench-registry
.PHONY: build-packages test-packages lint-packages python-packages
.DELETE_ON_ERROR:
.SECONDARY:

all: $(BUILD)/pfmt ## build the library and the program

help: ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1|\2/p' Makefile | awk -F'|' '{printf "%-16s%s\n", $$1, $$2}'

demo: $(BUILD)/pfmt ## harden a small model, damage it, repair it and run it
	@tools/scripts/demo $(BUILD)/pfmt $(BUILD)/demo

test: test-packages $(UNIT_TESTS:%=%.run) ## run the tests that need no peer and no download

test-sanitized: ## run them under ASan and UBSan
	@$(MAKE) --no-print-directory test BUILD=$(BUILD)/sanitized CFLAGS="$(SANITIZERS)"

test-interop: $(BUILD)/pfmt $(BUILD)/run-onnx python-packages ## test against peers and real data
	@tools/scripts/install-packages $(PEER_PACKAGES)
	OMP_NUM_THREADS=1 $(VENV)/bin/pytest tests/interop --numprocesses=2 --dist=worksteal

lint: python-packages $(SOURCES:%=%.tidy) ## check the layout and run the analysers
	@clang-format --dry-run --Werror $(SOURCES) $(HEADERS)
	shellcheck $(SCRIPTS)
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy

format: lint-packages python-packages ## lay the code out
	@clang-format -i $(SOURCES) $(HEADERS)
	$(VENV)/bin/ruff format

bench: bench-inference bench-audit bench-check bench-registry ## measure beside the peers
	$(VENV)/bin/python tests/bench/bench.py $(BUILD)/pfmt $(VENV)

bench-inference: $(BUILD)/pfmt python-packages ## only the executor, beside ONNX Runtime
	$(VENV)/bin/python tests/bench/inference.py $(BUILD)/pfmt

bench-audit: $(BUILD)/pfmt python-packages ## only the audit, beside SHA-256 and the scanners
	@tools/scripts/install-python $(VENV)-scanners tests/bench/scanners.txt
	$(VENV)/bin/python tests/bench/audit.py $(BUILD)/pfmt $(VENV)-scanners

bench-check: $(BUILD)/pfmt python-packages ## only the check, beside git
	@tools/scripts/install-packages git git-lfs
	$(VENV)/bin/python tests/bench/check.py $(BUILD)/pfmt $(VENV)

bench-registry: $(BUILD)/pfmt python-packages ## only push and pull, beside skopeo
	@tools/scripts/install-packages docker-registry skopeo
	$(VENV)/bin/python tests/bench/registry.py $(BUILD)/pfmt $(VENV)

vectors: $(BUILD)/generate-vectors ## regenerate spec/vectors
	rm -rf spec/vectors
	$< spec/vectors

fixtures: python-packages ## train the fixture models again
	$(VENV)/bin/python fixtures/train.py

clean: ## remove everything that was built
	rm -rf build

build-packages:
	@tools/scripts/install-packages $(BUILD_PACKAGES)

test-packages: build-packages
	@tools/scripts/install-packages $(TEST_PACKAGES)

lint-packages: test-packages
	@tools/scripts/install-packages $(LINT_PACKAGES)

python-packages: build-packages
	@tools/scripts/install-packages $(PYTHON_PACKAGES)
	@tools/scripts/install-python $(VENV) tests/requirements.txt

$(GENERATED).c: Makefile | build-packages
	@mkdir -p $(@D)
	@protoc-c --proto_path=$(dir $(ONNX_PROTO)) --c_out=$(@D) $(ONNX_PROTO)

$(GENERATED).o: $(GENERATED).c
	@$(CC) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(BUILD)/%.o: %.c Makefile | $(GENERATED).c
	@echo "CC $<"
	@mkdir -p $(@D)
	@$(CC) $(call flags,$<) $(CPPFLAGS) $(CFLAGS) $(if $(WERROR),-Werror) -MMD -MP -c $< -o $@

$(call objects,$(SUPPORT_SOURCES) $(VECTOR_SOURCES) $(UNIT_SOURCES)): | test-packages

$(BUILD)/libpfmt.a: $(call objects,$(LIBRARY_SOURCES)) $(GENERATED).o
	@rm -f $@
	@$(AR) rcs $@ $^

link = @echo "LD $@" && $(CC) $(CFLAGS) $(LDFLAGS) -pthread $^ $(LIBRARIES) -o $@

$(BUILD)/pfmt: $(call objects,$(TOOL_SOURCES)) $(BUILD)/libpfmt.a
	$(link) $(TOOL_LIBRARIES)

$(BUILD)/generate-vectors: $(call objects,$(VECTOR_SOURCES) $(SUPPORT_SOURCES)) $(BUILD)/libpfmt.a
	$(link) -lcmocka

$(BUILD)/run-onnx: $(call objects,$(RUNNER_SOURCES)) $(BUILD)/libpfmt.a
	$(link)

$(UNIT_TESTS): %: %.o $(call objects,$(SUPPORT_SOURCES)) $(BUILD)/libpfmt.a
	$(link) -lcmocka

# These two name no file, so they always run.
%.run: % $(BUILD)/pfmt $(BUILD)/generate-vectors
	@$<

%.tidy: % | lint-packages $(GENERATED).c
	@echo "TIDY $<"
	@clang-tidy --quiet $< -- $(call flags,$<) -fno-caret-diagnostics

-include $(SOURCES:%.c=$(BUILD)/%.d)
