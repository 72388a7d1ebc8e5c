/* The reference convolution and its gradients, by the sum that au_conv in kernels.h defines. */
#include "kernels/ref/ref.h"

typedef enum { INTO_X, INTO_W, INTO_Y } target;

/* A convolution is a set of triples (x, w, y). Each of its three passes sums the products of two into the third. */
static void sum_products(au_device *device, const au_conv *c, const float *x, const float *w, const float *y,
                         target into, float *out, bool add) {
    long counts[] = {(long)c->batch * c->rows_in * c->in, c->banks * AU_BANK_WEIGHTS(c),
                     (long)c->batch * c->rows_out * c->out};
    double *sums = (double *)au_host_scratch(device, 2 * (size_t)counts[into]);
    if (!sums) return;
    for (long i = 0; i < counts[into]; i++) sums[i] = 0;
    int in = c->in / c->groups;
    int out_per_group = c->out / c->groups;
    for (long position = 0; position < (long)c->batch * c->rows_out; position++) {
        long item = position / c->rows_out;
        long row = position % c->rows_out;
        for (int t = 0; t < c->taps; t++) {
            long source = c->table.count ? c->table.source[row * c->taps + t] : row;
            if (source >= 0) {
                for (int o = 0; o < c->out; o++) {
                    long at_x = (item * c->rows_in + source) * c->in + (long)(o / out_per_group) * in;
                    long at_w = ((row / c->bank_rows * c->out + o) * c->taps + t) * in;
                    long at_y = position * c->out + o;
                    for (int i = 0; i < in; i++) {
                        if (into == INTO_Y)
                            sums[at_y] += (double)x[at_x + i] * w[at_w + i];
                        else if (into == INTO_X)
                            sums[at_x + i] += (double)y[at_y] * w[at_w + i];
                        else
                            sums[at_w + i] += (double)y[at_y] * x[at_x + i];
                    }
                }
            }
        }
    }
    for (long i = 0; i < counts[into]; i++) put(&out[i], sums[i], add);
}

static long bias_offset(const au_conv *c, long i) {
    long position = i / c->out;
    return position % c->rows_out / c->bank_rows * c->out + i % c->out;
}

static void conv(au_device *device, const au_conv *c, const float *x, const float *w, const float *bias,
                 const float *onto, float *y) {
    bool add = onto != NULL;
    if (add) {
        for (long i = 0; i < (long)c->batch * c->rows_out * c->out; i++) y[i] = onto[i];
    }
    sum_products(device, c, x, w, NULL, INTO_Y, y, add);
    if (bias) {
        for (long i = 0; i < (long)c->batch * c->rows_out * c->out; i++) y[i] += bias[bias_offset(c, i)];
    }
}

static void conv_backward_input(au_device *device, const au_conv *c, const float *dy, const float *w, float *dx,
                                bool add) {
    sum_products(device, c, NULL, w, dy, INTO_X, dx, add);
}

static void conv_backward_weight(au_device *device, const au_conv *c, const float *x, const float *dy, float *dw,
                                 bool add) {
    sum_products(device, c, x, NULL, dy, INTO_W, dw, add);
}

static void conv_backward_bias(au_device *device, const au_conv *c, const float *dy, float *dbias) {
    for (long i = 0; i < (long)c->batch * c->rows_out * c->out; i++) dbias[bias_offset(c, i)] += dy[i];
}

void au_ref_conv(au_kernels *table) {
    table->conv = conv;
    table->conv_backward_input = conv_backward_input;
    table->conv_backward_weight = conv_backward_weight;
    table->conv_backward_bias = conv_backward_bias;
}
