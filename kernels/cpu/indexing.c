/* Kernels that pick elements: by strides, by indices, or by size. */
#include "kernels/cpu/cpu.h"

enum { LAST = AU_STRIDED_AXES - 1, STRIP = 64 };

/* A task is one run along the last axis. */
static void strided_copy(au_device *device, au_strided view, const float *x, float *y, bool add) {
    long count = au_strided_count(view);
    long width = view.size[LAST];
    long stride = view.stride[LAST];
#pragma omp parallel for if (count > PARALLEL_THRESHOLD)
    for (long first = 0; first < count; first += width) {
        const float *from = x + au_strided_offset(view, first);
        float *to = y + first;
        if (stride == 1) {
            copy_floats(width, from, to, add);
            continue;
        }
        for (long i = 0; i < width; i++) to[i] = add ? to[i] + from[i * stride] : from[i * stride];
    }
}

static void gather_elements(au_device *device, au_gather_shape s, const float *x, const float *indices, float *y) {
#pragma omp parallel for collapse(2) if (s.outer * s.count * s.inner > PARALLEL_THRESHOLD)
    for (long o = 0; o < s.outer; o++) {
        for (long j = 0; j < s.count; j++) {
            float *to = y + (o * s.count + j) * s.inner;
            long row = s.shared ? au_gather_offset(s, indices, o, j, 0) : -1;
            if (row >= 0) {
                copy_floats(s.inner, x + row, to, false);
                continue;
            }
            for (long i = 0; i < s.inner; i++) {
                long from = au_gather_offset(s, indices, o, j, i);
                to[i] = from < 0 ? NAN : x[from];
            }
        }
    }
}

/* Indices may repeat, so a task owns a strip of dx's columns, and goes through all of them in order. */
static void scatter_elements(au_device *device, au_gather_shape s, const float *dy, const float *indices, float *dx) {
#pragma omp parallel for collapse(2) if (s.outer * s.count * s.inner > PARALLEL_THRESHOLD)
    for (long o = 0; o < s.outer; o++) {
        for (long first = 0; first < s.inner; first += STRIP) {
            long end = AU_MIN(first + STRIP, s.inner);
            for (long j = 0; j < s.count; j++) {
                for (long i = first; i < end; i++) {
                    long to = au_gather_offset(s, indices, o, j, i);
                    if (to >= 0) dx[to] += dy[(o * s.count + j) * s.inner + i];
                }
            }
        }
    }
}

static void argmax(au_device *device, long outer, long middle, long inner, const float *x, float *indices) {
#pragma omp parallel for collapse(2) if (outer * middle * inner > PARALLEL_THRESHOLD)
    for (long o = 0; o < outer; o++) {
        for (long i = 0; i < inner; i++)
            indices[o * inner + i] = (float)au_argmax_of(x + o * middle * inner + i, middle, inner);
    }
}

static void topk(au_device *device, au_gather_shape s, const float *x, float *indices) {
#pragma omp parallel for if (s.outer * s.middle * s.inner * s.count > PARALLEL_THRESHOLD)
    for (long column = 0; column < s.outer * s.inner; column++) au_topk_column(s, column, x, indices);
}

void FOR_SET(indexing)(au_kernels *table) {
    table->strided_copy = strided_copy;
    table->gather_elements = gather_elements;
    table->scatter_elements = scatter_elements;
    table->argmax = argmax;
    table->topk = topk;
}
