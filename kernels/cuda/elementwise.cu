/* Kernels with one thread for each element of the result. */
#include "kernels/cuda/launch.cuh"

static void fill(au_device *device, long count, float value, float *y) {
    each(device, count, [=] __device__(long i) { y[i] = value; });
}

static void copy(au_device *device, long rows, long width, const float *x, long x_stride, float *y, long y_stride,
                 bool add) {
    each(device, rows * width, [=] __device__(long i) {
        long row = i / width;
        long column = i - row * width;
        put(&y[row * y_stride + column], x[row * x_stride + column], add);
    });
}

static void gather(au_device *device, const au_index *table, int batch, int width, const float *x, float *y) {
    au_index index = *table;
    each(device, static_cast<long>(batch) * index.count * width, [=] __device__(long i) {
        long entry = i / width;
        long item = entry / index.count;
        int row = index.source[entry - item * index.count];
        y[i] = row < 0 ? 0 : x[(item * index.rows_in + row) * width + (i - entry * width)];
    });
}

/* Each element of dx collects from its readers in a fixed order, which needs no atomics. */
static void scatter(au_device *device, const au_index *table, int batch, int width, const float *dy, float *dx,
                    bool add) {
    au_index index = *table;
    each(device, static_cast<long>(batch) * index.rows_in * width, [=] __device__(long i) {
        long position = i / width;
        long item = position / index.rows_in;
        long row = position - item * index.rows_in;
        float sum = 0;
        for (int k = index.reader_start[row]; k < index.reader_start[row + 1]; k++)
            sum += dy[(item * index.count + index.readers[k]) * width + (i - position * width)];
        put(&dx[i], sum, add);
    });
}

static void unary(au_device *device, au_unary f, long count, const float *x, float *y, bool add) {
    each(device, count, [=] __device__(long i) { put(&y[i], au_unary_value(f.op, x[i], f.p, f.q), add); });
}

static void unary_backward(au_device *device, au_unary f, long count, const float *x, const float *dy, float *dx,
                           bool add) {
    each(device, count, [=] __device__(long i) { put(&dx[i], dy[i] * au_unary_slope(f.op, x[i], f.p, f.q), add); });
}

static void binary(au_device *device, au_binary_op op, au_broadcast shape, const float *a, const float *b, float *y,
                   bool add) {
    bool same_shape = shape.middle == 1 && !shape.along_middle;
    each(device, shape.outer * shape.middle * shape.inner, [=] __device__(long i) {
        put(&y[i], au_binary_value(op, op == AU_SECOND ? 0 : a[i], b[same_shape ? i : au_broadcast_offset(shape, i)]),
            add);
    });
}

static void prelu(au_device *device, long count, const float *x, const float *slope, float *y) {
    each(device, count, [=] __device__(long i) { y[i] = au_leaky_value(x[i], *slope); });
}

static void dropout(au_device *device, long count, uint64_t key, float rate, const float *x, float *y, bool add) {
    each(device, count, [=] __device__(long i) { put(&y[i], x[i] * au_dropout_factor(key, i, rate), add); });
}

static void norm_moments(au_device *device, const au_norm *shape, const double *sums, float *running, float *moments) {
    au_norm n = *shape;
    each(device, n.channels,
         [=] __device__(long c) { au_norm_channel(n, static_cast<int>(c), sums, running, moments); });
}

static void norm_forward(au_device *device, const au_norm *shape, const float *x, float *y) {
    au_norm n = *shape;
    each(device, n.rows * n.channels,
         [=] __device__(long i) { y[i] = au_norm_value(n, static_cast<int>(i % n.channels), x[i]); });
}

static void norm_backward_affine(au_device *device, const au_norm *shape, const double *sums, float *dscale,
                                 float *dshift) {
    int channels = shape->channels;
    each(device, channels, [=] __device__(long c) {
        dshift[c] += static_cast<float>(sums[c]);
        dscale[c] += static_cast<float>(sums[channels + c]);
    });
}

static void norm_backward(au_device *device, const au_norm *shape, const double *sums, const float *x, const float *dy,
                          float *dx, bool add) {
    au_norm n = *shape;
    float share = sums ? static_cast<float>(1 / n.population) : 0;
    each(device, n.rows * n.channels, [=] __device__(long i) {
        int c = static_cast<int>(i % n.channels);
        float mean_g = sums ? share * static_cast<float>(sums[c]) : 0;
        float mean_gx = sums ? share * static_cast<float>(sums[n.channels + c]) : 0;
        put(&dx[i], au_norm_input_gradient(n, c, x[i], dy[i], mean_g, mean_gx), add);
    });
}

void add_elementwise_kernels(au_kernels *table) {
    table->fill = fill;
    table->copy = copy;
    table->gather = gather;
    table->scatter = scatter;
    table->unary = unary;
    table->unary_backward = unary_backward;
    table->binary = binary;
    table->prelu = prelu;
    table->dropout = dropout;
    table->norm_moments = norm_moments;
    table->norm = norm_forward;
    table->norm_backward_affine = norm_backward_affine;
    table->norm_backward = norm_backward;
}
