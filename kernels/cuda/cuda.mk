# The CUDA plug-in, built when nvcc is found. `make NVCC=` leaves it out, and `make CUDA_ARCH="86 89"` narrows it.
NVCC ?= $(firstword $(shell command -v nvcc) $(wildcard /usr/local/cuda/bin/nvcc))
CUDA_SOURCES := $(wildcard kernels/cuda/*.cu)

ifneq ($(NVCC),)
CUDA_ROOT := $(abspath $(dir $(realpath $(shell command -v $(NVCC))))..)
CUDNN ?= $(firstword $(wildcard $(addsuffix /cudnn.h,$(CUDA_ROOT)/include /usr/include /usr/include/*-linux-gnu)))

NCCL ?= $(firstword $(wildcard $(addsuffix /nccl.h,$(CUDA_ROOT)/include /usr/include)))
# Code for one compute capability also runs on the later ones of its generation, and the PTX on newer generations.
CUDA_ARCH ?= $(filter $(patsubst sm_%,%,$(shell $(NVCC) --list-gpu-code)),75 80 90 100 110 120)
comma := ,
CAPABILITIES := $(shell printf '%s\n' $(subst $(comma), ,$(subst sm_,,$(subst .,,$(CUDA_ARCH)))) | sort -n)
PTX := -gencode arch=compute_$(lastword $(CAPABILITIES)),code=compute_$(lastword $(CAPABILITIES))
TARGETS := $(foreach c,$(CAPABILITIES),-gencode arch=compute_$(c),code=sm_$(c)) $(PTX)
NVCC_FLAGS := -std=c++17 -O2 --extended-lambda -I. -Xcompiler -fPIC,-Wall -Xptxas --warn-on-spills \
	$(if $(CUDNN),-DAU_WITH_CUDNN) $(if $(NCCL),-DAU_WITH_NCCL) \
	 $(if $(WERROR),-Werror all-warnings -Xptxas --warning-as-error -Xcompiler -Werror)
CUDA_STAMP := $(BUILD)/obj/cuda-$(subst $() ,-,$(CAPABILITIES))$(if $(CUDNN),-cudnn)$(if $(NCCL),-nccl).stamp

all: $(BUILD)/lib/libauricle_cuda.so

$(CUDA_STAMP):
	@mkdir -p $(@D) && rm -f $(@D)/cuda-*.stamp && touch $@

# These hold no kernels.
$(patsubst %,$(BUILD)/obj/kernels/cuda/%.o,device cudnn matmul nccl): TARGETS := $(PTX)

$(BUILD)/obj/%.o: %.cu $(CUDA_STAMP) | requirements
	@mkdir -p $(@D) && echo "  NVCC  $<" && $(NVCC) $(NVCC_FLAGS) $(TARGETS) -MMD -MP -c $< -o $@

$(BUILD)/lib/libauricle_cuda.so: $(patsubst %.cu,$(BUILD)/obj/%.o,$(CUDA_SOURCES))
	@mkdir -p $(@D) && echo "  LINK  $@" && $(NVCC) -shared $(PTX) $^ -lcublas -lcufft $(if $(CUDNN),-lcudnn) $(if $(NCCL),-lnccl) \
		-Xlinker --no-undefined,-rpath,$(CUDA_ROOT)/lib64 -o $@
endif
