/* Kernels that pick elements: by strides, by indices, or by size. */
#include "kernels/cuda/launch.cuh"

static void strided_copy(au_device *device, au_strided view, const float *x, float *y, bool add) {
    each(device, au_strided_count(view), [=] __device__(long i) { put(&y[i], x[au_strided_offset(view, i)], add); });
}

static void gather_elements(au_device *device, au_gather_shape s, const float *x, const float *indices, float *y) {
    each(device, s.outer * s.count * s.inner, [=] __device__(long e) {
        long row = e / s.inner;
        long from = au_gather_offset(s, indices, row / s.count, row % s.count, e - row * s.inner);
        y[e] = from < 0 ? NAN : x[from];
    });
}

/* Indices may repeat, so a thread owns one column of dx and goes through all of them in order, which needs no atomics.
 */
static void scatter_elements(au_device *device, au_gather_shape s, const float *dy, const float *indices, float *dx) {
    each(device, s.outer * s.inner, [=] __device__(long column) {
        long o = column / s.inner;
        long i = column - o * s.inner;
        for (long j = 0; j < s.count; j++) {
            long to = au_gather_offset(s, indices, o, j, i);
            if (to >= 0) dx[to] += dy[(o * s.count + j) * s.inner + i];
        }
    });
}

static void argmax(au_device *device, long outer, long middle, long inner, const float *x, float *indices) {
    each(device, outer * inner, [=] __device__(long e) {
        indices[e] = static_cast<float>(au_argmax_of(x + e / inner * middle * inner + e % inner, middle, inner));
    });
}

static void topk(au_device *device, au_gather_shape s, const float *x, float *indices) {
    each(device, s.outer * s.inner, [=] __device__(long column) { au_topk_column(s, column, x, indices); });
}

void add_indexing_kernels(au_kernels *table) {
    table->strided_copy = strided_copy;
    table->gather_elements = gather_elements;
    table->scatter_elements = scatter_elements;
    table->argmax = argmax;
    table->topk = topk;
}
