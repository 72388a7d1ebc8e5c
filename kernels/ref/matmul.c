/* The reference batched matrix product: c[i, j] = sum over p of a[i, p] b[p, j]. */
#include "kernels/ref/ref.h"

static void matmul(au_device *device, au_matmul_shape s, const float *a, const float *b, float *c, bool add) {
    for (long item = 0; item < s.batch; item++) {
        const float *left = a + item * s.m * s.k;
        const float *right = b + item * s.k * s.n;
        for (long i = 0; i < s.m; i++) {
            for (long j = 0; j < s.n; j++) {
                double sum = 0;
                for (long p = 0; p < s.k; p++)
                    sum += (double)left[s.a_transposed ? p * s.m + i : i * s.k + p] *
                           right[s.b_transposed ? j * s.k + p : p * s.n + j];
                put(&c[(item * s.m + i) * s.n + j], sum, add);
            }
        }
    }
}

void au_ref_matmul(au_kernels *table) { table->matmul = matmul; }
