/* The batched matrix product. A task is a block of one item's result, so each sum has one order on any threads. */
#include "kernels/cpu/cpu.h"

enum { BLOCK_ROWS = 192, BLOCK_COLUMNS = 128 };
enum { MIN_ROWS = 24 }; /* that repay the packing of the right factor */

static void matmul(au_device *device, au_matmul_shape s, const float *a, const float *b, float *c, bool add) {
    __typeof__(multiply) *product = product_for(device);
    /* A small product is cut into lower blocks, until every thread has as many. */
    long others = (long)s.batch * AU_CEIL_DIV(s.n, BLOCK_COLUMNS);
    long blocks = AU_MAX(AU_CEIL_DIV(s.m, BLOCK_ROWS), 1);
    int threads = omp_get_max_threads();
    while (others * blocks < 4L * threads && others * blocks % threads && s.m / (blocks + 1) >= MIN_ROWS) blocks++;
    long height = AU_MAX(piece_of(s.m, blocks, 1), 1);
#pragma omp parallel for collapse(3) if ((double)s.batch * s.m * s.n * s.k > 8 * PARALLEL_THRESHOLD)
    for (long item = 0; item < s.batch; item++) {
        for (long i = 0; i < s.m; i += height) {
            for (long j = 0; j < s.n; j += BLOCK_COLUMNS) {
                matrix left = s.a_transposed ? (matrix){a, 1, s.m} : (matrix){a, s.k, 1};
                matrix right = s.b_transposed ? (matrix){b, 1, s.k} : (matrix){b, s.n, 1};
                left.at += item * s.m * s.k + i * left.row;
                right.at += item * s.k * s.n + j * right.column;
                product((int)AU_MIN(height, s.m - i), (int)AU_MIN(BLOCK_COLUMNS, s.n - j), s.k, left, right,
                        c + (item * s.m + i) * s.n + j, s.n, add);
            }
        }
    }
}

void FOR_SET(matmul)(au_kernels *table) { table->matmul = matmul; }
