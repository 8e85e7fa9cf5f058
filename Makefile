# Everything is written below build/. `make help` lists the targets.
BUILD ?= build
VENV ?= build/venv
# Older versions of libonnx-dev lack ONNX's schema, and python3-onnx has it there.
ONNX_PROTO ?= $(shell [ -e /usr/include/onnx/onnx.proto ] && echo /usr/include || \
                      echo /usr/lib/python3/dist-packages)/onnx/onnx.proto
P11_KIT ?= /usr/include/p11-kit-1
HDF5_HEADERS ?= /usr/include/hdf5/serial
HDF5_LIBRARY ?= -lhdf5_serial
CFLAGS ?= -O3 -g -fstack-protector-strong
OBJCOPY ?= $(shell $(CC) -print-prog-name=objcopy)

VERSION := $(shell sed -n 's/.*PFMT_VERSION "\(.*\)"/\1/p' libpfmt/include/pfmt/pfmt.h)
# Raise this in a release that changes a public function or struct.
ABI := 1
LIBRARY_NAMES := pfmt pfmt-core

# Without -ffp-contract=off, a fused multiply-add would make the output depend on the CPU.
LANGUAGE := -std=c11 -D_GNU_SOURCE -ffp-contract=off -fno-math-errno -pthread
LINKAGE := -fPIC -fvisibility=hidden -fno-semantic-interposition
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes -Wvla \
            -Wformat=2 -Wundef -Wno-missing-field-initializers
AVX2 := -mavx2 -mf16c -mfma
AVX512 := -mavx512f -mavx512bw
SHA := -msha -msse4.1
CORE_LIBRARIES := -lsodium -lcrypto -ljansson -lxxhash -lzstd -lm
# jansson must come before json-c, because both have a json_object_get.
LIBRARIES := $(CORE_LIBRARIES) -larchive -lz -lprotobuf-c -lpng -ljpeg -lp11-kit -ltss2-esys \
             -ltss2-mu -ltss2-rc -ltss2-tctildr -lgit2 -lcurl -lexpat -lfuse3 -lyaml -lmpack \
             -ljson-c -lcsv -lunistring -lsnappy $(HDF5_LIBRARY)

LIBRARY_PACKAGES := libc6-dev libsodium-dev libssl-dev libarchive-dev libjansson-dev libxxhash-dev \
                    libzstd-dev zlib1g-dev libprotobuf-c-dev libpng-dev libjpeg-dev libp11-kit-dev \
                    libtss2-dev libgit2-dev libcurl4-openssl-dev libexpat1-dev libfuse3-dev \
                    libyaml-dev libmpack-dev libjson-c-dev libcsv-dev libunistring-dev libhdf5-dev \
                    libsnappy-dev

files_below = $(sort $(shell find $(1) -name '$(2)'))
LIBRARY_SOURCES := $(call files_below,libpfmt/src,*.c)
ifeq ($(filter x86_64%,$(shell $(CC) -dumpmachine 2>/dev/null || uname -m)),)
LIBRARY_SOURCES := $(filter-out %_avx2.c %_avx512.c %_sha.c,$(LIBRARY_SOURCES))
endif
TOOL_SOURCES := $(call files_below,tools/pfmt,*.c)
SOURCES := $(LIBRARY_SOURCES) $(TOOL_SOURCES) $(call files_below,tests,*.c)
GENERATED := $(BUILD)/generated/onnx.pb-c

objects = $(patsubst %.c,$(BUILD)/%.o,$(1))
LIBRARY_OBJECTS := $(call objects,$(LIBRARY_SOURCES)) $(GENERATED).o
CORE_OBJECTS := $(call objects,$(filter libpfmt/src/core/%,$(LIBRARY_SOURCES)))

# The flags of one source file. The command line sees the public headers only.
flags = $(LANGUAGE) $(WARNINGS) -Ilibpfmt/include \
        $(if $(filter tools/%,$(1)),-Itools/pfmt,-Ilibpfmt/src -isystem $(BUILD)/generated -isystem $(P11_KIT)) \
        $(if $(filter tests/%,$(1)),-Itests -Wno-psabi) \
        $(if $(filter %_avx2.c,$(1)),$(AVX2)) $(if $(filter %_avx512.c,$(1)),$(AVX512)) \
        $(if $(filter %_sha.c,$(1)),$(SHA)) $(if $(filter %hdf5_child.c,$(1)),-isystem $(HDF5_HEADERS))

link = @echo "LD $@" && $(CC) $(CFLAGS) $(LDFLAGS) -pthread $^ $(LIBRARIES) -o $@
packages := @tools/scripts/install-packages

.PHONY: all help demo clean build-packages python-packages
.DELETE_ON_ERROR:
.SECONDARY:

all: $(BUILD)/pfmt $(LIBRARY_NAMES:%=$(BUILD)/lib%.a) $(LIBRARY_NAMES:%=$(BUILD)/lib%.so.$(ABI)) ## build the program and the libraries

help: ## list the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## \(.*\)/\1|\2/p' $(filter-out %.d,$(MAKEFILE_LIST)) | \
	    awk -F'|' '{printf "%-16s%s\n", $$1, $$2}'

demo: $(BUILD)/pfmt ## pack and harden a small model, damage it, repair it, and run it under the guard
	@tools/scripts/demo $(BUILD)/pfmt $(BUILD)/demo

clean: ## remove everything that was built
	rm -rf build

build-packages:
	$(packages) gcc protobuf-c-compiler libonnx-dev $(LIBRARY_PACKAGES)
	@[ -e "$(ONNX_PROTO)" ] || tools/scripts/install-packages python3-onnx

python-packages: build-packages
	$(packages) python3-venv python3-dev dataset-fashion-mnist openssl time
	@tools/scripts/install-python $(VENV) tests/requirements.txt

$(GENERATED).c: Makefile | build-packages
	@mkdir -p $(@D)
	@protoc-c --proto_path=$(dir $(ONNX_PROTO)) --c_out=$(@D) $(ONNX_PROTO)

$(GENERATED).o: $(GENERATED).c
	@$(CC) $(LINKAGE) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(BUILD)/%.o: %.c Makefile | $(GENERATED).c
	@echo "CC $<"
	@mkdir -p $(@D)
	@$(CC) $(call flags,$<) $(LINKAGE) $(CPPFLAGS) $(CFLAGS) $(if $(WERROR),-Werror) -MMD -MP -c $< -o $@

$(BUILD)/libpfmt.a $(BUILD)/libpfmt.so.$(ABI): $(LIBRARY_OBJECTS)
$(BUILD)/libpfmt-core.a $(BUILD)/libpfmt-core.so.$(ABI): $(CORE_OBJECTS)
$(BUILD)/libpfmt-core.so.$(ABI): LIBRARIES := $(CORE_LIBRARIES)

# As one object, a static library can keep its inner names to itself too.
$(LIBRARY_NAMES:%=$(BUILD)/lib%.a):
	@$(CC) -r -nostdlib $^ -o $(@:.a=.o)
	@$(OBJCOPY) --localize-hidden $(@:.a=.o)
	@rm -f $@
	@$(AR) rcs $@ $(@:.a=.o)

$(LIBRARY_NAMES:%=$(BUILD)/lib%.so.$(ABI)):
	$(link) -shared -Wl,-soname,$(@F),-z,defs,-z,relro,-z,now,--version-script=libpfmt/exports.map

$(BUILD)/pfmt: $(call objects,$(TOOL_SOURCES)) $(BUILD)/libpfmt.a
	$(link) -Wl,-z,relro,-z,now

include tools/install/install.mk tests/tests.mk
-include $(SOURCES:%.c=$(BUILD)/%.d)
