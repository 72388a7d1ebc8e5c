/* Batch norm, vectorised along the channels. With s = (x - mean) / deviation and g the gradient before the
 * activation,
 *
 *     y  = leaky_relu(scale s + shift)
 *     dx = scale / deviation (g - mean(g) - s mean(g s))
 *
 * norm_sums gives the sums behind those means: of x and x² in the forward pass, and of g and g s in the backward pass.
 */
#include "kernels/cpu/cpu.h"

enum { MAX_PARTS = 64, RUN = 32, WIDTH = 128 }; /* tasks; rows in a float32 sum; channels at a time */

/* Adds `rows` <= RUN rows to sums: [2, channels], for the WIDTH or fewer channels from `first`. The input's own sums
 * are taken about its first row, so that single precision loses nothing to a large mean. */
INLINE void sum_run(au_norm n, int first, int width, int rows, const float *x, const float *dy, double *sums) {
    float plain[WIDTH];
    float product[WIDTH];
#pragma omp simd
    for (int i = 0; i < width; i++) plain[i] = product[i] = 0;
    for (long row = 0; row < rows; row++) {
        long at = row * n.channels + first;
#pragma omp simd
        for (int i = 0; i < width; i++) {
            float term = dy ? au_norm_inner_gradient(n, first + i, x[at + i], dy[at + i]) : x[at + i] - x[first + i];
            plain[i] += term;
            product[i] += term * (dy ? au_norm_standard(n, first + i, x[at + i]) : term);
        }
    }
#pragma omp simd
    for (int i = 0; i < width; i++) {
        double origin = dy ? 0 : x[first + i];
        sums[first + i] += plain[i] + rows * origin;
        sums[n.channels + first + i] += product[i] + origin * (2.0 * plain[i] + rows * origin);
    }
}

INLINE void sum_rows(au_norm n, long start, long end, const float *x, const float *dy, double *sums) {
    for (long row = start; row < end; row += RUN) {
        int rows = (int)AU_MIN(RUN, end - row);
        const float *from = x + row * n.channels;
        const float *gradient = dy ? dy + row * n.channels : NULL;
        for (int c = 0; c < n.channels; c += WIDTH)
            sum_run(n, c, AU_MIN(WIDTH, n.channels - c), rows, from, gradient, sums);
    }
}

static void norm_sums(au_device *device, const au_norm *n, const float *x, const float *dy, double *sums) {
    long width = 2L * n->channels;
    long parts = AU_CLAMP(n->rows * n->channels / (2L * GRAIN_SIZE), 1, MAX_PARTS);
    double *partial = (double *)au_host_scratch(device, (size_t)(2 * parts * width));
    if (!partial) return;
#pragma omp parallel for if (parts > 1)
    for (long part = 0; part < parts; part++) {
        double *own = memset(partial + part * width, 0, (size_t)width * sizeof(double));
        long start = n->rows * part / parts;
        long end = n->rows * (part + 1) / parts;
        if (dy)
            sum_rows(*n, start, end, x, dy, own);
        else
            sum_rows(*n, start, end, x, NULL, own);
    }
    for (long part = 0; part < parts; part++) {
        for (long i = 0; i < width; i++) sums[i] = partial[part * width + i] + (part ? sums[i] : 0);
    }
}

static void norm(au_device *device, const au_norm *shape, const float *x, float *y) {
    au_norm n = *shape;
#pragma omp parallel for firstprivate(n) if (n.rows * n.channels > PARALLEL_THRESHOLD)
    for (long row = 0; row < n.rows; row++) {
        long at = row * n.channels;
#pragma omp simd
        for (int c = 0; c < n.channels; c++) y[at + c] = au_norm_value(n, c, x[at + c]);
    }
}

static void norm_backward(au_device *device, const au_norm *shape, const double *sums, const float *x, const float *dy,
                          float *dx, bool add) {
    au_norm n = *shape;
    float *mean_g = au_host_scratch(device, 2 * (size_t)n.channels);
    if (!mean_g) return;
    const float *mean_gx = mean_g + n.channels;
    for (int i = 0; i < 2 * n.channels; i++) mean_g[i] = sums ? (float)(sums[i] / n.population) : 0;
#pragma omp parallel for firstprivate(n) if (n.rows * n.channels > PARALLEL_THRESHOLD)
    for (long row = 0; row < n.rows; row++) {
        long at = row * n.channels;
        if (add) {
#pragma omp simd
            for (int c = 0; c < n.channels; c++)
                dx[at + c] += au_norm_input_gradient(n, c, x[at + c], dy[at + c], mean_g[c], mean_gx[c]);
        } else {
#pragma omp simd
            for (int c = 0; c < n.channels; c++)
                dx[at + c] = au_norm_input_gradient(n, c, x[at + c], dy[at + c], mean_g[c], mean_gx[c]);
        }
    }
}

void FOR_SET(norm)(au_kernels *table) {
    table->norm_sums = norm_sums;
    table->norm = norm;
    table->norm_backward = norm_backward;
}
