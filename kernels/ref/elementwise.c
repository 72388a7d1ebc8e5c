/* The reference kernels that work element by element or move rows, and Adam. kernels/formulas.h has their formulas. */
#include "kernels/ref/ref.h"

static void fill(au_device *device, long count, float value, float *y) {
    for (long i = 0; i < count; i++) y[i] = value;
}

static void copy(au_device *device, long rows, long width, const float *x, long x_stride, float *y, long y_stride,
                 bool add) {
    for (long r = 0; r < rows; r++) {
        for (long c = 0; c < width; c++) put(&y[r * y_stride + c], x[r * x_stride + c], add);
    }
}

static void gather(au_device *device, const au_index *index, int batch, int width, const float *x, float *y) {
    for (long b = 0; b < batch; b++) {
        for (int e = 0; e < index->count; e++) {
            int row = index->source[e];
            for (int c = 0; c < width; c++) *y++ = row < 0 ? 0 : x[(b * index->rows_in + row) * width + c];
        }
    }
}

static void scatter(au_device *device, const au_index *index, int batch, int width, const float *dy, float *dx,
                    bool add) {
    if (!add) fill(device, (long)batch * index->rows_in * width, 0, dx);
    for (long b = 0; b < batch; b++) {
        for (int e = 0; e < index->count; e++, dy += width) {
            int row = index->source[e];
            if (row >= 0) {
                for (int c = 0; c < width; c++) dx[(b * index->rows_in + row) * width + c] += dy[c];
            }
        }
    }
}

static void unary(au_device *device, au_unary f, long count, const float *x, float *y, bool add) {
    for (long i = 0; i < count; i++) put(&y[i], au_unary_value(f.op, x[i], f.p, f.q), add);
}

static void unary_backward(au_device *device, au_unary f, long count, const float *x, const float *dy, float *dx,
                           bool add) {
    for (long i = 0; i < count; i++) put(&dx[i], dy[i] * au_unary_slope(f.op, x[i], f.p, f.q), add);
}

static void binary(au_device *device, au_binary_op op, au_broadcast shape, const float *a, const float *b, float *y,
                   bool add) {
    for (long i = 0; i < shape.outer * shape.middle * shape.inner; i++) {
        put(&y[i], au_binary_value(op, op == AU_SECOND ? 0 : a[i], b[au_broadcast_offset(shape, i)]), add);
    }
}

static void reduce(au_device *device, long outer, long middle, long inner, float scale, const float *x, float *y,
                   bool add) {
    for (long o = 0; o < outer; o++) {
        for (long i = 0; i < inner; i++) {
            double sum = 0;
            for (long m = 0; m < middle; m++) sum += x[(o * middle + m) * inner + i];
            put(&y[o * inner + i], scale * sum, add);
        }
    }
}

static void prelu(au_device *device, long count, const float *x, const float *slope, float *y) {
    for (long i = 0; i < count; i++) y[i] = au_leaky_value(x[i], *slope);
}

static void prelu_backward(au_device *device, long count, const float *x, const float *slope, const float *dy,
                           float *dx, bool add, float *dslope) {
    double sum = 0;
    for (long i = 0; i < count; i++) {
        sum += x[i] > 0 ? 0 : (double)x[i] * dy[i];
        put(&dx[i], dy[i] * au_leaky_slope(x[i], *slope), add);
    }
    if (dslope) put(dslope, sum, true);
}

static void dropout(au_device *device, long count, uint64_t key, float rate, const float *x, float *y, bool add) {
    for (long i = 0; i < count; i++) put(&y[i], x[i] * au_dropout_factor(key, i, rate), add);
}

static void normal(au_device *device, long count, uint64_t key, float *y) {
    for (long i = 0; i < count; i++) y[i] = au_normal_value(key, i);
}

static void adam(au_device *device, au_adam_step step, int count, const au_adam_slot *slots) {
    double squares = 0;
    for (const au_adam_slot *s = slots; s < slots + count; s++) {
        for (long i = 0; i < s->count; i++) squares += (double)s->gradient[i] * s->gradient[i];
    }
    float factor = step.clip > 0 ? au_clip_factor(step.clip, (float)squares) : 1;
    for (const au_adam_slot *s = slots; s < slots + count; s++) {
        for (long i = 0; i < s->count; i++)
            au_adam_element(step, factor * s->gradient[i], &s->weight[i], &s->mean[i], &s->square[i]);
    }
}

void au_ref_elementwise(au_kernels *table) {
    table->fill = fill;
    table->copy = copy;
    table->gather = gather;
    table->scatter = scatter;
    table->unary = unary;
    table->unary_backward = unary_backward;
    table->binary = binary;
    table->reduce = reduce;
    table->prelu = prelu;
    table->prelu_backward = prelu_backward;
    table->dropout = dropout;
    table->normal = normal;
    table->adam = adam;
}
