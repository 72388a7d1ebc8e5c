/* Hyperconvolution: a causal, dilated convolution whose filter changes from one stretch of frames to the next.
 *
 *     y[t] = bias[stretch of t] + sum over taps of x[t - lag(tap)] · w[stretch of t, tap]
 *
 * A task is one stretch, whose filter stays in the cache. Depthwise, vectors run along the channels; dense, each tap
 * is a matrix product. */
#include "kernels/cpu/cpu.h"

/* y: [rows, width] += a: [rows, width] times the one row b. */
INLINE void add_scaled_rows(long rows, int width, const float *a, const float *b, float *y) {
    for (long row = 0; row < rows; row++, a += width, y += width) {
#pragma omp simd
        for (int c = 0; c < width; c++) y[c] += a[c] * b[c];
    }
}

INLINE const float *tap_of(const au_hyper *h, const float *w, long stretch, int tap) {
    return w + (stretch * AU_HYPER_ROWS(*h) + (long)tap * (h->depthwise ? 1 : h->in)) * h->out;
}

/* How many of a stretch's first frames would read from before the item's start. */
INLINE long unread(const au_hyper *h, long stretch, int tap) {
    return AU_CLAMP(AU_HYPER_LAG(*h, tap) - stretch * h->stretch % h->frames, 0, h->stretch);
}

static void hyperconv(au_device *device, const au_hyper *h, const float *x, const float *w, float *y) {
#pragma omp parallel for if (h->positions * h->out > PARALLEL_THRESHOLD)
    for (long s = 0; s < h->positions / h->stretch; s++) {
        for (long t = s * h->stretch; t < (s + 1) * h->stretch; t++)
            copy_floats(h->out, tap_of(h, w, s, h->taps), y + t * h->out, false);
        for (int tap = 0; tap < h->taps; tap++) {
            long rows = h->stretch - unread(h, s, tap);
            long first = (s + 1) * h->stretch - rows;
            if (!rows) continue;
            const float *from = x + (first - AU_HYPER_LAG(*h, tap)) * h->in;
            const float *filter = tap_of(h, w, s, tap);
            if (h->depthwise)
                add_scaled_rows(rows, h->out, from, filter, y + first * h->out);
            else
                multiply((int)rows, h->out, h->in, (matrix){from, h->in, 1}, (matrix){filter, h->out, 1},
                         y + first * h->out, h->out, true);
        }
    }
}

/* A stretch's readers at one lag may lie in two stretches. */
static void hyperconv_backward_input(au_device *device, const au_hyper *h, const float *dy, const float *w, float *dx,
                                     bool add) {
#pragma omp parallel for if (h->positions * h->out > PARALLEL_THRESHOLD)
    for (long start = 0; start < h->positions; start += h->stretch) {
        if (!add) zero_floats((long)h->stretch * h->in, dx + start * h->in);
        for (int tap = 0; tap < h->taps; tap++) {
            long lag = AU_HYPER_LAG(*h, tap);
            long end = AU_MIN(start + h->stretch + lag, (start / h->frames + 1) * h->frames);
            for (long reader = start + lag, rows = 0; reader < end; reader += rows) {
                rows = AU_MIN(end - reader, h->stretch - reader % h->stretch);
                const float *from = dy + reader * h->out;
                const float *filter = tap_of(h, w, reader / h->stretch, tap);
                float *to = dx + (reader - lag) * h->in;
                if (h->depthwise)
                    add_scaled_rows(rows, h->out, from, filter, to);
                else
                    multiply((int)rows, h->in, h->out, (matrix){from, h->out, 1}, (matrix){filter, 1, h->out}, to,
                             h->in, true);
            }
        }
    }
}

static void hyperconv_backward_weight(au_device *device, const au_hyper *h, const float *x, const float *dy, float *dw,
                                      bool add) {
#pragma omp parallel for if (h->positions * h->out > PARALLEL_THRESHOLD)
    for (long s = 0; s < h->positions / h->stretch; s++) {
        if (!add) zero_floats(AU_HYPER_ROWS(*h) * h->out, (float *)tap_of(h, dw, s, 0));
        for (long t = s * h->stretch; t < (s + 1) * h->stretch; t++)
            copy_floats(h->out, dy + t * h->out, (float *)tap_of(h, dw, s, h->taps), true);
        for (int tap = 0; tap < h->taps; tap++) {
            long rows = h->stretch - unread(h, s, tap);
            long first = (s + 1) * h->stretch - rows;
            if (!rows) continue;
            const float *from = x + (first - AU_HYPER_LAG(*h, tap)) * h->in;
            const float *gradient = dy + first * h->out;
            float *sums = (float *)tap_of(h, dw, s, tap);
            if (h->depthwise) {
                for (long row = 0; row < rows; row++)
                    add_scaled_rows(1, h->out, from + row * h->out, gradient + row * h->out, sums);
            }
            if (!h->depthwise)
                multiply(h->in, h->out, (int)rows, (matrix){from, 1, h->in}, (matrix){gradient, h->out, 1}, sums,
                         h->out, true);
        }
    }
}

static void product(int rows, int in, int out, const float *x, long x_stride, const float *w, float *y, bool add) {
    multiply(rows, out, in, (matrix){x, x_stride, 1}, (matrix){w, out, 1}, y, out, add);
}

void FOR_SET(hyper)(au_kernels *table) {
    table->hyperconv = hyperconv;
    table->hyperconv_backward_input = hyperconv_backward_input;
    table->hyperconv_backward_weight = hyperconv_backward_weight;
    table->product = product;
}
