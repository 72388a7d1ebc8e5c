/* Element-wise kernels. Each op gets a loop of its own, in which its formula is a constant and vectorises. */
#include "kernels/cpu/cpu.h"

/* Sets or adds to y[i], for i from first to end. */
#define EACH(y, value)                                                               \
    do {                                                                             \
        if (add) {                                                                   \
            _Pragma("omp simd") for (long i = first; i < end; i++)(y)[i] += (value); \
        } else {                                                                     \
            _Pragma("omp simd") for (long i = first; i < end; i++)(y)[i] = (value);  \
        }                                                                            \
    } while (0)

#define EACH_UNARY_OP(apply)                                                                                    \
    apply(AU_AFFINE) apply(AU_LEAKY_RELU) apply(AU_TANH_OF) apply(AU_SIGMOID) apply(AU_SOFTPLUS) apply(AU_SILU) \
        apply(AU_SINE) apply(AU_EXPONENTIAL) apply(AU_DECIBELS) apply(AU_ABS) apply(AU_SQUARE) apply(AU_SQRT)   \
            apply(AU_SMOOTH_L1) apply(AU_ARCSINE) apply(AU_GELU) apply(AU_LOGARITHM) apply(AU_CLAMPED)

static void fill(au_device *device, long count, float value, float *y) {
#pragma omp parallel for simd if (parallel : count > PARALLEL_THRESHOLD)
    for (long i = 0; i < count; i++) y[i] = value;
}

/* The function's value, or with dy its gradient. */
INLINE void unary_loop(au_unary_op op, float p, float q, long first, long end, const float *x, const float *dy,
                       float *y, bool add) {
    if (dy)
        EACH(y, dy[i] * au_unary_slope(op, x[i], p, q));
    else
        EACH(y, au_unary_value(op, x[i], p, q));
}

static void unary_backward(au_device *device, au_unary f, long count, const float *x, const float *dy, float *dx,
                           bool add) {
    task_queue pieces;
    fill_queue(&pieces, AU_CEIL_DIV(count, GRAIN_SIZE));
#pragma omp parallel if (count > PARALLEL_THRESHOLD)
    EACH_TASK (piece, pieces) {
        long first = piece * GRAIN_SIZE;
        long end = AU_MIN(first + GRAIN_SIZE, count);
#define UNARY_CASE(op) \
    case op: unary_loop(op, f.p, f.q, first, end, x, dy, dx, add); break;
        switch (f.op) {
            EACH_UNARY_OP(UNARY_CASE)
        case AU_UNARY_OPS: break;
        }
    }
}

static void unary(au_device *device, au_unary f, long count, const float *x, float *y, bool add) {
    unary_backward(device, f, count, x, NULL, y, add);
}

/* Elements first to end of a, in runs along which b either stands still or moves in step. */
INLINE void binary_loop(au_binary_op op, au_broadcast shape, long first, long last, const float *a, const float *b,
                        float *y, bool add) {
    bool still = shape.along_middle || (shape.inner == 1 && shape.middle > 1);
    long run = shape.along_middle  ? shape.inner
               : still             ? shape.middle
               : shape.middle == 1 ? shape.outer * shape.inner
                                   : shape.inner;
    long repeats = still || shape.middle == 1 ? 1 : shape.middle; /* runs that read the same part of b */
    long number = first / run;
    long part = number / repeats;
    long repeat = number % repeats;
    if (shape.along_middle) part %= shape.middle;
    for (long start = number * run; first < last; start += run) {
        long end = AU_MIN(start + run, last);
        long shift = part * run - start;
        if (still) {
            float value = b[part];
            EACH(y, au_binary_value(op, op == AU_SECOND ? 0 : a[i], value));
        } else {
            EACH(y, au_binary_value(op, op == AU_SECOND ? 0 : a[i], b[i + shift]));
        }
        first = end;
        if (++repeat == repeats) {
            repeat = 0;
            part++;
        }
        if (shape.along_middle && part == shape.middle) part = 0;
    }
}

static void binary(au_device *device, au_binary_op op, au_broadcast shape, const float *a, const float *b, float *y,
                   bool add) {
    long count = shape.outer * shape.middle * shape.inner;
    task_queue pieces;
    fill_queue(&pieces, AU_CEIL_DIV(count, GRAIN_SIZE));
#pragma omp parallel if (count > PARALLEL_THRESHOLD)
    EACH_TASK (piece, pieces) {
        long first = piece * GRAIN_SIZE;
        long end = AU_MIN(first + GRAIN_SIZE, count);
        switch (op) {
        case AU_ADD: binary_loop(AU_ADD, shape, first, end, a, b, y, add); break;
        case AU_SUBTRACT: binary_loop(AU_SUBTRACT, shape, first, end, a, b, y, add); break;
        case AU_MULTIPLY: binary_loop(AU_MULTIPLY, shape, first, end, a, b, y, add); break;
        case AU_DIVIDE: binary_loop(AU_DIVIDE, shape, first, end, a, b, y, add); break;
        case AU_SECOND: binary_loop(AU_SECOND, shape, first, end, a, b, y, add); break;
        case AU_GREATER: binary_loop(AU_GREATER, shape, first, end, a, b, y, add); break;
        case AU_EQUAL: binary_loop(AU_EQUAL, shape, first, end, a, b, y, add); break;
        case AU_FIRST_IF: binary_loop(AU_FIRST_IF, shape, first, end, a, b, y, add); break;
        case AU_FIRST_UNLESS: binary_loop(AU_FIRST_UNLESS, shape, first, end, a, b, y, add); break;
        }
    }
}

static void prelu(au_device *device, long count, const float *x, const float *slope, float *y) {
    unary(device, (au_unary){AU_LEAKY_RELU, *slope, 0}, count, x, y, false);
}

/* dx = dy (x > 0 ? 1 : slope), and dslope += sum of dy min(x, 0). */
static void prelu_backward(au_device *device, long count, const float *x, const float *slope, const float *dy,
                           float *dx, bool add, float *dslope) {
    long pieces = AU_CEIL_DIV(count, GRAIN_SIZE);
    float *sums = au_host_scratch(device, (size_t)pieces);
    float p = *slope;
    if (!sums) return;
#pragma omp parallel for if (count > PARALLEL_THRESHOLD)
    for (long piece = 0; piece < pieces; piece++) {
        long first = piece * GRAIN_SIZE;
        long end = AU_MIN(first + GRAIN_SIZE, count);
        float sum = 0;
        if (add) {
#pragma omp simd reduction(+ : sum)
            for (long i = first; i < end; i++) {
                sum += (x[i] > 0 ? 0 : x[i]) * dy[i];
                dx[i] += dy[i] * au_leaky_slope(x[i], p);
            }
        } else {
#pragma omp simd reduction(+ : sum)
            for (long i = first; i < end; i++) {
                sum += (x[i] > 0 ? 0 : x[i]) * dy[i];
                dx[i] = dy[i] * au_leaky_slope(x[i], p);
            }
        }
        sums[piece] = sum;
    }
    double total = 0;
    for (long piece = 0; piece < pieces; piece++) total += sums[piece];
    if (dslope) *dslope += (float)total;
}

/* y = x / (1 - rate), or 0 with probability `rate`. The draw is a hash of the key and the index, so the backward
 * pass repeats it. */
static void dropout(au_device *device, long count, uint64_t key, float rate, const float *x, float *y, bool add) {
#pragma omp parallel for if (count > PARALLEL_THRESHOLD)
    for (long first = 0; first < count; first += GRAIN_SIZE) {
        long end = AU_MIN(first + GRAIN_SIZE, count);
        EACH(y, x[i] * au_dropout_factor(key, i, rate));
    }
}

static void normal(au_device *device, long count, uint64_t key, float *y) {
#pragma omp parallel for if (count > PARALLEL_THRESHOLD)
    for (long first = 0; first < count; first += GRAIN_SIZE) {
        long end = AU_MIN(first + GRAIN_SIZE, count);
#pragma omp simd
        for (long i = first; i < end; i++) y[i] = au_normal_value(key, i);
    }
}

void FOR_SET(elementwise)(au_kernels *table) {
    table->fill = fill;
    table->unary = unary;
    table->unary_backward = unary_backward;
    table->binary = binary;
    table->prelu = prelu;
    table->prelu_backward = prelu_backward;
    table->dropout = dropout;
    table->normal = normal;
}
