# The tests, the analysers and the measurements. Their programs link the library's objects, and so
# reach its inner functions.
SANITIZERS := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
FUZZ_SECONDS ?= 5
TIDY_PASSES ?= $(BUILD)/tidy

PEER_PACKAGES := softhsm2 swtpm tpm2-tools git-lfs chromium chromium-driver docker-registry skopeo \
                 fuse3 jq clang dpkg-dev pkg-config mandoc zsh fish
CONDA_PACKAGES := minio-server cosign oras git actionlint 'llama.cpp=*=cpu*'

SUPPORT := $(call objects,$(wildcard tests/support/*.c))
GENERATOR := $(call objects,$(wildcard tests/vectors/*.c))
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/*.c))
THREADED_TESTS := $(addprefix $(BUILD)/tests/unit/,audit_weights byte_source compression diff executor gate guard \
                    harden pack programs publish ranges rekey repair salvage shared_reader trace)
BENCHMARKS := $(addprefix bench-,peers packing small_files loading container damage seals inference guard audit check registry listing following limits)
STUDIES := bench-findings bench-tasks
FUZZERS := $(filter-out harness mutate,$(basename $(notdir $(wildcard tests/fuzz/*.c))))
HEADERS := $(call files_below,libpfmt tools tests,*.h)
SCRIPTS := .ci/run ci/pfmt-ci ci/pfmt-install $(wildcard hooks/* tools/scripts/* tools/install/write-* tests/*.sh)

export PYTHONDONTWRITEBYTECODE := 1
export PFMT := $(abspath $(BUILD)/pfmt)
python := PYTHONPATH=fixtures:spec:tests/interop:tools/python LD_LIBRARY_PATH=$(BUILD) $(VENV)/bin/python
submake := $(MAKE) --no-print-directory

.PHONY: test test-sanitized test-threads test-aarch64 test-fresh test-oldest test-release test-interop fuzz
.PHONY: lint lint-python format evaluate vectors fixtures test-packages lint-packages
.PHONY: test-layers run-threaded run-fuzzers bench bench-scanners bench-packages $(BENCHMARKS) $(STUDIES)

# The slowest start first, so that no core waits for one of them at the end.
SLOWEST_TESTS := $(addprefix $(BUILD)/tests/unit/,tamper faults salvage repair)

test: test-layers test-packages $(SLOWEST_TESTS:%=%.run) $(UNIT_TESTS:%=%.run) ## run the tests that need no peer and no download

test-layers:
	@tests/layers.sh

test-sanitized: ## run them under ASan and UBSan
	+@$(submake) test BUILD=$(BUILD)/sanitized CFLAGS="$(SANITIZERS)"

test-threads: ## run those with threads under TSan
	+@TSAN_OPTIONS=halt_on_error=1 $(submake) run-threaded BUILD=$(BUILD)/threads \
	    CFLAGS="-O2 -g -fsanitize=thread"

test-aarch64: test-packages ## run them for another CPU, under qemu-user
	+@tests/cross.sh $(abspath $(BUILD))/aarch64 $(LIBRARY_PACKAGES) libcmocka-dev

test-fresh: wheel ## build, test and install in a minimal Debian; needs root
	@tests/fresh.sh $(BUILD)/dist/*.whl

test-oldest: ## build and test with the oldest libraries; needs root and micromamba
	@tests/oldest.sh

test-release: all ## try the first release's program on today's files; needs git's history
	@tests/release.sh $(PFMT)

test-interop: all $(BUILD)/read-json $(BUILD)/run-onnx $(BUILD)/rig python-packages ## test against peers and real data
	$(packages) $(PEER_PACKAGES)
	@$(VENV)/bin/pip install --quiet --disable-pip-version-check --no-deps trl # for its chat templates
	@tools/scripts/install-conda $(abspath $(VENV))-conda $(CONDA_PACKAGES)
	OMP_NUM_THREADS=1 PFMT_CONDA=$(abspath $(VENV))-conda $(VENV)/bin/pytest tests/interop --numprocesses=2 --dist=worksteal

fuzz: all test-packages python-packages ## run each fuzzer for FUZZ_SECONDS
	$(packages) clang libclang-rt-dev
	@$(python) tests/fuzz/seeds.py $(BUILD)/fuzz/corpus
	+@$(submake) run-fuzzers BUILD=$(BUILD)/fuzz CC=clang CFLAGS="$(SANITIZERS)" \
	    COVERAGE=-fsanitize=fuzzer-no-link

lint: lint-python $(SOURCES:%=%.tidy) ## check the layout and run the analysers
	@clang-format --dry-run --Werror $(SOURCES) $(HEADERS)
	shellcheck $(SCRIPTS)

lint-python: python-packages
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy

format: lint-packages python-packages ## lay the code out
	@clang-format -i $(SOURCES) $(HEADERS)
	$(VENV)/bin/ruff format

bench: all python-packages ## measure beside the peers, one part after the other
	+@$(submake) --jobs=1 --keep-going $(BENCHMARKS)

bench-audit: bench-scanners
bench-findings: bench-scanners bench-packages
bench-packages: python-packages
	@rm -rf $(VENV)-packages
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --no-deps --no-compile --only-binary :all: \
	    --target $(VENV)-packages --requirement tests/bench/packages.txt

bench-scanners: python-packages
	@tools/scripts/install-python $(VENV)-scanners tests/bench/scanners.txt

$(BENCHMARKS) $(STUDIES): all python-packages
	$(packages) git git-lfs docker-registry skopeo b3sum curl fuse3 espeak-ng
	@$(python) tests/bench/$(@:bench-%=%).py $(BUILD)/pfmt $(VENV)

evaluate: all $(BUILD)/rig python-packages ## measure the defence, for docs/evaluation.md
	OMP_NUM_THREADS=1 $(python) tests/evaluation/evaluate.py $(BUILD)/evaluation

vectors: $(BUILD)/generate-vectors ## regenerate spec/vectors
	rm -rf spec/vectors
	$< spec/vectors

fixtures: python-packages ## train the fixture models again
	$(python) fixtures/train.py
	rm -rf tests/formats/good/* tests/formats/bad/*
	@set -e; for writer in $(basename $(notdir $(wildcard tests/formats/writers/*.txt))); do \
	    tools/scripts/install-python $(VENV)-$$writer tests/formats/writers/$$writer.txt; \
	    $(VENV)-$$writer/bin/python tests/formats/writers/$$writer.py; done

test-packages: build-packages
	$(packages) libcmocka-dev libsimde-dev git openssl xz-utils

lint-packages: test-packages
	$(packages) clang-format clang-tidy shellcheck

run-threaded: $(THREADED_TESTS:%=%.run)
run-fuzzers: $(FUZZERS:%=$(BUILD)/tests/fuzz/%.fuzz)

$(SUPPORT) $(UNIT_TESTS:%=%.o) $(GENERATOR): | test-packages

$(BUILD)/generate-vectors: $(GENERATOR) $(SUPPORT) $(LIBRARY_OBJECTS)
	$(link) -lcmocka

$(BUILD)/read-json: $(BUILD)/tests/runner/read_json.o $(LIBRARY_OBJECTS)
	$(link)

$(BUILD)/run-onnx: $(BUILD)/tests/runner/run_onnx.o $(LIBRARY_OBJECTS)
	$(link)

$(BUILD)/rig: $(BUILD)/tests/evaluation/rig.o $(LIBRARY_OBJECTS)
	$(link)

$(UNIT_TESTS): %: %.o $(SUPPORT) $(LIBRARY_OBJECTS)
	$(link) -lcmocka $$(awk -F', ' '/^FALLIBLE/ {print "-Wl,--wrap=" $$2}' tests/unit/$(@F).c)

# Loops over bytes and floats tell a fuzzer nothing, and would take most of its time.
$(filter-out $(addprefix $(BUILD)/libpfmt/src/,core/ldpc/% core/hash/% core/codec/planes% model/infer/kernels% core/tensor/kernels%),$(LIBRARY_OBJECTS)): \
    override CFLAGS += $(COVERAGE)

$(FUZZERS:%=$(BUILD)/tests/fuzz/%): %: %.o $(call objects,tests/fuzz/harness.c tests/fuzz/mutate.c) \
                                       $(LIBRARY_OBJECTS)
	$(link) -fsanitize=fuzzer

# These three name no file, so they always run.
%.run: % $(BUILD)/pfmt $(BUILD)/generate-vectors
	@PFMT=$(or $(EMULATED),$(PFMT)) $(EMULATOR) $<

%.fuzz: %
	@$< -max_total_time=$(FUZZ_SECONDS) -timeout=30 -rss_limit_mb=4096 -malloc_limit_mb=-1 \
	    -artifact_prefix=$<- $(BUILD)/corpus/$(<F) >$<.log 2>&1 || { tail -n 60 $<.log; exit 1; }
	@echo "FUZZ $(<F): $$(tail -n 1 $<.log)"

%.tidy: % | lint-packages $(GENERATED).c
	@tools/scripts/tidy "$(TIDY_PASSES)" $< $(call flags,$<)
