/* A complex product as a real one: a row of (re, im) pairs times blocks of [[re, im], [-im, re]]. */
#include "prior/complex_matrix.h"

#include "kernels/host.h"

#include <math.h>
#include <string.h>

enum { ROWS = 96, DEPTH = 64, WIDTH = 40, MAX_DIRECT = 8 }; /* of a block; the size that needs no blocks */

static au_matrix from(au_matrix x, long row, long column) {
    return (au_matrix){x.at + row * x.stride + column, x.stride};
}

/* blocks: [2 depth, 2 width] */
static void embed(au_matrix b, long depth, long width, int flags, float *blocks) {
    float sign = flags & AU_NEGATIVE ? -1 : 1;
    float imaginary_sign = flags & AU_ADJOINT ? -sign : sign;
    long down = flags & AU_ADJOINT ? 1 : b.stride;
    long across = flags & AU_ADJOINT ? b.stride : 1;
    for (long p = 0; p < depth; p++, blocks += 4 * width) {
#pragma omp simd
        for (long j = 0; j < width; j++) {
            const float *parts = (const float *)(b.at + p * down + j * across);
            float real = sign * parts[0];
            float imaginary = imaginary_sign * parts[1];
            blocks[2 * j] = real;
            blocks[2 * j + 1] = imaginary;
            blocks[2 * width + 2 * j] = -imaginary;
            blocks[2 * width + 2 * j + 1] = real;
        }
    }
}

static void store(const float *result, long rows, long width, bool add, au_matrix c) {
    for (long i = 0; i < rows; i++, result += 2 * width) {
        float *row = (float *)(c.at + i * c.stride);
        if (add) {
#pragma omp simd
            for (long j = 0; j < 2 * width; j++) row[j] += result[j];
        } else {
            memcpy(row, result, (size_t)width * sizeof *c.at);
        }
    }
}

void au_complex_product(int m, int n, int k, au_matrix a, au_matrix b, au_matrix c, int flags) {
    _Alignas(64) float blocks[4 * DEPTH * WIDTH];
    _Alignas(64) float result[2 * ROWS * WIDTH];
    for (int j = 0; j < n; j += WIDTH) {
        int width = AU_MIN(WIDTH, n - j);
        for (int p = 0; p < k; p += DEPTH) {
            int depth = AU_MIN(DEPTH, k - p);
            embed(flags & AU_ADJOINT ? from(b, j, p) : from(b, p, j), depth, width, flags, blocks);
            for (int i = 0; i < m; i += ROWS) {
                int rows = AU_MIN(ROWS, m - i);
                au_host_product(rows, 2 * depth, 2 * width, (const float *)from(a, i, p).at, 2 * a.stride, blocks,
                                result, false);
                store(result, rows, width, p > 0 || flags & AU_ACCUMULATE, from(c, i, j));
            }
        }
    }
}

/* a b, without the language's care for infinities. */
static float complex times(float complex a, float complex b) {
    return __builtin_complex(crealf(a) * crealf(b) - cimagf(a) * cimagf(b),
                             crealf(a) * cimagf(b) + cimagf(a) * crealf(b));
}

/* The recursion below, a row at a time. */
static bool invert_directly(long n, au_matrix k) {
    for (long i = 0; i < n; i++) {
        float complex *row = k.at + i * k.stride;
        float complex factor[MAX_DIRECT] = {0};
        float pivot = crealf(row[i]);
        for (long j = 0; j < i; j++) {
            for (long p = 0; p <= j; p++) factor[j] += times(row[p], conjf(k.at[j * k.stride + p]));
            pivot -= crealf(times(factor[j], conjf(factor[j])));
        }
        if (!(pivot > 0)) return false;
        float inverse = 1 / sqrtf(pivot);
        for (long j = 0; j < n; j++) {
            float complex sum = j == i;
            for (long p = j; p < i; p++) sum -= times(factor[p], k.at[p * k.stride + j]);
            row[j] = inverse * sum;
        }
    }
    return true;
}

/* In halves:  M11 of k11,  L21 = k21 M11ᴴ,  M22 of k22 - L21 L21ᴴ,  M21 = -M22 L21 M11. */
bool au_invert_cholesky(int n, au_matrix k, float complex *work) {
    if (n <= MAX_DIRECT) return invert_directly(n, k);
    int upper = AU_CEIL_DIV(n / 2, 4) * 4;
    int lower = n - upper;
    au_matrix factor = {work, upper};
    au_matrix below = from(k, upper, 0);
    au_matrix corner = from(k, upper, upper);
    if (!au_invert_cholesky(upper, k, work)) return false;
    au_complex_product(lower, upper, upper, below, k, factor, AU_ADJOINT);
    au_complex_product(lower, lower, upper, factor, factor, corner, AU_ADJOINT | AU_NEGATIVE | AU_ACCUMULATE);
    au_complex_product(lower, upper, upper, factor, k, below, AU_PLAIN);
    if (!au_invert_cholesky(lower, corner, work)) return false;
    for (long i = 0; i < lower; i++) memcpy(work + i * upper, from(below, i, 0).at, (size_t)upper * sizeof *work);
    au_complex_product(lower, upper, lower, corner, factor, below, AU_NEGATIVE);
    for (long i = 0; i < upper; i++) memset(from(k, i, upper).at, 0, (size_t)lower * sizeof *work);
    return true;
}
