# The MPI plug-in, built when MPI is found. `make MPI=1` insists on it, and `make MPI=` leaves it out.
MPI ?= $(shell pkg-config --exists mpi-c 2>/dev/null && echo 1)
MPI_INCLUDES = $(patsubst -I%,-isystem %,$(shell pkg-config --cflags mpi-c 2>/dev/null))

ifneq ($(filter-out 0,$(MPI)),)
all: $(BUILD)/lib/libauricle_mpi.so

$(BUILD)/lib/libauricle_mpi.so: kernels/mpi/plugin.c kernels/process_group.h
	@scripts/requirements.sh check mpi
	@mkdir -p $(@D) && echo "  CC    $<" && $(CC) -std=c11 -fPIC -shared -I. $(MPI_INCLUDES) $(WARNINGS) $(CFLAGS) $< \
		$(shell pkg-config --libs mpi-c 2>/dev/null) -o $@
endif
