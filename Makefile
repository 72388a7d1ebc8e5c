# `make` builds, `make demo` shows it working, `make check` tests quickly, and `make test` and `make lint` check it all.
BUILD ?= $(if $(DEBUG),build/debug,build)
PREFIX ?= /usr/local
# -g1 keeps the line tables. Tracking every variable of the unrolled kernels would add a third to their build.
CFLAGS ?= $(if $(DEBUG),-O0 -g3,-O2 -g1)
MAKEFLAGS += --no-builtin-rules $(if $(filter 0,$(MAKELEVEL)),-j$(shell nproc))

# The flags are read once, so a target that installs packages does its work in a second make.
LIBRARIES := netcdf hdf5 fftw3 fftw3f sndfile soxr lapacke qhull_r libmysofa inih libcjson libxxhash
WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wno-missing-field-initializers $(if $(WERROR),-Werror)
SANITIZERS := $(if $(SANITIZE),-fsanitize=address -fsanitize=undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
COUNTERS := $(if $(COVERAGE),--coverage)
INCLUDES := -I. -Iinclude -D_GNU_SOURCE -DAU_NO_DEPRECATED \
	$(patsubst -I%,-isystem %,$(shell pkg-config --cflags $(LIBRARIES) 2>/dev/null))
COMPILE = $(CC) -std=c11 -fPIC -fno-semantic-interposition -fopenmp -fno-math-errno $(INCLUDES) $(WARNINGS) $(SANITIZERS) $(COUNTERS) $(CFLAGS) -MMD -MP
LINK = $(CC) -fopenmp $(SANITIZERS) $(COUNTERS) $(LDFLAGS)
LDLIBS := $(shell pkg-config --libs $(LIBRARIES) 2>/dev/null) -ldl -lm

# The CPU kernels are compiled once for each instruction set, and chosen at run time.
SETS := $(if $(findstring x86_64,$(shell $(CC) -dumpmachine)),avx512 avx2) portable
processor_has = $(shell grep -qsw $(1) /proc/cpuinfo && echo yes)
BEST_SET = $(firstword $(filter $(SETS),$(if $(call processor_has,avx512f),avx512) \
	$(if $(and $(call processor_has,avx2),$(call processor_has,fma)),avx2) portable))
FLAGS_avx512 := -DLANES=16 -mavx512f -mfma
# A sanitised build serves this machine's tests alone, so a set that cannot run here is not worth optimising.
FLAGS_avx512 += $(if $(SANITIZE),$(if $(call processor_has,avx512f),,-O0))
FLAGS_avx2 := -DLANES=8 -mavx2 -mfma
FLAGS_portable := -DLANES=4
# AVX-512's tile sizes in portable code, so that the tests check them on any machine. Unrolled, they would
# take a minute to compile.
FLAGS_wide := -DLANES=16 -Wno-psabi -Og
# These checks keep a tile's sums out of the registers, which makes every sanitised command several times as slow. So the
# set that the commands use goes without them, and keeps ASan's check of each access. The op table also runs the other
# sets, which are the same source with every check.
FLAGS_$(BEST_SET) += $(if $(SANITIZE),-O2 -fno-sanitize-address-use-after-scope $(addprefix -fno-sanitize=,pointer-overflow null alignment object-size))
KERNEL_FLAGS := -ffp-contract=fast -fno-trapping-math

objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
kernels_for = $(patsubst %.c,$(BUILD)/obj/%.$(1).o,$(wildcard kernels/cpu/*.c))
FOLDERS := base kernels nn dsp sphere data prior measure baselines eval models infer train api binding bench
SOURCES := $(wildcard $(addsuffix /*.c,$(FOLDERS) kernels/ref nn/check models/* models/*/*))
# The kernels take longest, so they start first.
OBJECTS := $(foreach set,$(SETS),$(call kernels_for,$(set))) $(call objects,$(SOURCES))
LIBRARY := $(BUILD)/lib/libauricle.a
SHARED := $(BUILD)/lib/libauricle.so.0

# A folder that make begins is marked as its own, for `make clean`.
BUILD_MARK := $(BUILD)/.made-by-auricle
$(shell [ -n "$$(ls -A $(BUILD) 2>/dev/null)" ] && [ '$(BUILD)' != build ] || { mkdir -p $(BUILD) && touch $(BUILD_MARK); })

# Keeps a setting in a file of the build folder, so that what depends on that file is made again when it changes.
remember = $(shell echo '$(2)' | cmp -s - $(BUILD)/$(1) || echo '$(2)' >$(BUILD)/$(1))

.PHONY: all programs summary requirements debug demo compare test clean
.PRECIOUS: $(BUILD)/obj/%.o
all: $(LIBRARY) $(SHARED) programs
	@$(SUMMARY)

programs: $(BUILD)/bin/auricle $(BUILD)/bin/train $(addprefix $(BUILD)/share/auricle/,configs python scripts weights)

SUMMARY = printf '%-9s %s\n' Programs: '$(BUILD)/bin/auricle and train' CUDA: '$(CUDA_SUMMARY)' \
	$(if $(FOUND_NVCC),cuDNN: '$(CUDNN_SUMMARY)' NCCL: '$(NCCL_SUMMARY)') MPI: '$(MPI_SUMMARY)'

debug:
	@$(MAKE) --no-print-directory DEBUG=1

summary:
	@$(SUMMARY)

requirements:
	@scripts/requirements.sh check build

$(BUILD)/obj/%.o: %.c | requirements
	@mkdir -p $(@D) && echo "  CC    $<" && $(COMPILE) -c $< -o $@

# Counting lines would make the kernels' threads fight over the counters.
define kernel_rule
$(BUILD)/obj/%.$(1).o: %.c | requirements
	@mkdir -p $$(@D) && echo "  CC    $$< ($(1))" && $$(filter-out --coverage,$$(COMPILE)) $(KERNEL_FLAGS) -DAU_SET=$(1) $(FLAGS_$(1)) -c $$< -o $$@
endef
$(foreach set,$(SETS) wide,$(eval $(call kernel_rule,$(set))))

$(LIBRARY): $(OBJECTS)
	@mkdir -p $(@D) && rm -f $@ && $(AR) qcs $@ $^

# The shared library exports what include/exports.txt lists, and so does the program, for its plug-ins. A function that
# was renamed keeps its former symbol too. The library also has the commands and binding/, for the Python package.
$(BUILD)/exports.list: include/exports.txt
	@mkdir -p $(@D) && { echo '{'; sed 's/$$/;/' $<; echo '};'; } >$@
$(BUILD)/exports.map: include/exports.txt Makefile
	@mkdir -p $(@D) && { echo '{ global:'; sed 's/$$/;/' $<; echo 'au_py_*; local: *; };'; } >$@
FORMER_SYMBOLS = $(shell sed -n '/Functions/,/Types/s/^.define \(au_[a-z0-9_]*\) /-Wl,--defsym=\1=/p' base/compat.h)

$(SHARED): $(OBJECTS) $(call objects,$(filter-out cli/main.c,$(wildcard cli/*.c))) $(BUILD)/exports.map
	@mkdir -p $(@D) && echo "  LINK  $@" && $(LINK) -shared -Wl,-soname,$(@F) -Wl,--version-script=$(BUILD)/exports.map \
		$(FORMER_SYMBOLS) $(filter %.o,$^) $(LDLIBS) -o $@
	@ln -sf $(@F) $(@D)/libauricle.so

# A program that links the static library finds the installed files by the prefix, so a new one rebuilds this object.
override PREFIX := $(if $(filter /%,$(firstword $(PREFIX))),$(PREFIX),$(shell realpath -m $(PREFIX)))
$(call remember,prefix,$(PREFIX))
$(BUILD)/obj/base/files.o: $(BUILD)/prefix
$(BUILD)/obj/base/files.o: INCLUDES += -DAU_PREFIX='"$(PREFIX)"'

# The op table runs the reference again for each set of kernels, so a sanitised build optimises it too.
$(BUILD)/obj/kernels/ref/%.o: override CFLAGS += $(if $(SANITIZE),-O2)

$(BUILD)/obj/eval/page.o $(BUILD)/obj/eval/listening.o $(BUILD)/obj/eval/kit_page.o: $(wildcard web/*)
$(BUILD)/obj/measure/screen.o: measure/mean_levels.f32

$(call remember,sets,$(SETS))
$(BUILD)/obj/kernels/device.o: $(BUILD)/sets
$(BUILD)/obj/kernels/device.o: INCLUDES += $(addprefix -DAU_WITHOUT_,$(filter-out $(SETS),avx512 avx2 portable))

$(BUILD)/bin/auricle: $(OBJECTS) $(call objects,$(wildcard cli/*.c)) $(BUILD)/exports.list
	@mkdir -p $(@D) && echo "  LINK  $@" && $(LINK) -Wl,--dynamic-list=$(BUILD)/exports.list $(filter %.o,$^) $(LDLIBS) -o $@

$(BUILD)/bin/train: | $(BUILD)/bin/auricle
	@ln -sf auricle $@

$(BUILD)/share/auricle/%:
	@mkdir -p $(@D) && ln -sfnr $* $@

# In a new build, the demo makes only what this machine can run: the programs, with this processor's kernels, and CUDA
# for the GPUs that are here. A later `make` adds the rest.
GPUS = $(shell nvidia-smi --query-gpu=compute_cap --format=csv,noheader 2>/dev/null | grep -x '[0-9.]*' | sort -u | tr -d .)
DEMO_SETTINGS = $(if $(wildcard $(LIBRARY)),,SETS=$(BEST_SET) $(if $(GPUS),CUDA_ARCH='$(GPUS)'))

demo:
	@scripts/requirements.sh install build
	@$(MAKE) --no-print-directory programs $(if $(GPUS),cuda) $(DEMO_SETTINGS)
	@scripts/demo.sh $(BUILD)

compare: all
	@AURICLE=$(BUILD)/bin/auricle scripts/compare_speed.py

clean:
	@[ -e $(BUILD_MARK) ] || { echo "error: $(BUILD): held other files before make used it, so it is not removed" >&2; exit 1; }
	rm -rf $(BUILD)

include kernels/cuda/cuda.mk
include kernels/mpi/mpi.mk
include install.mk
-include tests/tests.mk
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
