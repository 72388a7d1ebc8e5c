/* What the reference and CPU backends share: a device whose memory is the host's. */
#ifndef AU_KERNELS_HOST_H
#define AU_KERNELS_HOST_H

#include "base/error.h"
#include "kernels/kernels.h"

/* Starts from the reference kernels. `tune`, unless NULL, replaces those that it has faster forms of. */
au_status au_host_open(const char *name, void (*tune)(au_kernels *), au_device **device);

/* Working memory for one kernel call, aligned to 64 bytes. NULL, with the device's error set, on failure. */
float *au_host_scratch(au_device *device, size_t floats);

void au_ref_elementwise(au_kernels *table);
void au_ref_conv(au_kernels *table);
void au_ref_norm(au_kernels *table);
void au_ref_batched_mlp(au_kernels *table);
void au_ref_sequence(au_kernels *table);
void au_ref_indexing(au_kernels *table);
void au_ref_matmul(au_kernels *table);
void au_ref_softmax(au_kernels *table);

void au_cpu_table_avx512(au_kernels *table);
void au_cpu_table_avx2(au_kernels *table);
void au_cpu_table_portable(au_kernels *table);

#endif
