# The CUDA plug-in. tools/find_cuda.sh decides what of it can be built, and docs/gpu.md explains the variables.
NVCC ?= auto
CUDNN ?= auto
NCCL ?= auto
CUDA_ARCH ?= auto
CUDA_SOURCES := $(wildcard kernels/cuda/*.cu)

# The search is made again when its settings or nvcc change.
CUDA_WANTED := $(NVCC)|$(CUDNN)|$(NCCL)|$(CUDA_ARCH)|$(shell ls -lL $$(command -v nvcc $(NVCC)) /usr/local/cuda/bin/nvcc 2>/dev/null)

$(BUILD)/cuda.found: $(BUILD)/cuda.wanted tools/find_cuda.sh
	@NVCC='$(NVCC)' CUDNN='$(CUDNN)' NCCL='$(NCCL)' CUDA_ARCH='$(CUDA_ARCH)' tools/find_cuda.sh >$@.new && mv $@.new $@

ifneq ($(filter-out clean coverage debug demo dist format lint lint-changes programs run-linters,$(or $(MAKECMDGOALS),all)),)
$(call remember,cuda.wanted,$(CUDA_WANTED))
include $(BUILD)/cuda.found
endif

.PHONY: cuda
all: cuda
cuda:

ifneq ($(FOUND_NVCC),)
PTX := -gencode arch=compute_$(lastword $(CAPABILITIES)),code=compute_$(lastword $(CAPABILITIES))
TARGETS := $(foreach c,$(CAPABILITIES),-gencode arch=compute_$(c),code=sm_$(c)) $(PTX)
NVCC_FLAGS := $(FOUND_FLAGS) -O2 -Xcompiler -fPIC,-Wall -Xptxas --warn-on-spills \
	$(if $(WERROR),-Werror all-warnings -Xptxas --warning-as-error -Xcompiler -Werror)

cuda: $(BUILD)/lib/libauricle_cuda.so

# These hold no kernels.
$(patsubst %,$(BUILD)/obj/kernels/cuda/%.o,conv cudnn device elementwise matmul nccl): TARGETS := $(PTX)

$(BUILD)/obj/%.o: %.cu $(BUILD)/cuda.found | requirements
	@mkdir -p $(@D) && echo "  NVCC  $<" && $(FOUND_NVCC) $(NVCC_FLAGS) $(TARGETS) -MMD -MP -c $< -o $@

$(BUILD)/lib/libauricle_cuda.so: $(patsubst %.cu,$(BUILD)/obj/%.o,$(CUDA_SOURCES))
	@mkdir -p $(@D) && echo "  LINK  $@" && $(FOUND_NVCC) $(FOUND_FLAGS) -shared $(PTX) $^ $(FOUND_LIBRARIES) -Xlinker --no-undefined -o $@
endif
