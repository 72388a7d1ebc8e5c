/* Normal noise, with a thread for each element. */
#include "kernels/cuda/launch.cuh"

static void normal(au_device *device, long count, uint64_t key, float *y) {
    each(device, count, [=] __device__(long i) { y[i] = au_normal_value(key, i); });
}

void add_random_kernels(au_kernels *table) { table->normal = normal; }
