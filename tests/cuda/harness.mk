# The CUDA sources, compiled for the host against tests/cuda/harness under ASan. Each variant is a small installation
# of its own, $(HARNESS)/VARIANT/{bin,lib}, so that the programs load it as they would the real plug-in.
HARNESS := $(BUILD)/harness
HOST_CXX = $(CXX) -std=c++17 -O2 -g1 -fPIC -Wall -Wextra -Wno-missing-field-initializers $(if $(WERROR),-Werror) \
	-DAU_WITH_CUDNN -I. -Itests/cuda/harness
HARNESS_HEADERS := $(wildcard kernels/*.h kernels/cuda/*.cuh tests/cuda/harness/*.h) base/random.h
HARNESS_OBJECTS := $(patsubst %,$(HARNESS)/obj/%.o,$(CUDA_SOURCES) $(wildcard tests/cuda/harness/*.cpp))

$(HARNESS)/obj/%.cu.o: %.cu $(HARNESS_HEADERS)
	@mkdir -p $(@D) && echo "  CXX   $< (harness)" && $(HOST_CXX) -fsanitize=address -x c++ -c $< -o $@

# The stand-ins check their own ranges, and are several times faster without ASan.
$(HARNESS)/obj/%.cpp.o: %.cpp $(HARNESS_HEADERS)
	@mkdir -p $(@D) && echo "  CXX   $<" && $(HOST_CXX) $(if $(findstring runtime,$<),-fsanitize=address) -c $< -o $@

$(HARNESS)/sound/lib/libauricle_cuda.so: $(HARNESS_OBJECTS)
	@mkdir -p $(@D) && $(CXX) -shared -fsanitize=address $^ -o $@

# A fault is one edit to a copy of the sources. $(1): its name, $(2): the file to compile again, $(3): the edit.
define fault
$(HARNESS)/$(1)/lib/libauricle_cuda.so: $(HARNESS_OBJECTS) tests/cuda/harness.mk
	@echo "  CXX   kernels/cuda/$(2) (fault: $(1))"
	@mkdir -p $$(@D)/kernels/cuda && cp kernels/cuda/*.cu* $$(@D)/kernels/cuda && sed -i '$(3)' $$(@D)/kernels/cuda/*
	@$(HOST_CXX) -O0 -w -iquote $$(@D) -shared -fsanitize=address -x c++ $$(@D)/kernels/cuda/$(2) -x none \
		$(filter-out %/$(2).o,$(HARNESS_OBJECTS)) -o $$@
VARIANTS += $(1)
endef

VARIANTS := sound
$(eval $(call fault,barrier,sums.cu,/^    __syncthreads();$$$$/d))
$(eval $(call fault,leading,conv.cu,s/a\.leading/SWAPPED/; s/b\.leading/a.leading/; s/SWAPPED/b.leading/))
$(eval $(call fault,bounds,elementwise.cu,s/; i < count; i += step/; i < step; i += step/))
$(eval $(call fault,host_pointer,elementwise.cu,/= au_norm_value/s/value.n/value\x28*shape/))

$(HARNESS)/sound/bin/auricle: $(call objects,$(wildcard cli/*.c)) $(LIBRARY)
	@mkdir -p $(@D) && $(LINK) -fsanitize=address $^ $(LDLIBS) -o $@

$(HARNESS)/%/bin/auricle: $(HARNESS)/sound/bin/auricle
	@mkdir -p $(@D) && ln -f $< $@

$(HARNESS)/sound/bin/test_backend: $(call objects,tests/cuda/backend.c tests/models/ten_steps.c) $(LIBRARY)
	@mkdir -p $(@D) && $(LINK) -fsanitize=address $^ $(LDLIBS) -lcmocka -o $@

$(BUILD)/bin/test_real_cudnn: $(call objects,tests/cuda/real_cudnn.c) $(LIBRARY)
	@mkdir -p $(@D) && $(LINK) $^ $(LDLIBS) -lcmocka -o $@

TEST_PROGRAMS += $(HARNESS)/sound/bin/test_backend $(BUILD)/bin/test_real_cudnn
HARNESS_PARTS := $(foreach v,$(VARIANTS),$(HARNESS)/$(v)/bin/auricle $(HARNESS)/$(v)/lib/libauricle_cuda.so)
