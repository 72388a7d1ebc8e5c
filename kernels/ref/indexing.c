/* Reference kernels that pick elements: by strides, by indices, or by size. */
#include "kernels/ref/ref.h"

static void strided_copy(au_device *device, au_strided view, const float *x, float *y, bool add) {
    for (long i = 0; i < au_strided_count(view); i++) put(&y[i], x[au_strided_offset(view, i)], add);
}

static void gather_elements(au_device *device, au_gather_shape s, const float *x, const float *indices, float *y) {
    for (long e = 0; e < s.outer * s.count * s.inner; e++) {
        long from = au_gather_offset(s, indices, e / s.inner / s.count, e / s.inner % s.count, e % s.inner);
        y[e] = from < 0 ? NAN : x[from];
    }
}

static void scatter_elements(au_device *device, au_gather_shape s, const float *dy, const float *indices, float *dx) {
    for (long e = 0; e < s.outer * s.count * s.inner; e++) {
        long to = au_gather_offset(s, indices, e / s.inner / s.count, e / s.inner % s.count, e % s.inner);
        if (to >= 0) dx[to] += dy[e];
    }
}

static void argmax(au_device *device, long outer, long middle, long inner, const float *x, float *indices) {
    for (long e = 0; e < outer * inner; e++)
        indices[e] = (float)au_argmax_of(x + e / inner * middle * inner + e % inner, middle, inner);
}

static void topk(au_device *device, au_gather_shape s, const float *x, float *indices) {
    for (long column = 0; column < s.outer * s.inner; column++) au_topk_column(s, column, x, indices);
}

void au_ref_indexing(au_kernels *table) {
    table->strided_copy = strided_copy;
    table->gather_elements = gather_elements;
    table->scatter_elements = scatter_elements;
    table->argmax = argmax;
    table->topk = topk;
}
