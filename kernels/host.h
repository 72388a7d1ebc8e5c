/* What the reference and CPU backends share: a device whose memory is the host's. */
#ifndef AU_KERNELS_HOST_H
#define AU_KERNELS_HOST_H

#include "base/error.h"
#include "kernels/kernels.h"

/* The table gets the functions for memory, and `add_kernels` puts in the rest. */
au_status au_host_open(const char *name, void (*add_kernels)(au_kernels *), au_device **device);

/* Working memory for one kernel call, aligned to 64 bytes. NULL, with the device's error set, on failure. */
float *au_host_scratch(au_device *device, size_t floats);

/* `count` integers that the device keeps under a key until it closes. The caller fills them if `is_new`. The key may
 * hold the address of an index table, since those last as long as the device. NULL on failure, as above. */
enum { AU_TABLE_KEY_SIZE = 6 };
int *au_host_table(au_device *device, const long key[AU_TABLE_KEY_SIZE], size_t count, bool *is_new);

/* In floats, of one core's data caches, as the processor reports them; 32 kB and 512 kB where it does not. */
typedef struct {
    long l1, l2;
} au_cache_sizes;

extern au_cache_sizes au_caches;

/* The `product` of au_kernels with this processor's best instruction set, for work that needs no device. */
void au_host_product(int rows, int in, int out, const float *x, long x_stride, const float *w, float *y, bool add);

#endif
