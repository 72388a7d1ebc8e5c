/* The reference batch norm. kernels/formulas.h has its formulas. */
#include "kernels/ref/ref.h"

static void norm_sums(au_device *device, const au_norm *n, const float *x, const float *dy, double *sums) {
    for (int c = 0; c < n->channels; c++) {
        double first = 0;
        double second = 0;
        for (long i = c; i < n->rows * n->channels; i += n->channels) {
            double term = dy ? au_norm_inner_gradient(*n, c, x[i], dy[i]) : x[i];
            first += term;
            second += term * (dy ? au_norm_standard(*n, c, x[i]) : x[i]);
        }
        sums[c] = first;
        sums[n->channels + c] = second;
    }
}

static void norm_moments(au_device *device, const au_norm *n, const double *sums, float *running, float *moments) {
    for (int c = 0; c < n->channels; c++) au_norm_channel(*n, c, sums, running, moments);
}

static void norm(au_device *device, const au_norm *n, const float *x, float *y) {
    for (long i = 0; i < n->rows * n->channels; i++) y[i] = au_norm_value(*n, (int)(i % n->channels), x[i]);
}

static void norm_backward_affine(au_device *device, const au_norm *n, const double *sums, float *dscale,
                                 float *dshift) {
    for (int c = 0; c < n->channels; c++) {
        put(&dshift[c], sums[c], true);
        put(&dscale[c], sums[n->channels + c], true);
    }
}

static void norm_backward(au_device *device, const au_norm *n, const double *sums, const float *x, const float *dy,
                          float *dx, bool add) {
    for (long i = 0; i < n->rows * n->channels; i++) {
        int c = (int)(i % n->channels);
        double mean_g = sums ? sums[c] / n->population : 0;
        double mean_gx = sums ? sums[n->channels + c] / n->population : 0;
        put(&dx[i], au_norm_input_gradient(*n, c, x[i], dy[i], (float)mean_g, (float)mean_gx), add);
    }
}

void au_ref_norm(au_kernels *table) {
    table->norm_sums = norm_sums;
    table->norm_moments = norm_moments;
    table->norm = norm;
    table->norm_backward_affine = norm_backward_affine;
    table->norm_backward = norm_backward;
}
