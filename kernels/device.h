/* Choosing and opening a device. */
#ifndef AU_KERNELS_DEVICE_H
#define AU_KERNELS_DEVICE_H

#include "base/arena.h"
#include "kernels/kernels.h"

#ifdef __cplusplus
extern "C" {
#endif

/* `name` is auto, cpu, cuda or cuda:N. For tests it may also be ref, or cpu:SET with one of au_cpu_instruction_sets.
 * The arena closes the device. */
au_status au_device_open(au_arena *arena, const char *name, au_device **device);

bool au_cpu_has_bf16(void);

/* Whether `auto` would try a GPU. It opens none. */
bool au_has_gpu(void);

/* Refuses a name that is none of those. */
au_status au_device_check_name(const char *name);

/* The instruction sets that this machine has, fastest first, ending with NULL. */
const char *const *au_cpu_instruction_sets(void);

/* The device's first failure, if it has had one. */
au_status au_device_status(const au_device *device);

/* 0 asks for the default: OMP_NUM_THREADS, or else the cores that this process may run on. */
void au_set_threads(int count);
int au_threads(void);

/* Calls a kernel: AU_RUN(device, fill, count, 0, y). */
#define AU_RUN(device, kernel, ...) (device)->kernels->kernel(device, __VA_ARGS__)

#ifdef __cplusplus
}
#endif

#endif
