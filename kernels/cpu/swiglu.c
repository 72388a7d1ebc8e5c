/* A gated linear unit in one pass. With g = gate + shift and s = 1 / (1 + exp(-g)),
 *
 *     y = values g s,      dvalues = dy g s,      dg = dy values s (1 + g (1 - s)) */
#include "kernels/cpu/cpu.h"

enum { PIECE = 1024 }; /* elements of g that are held at a time */

/* g for `count` elements from `first`. */
INLINE void add_shift(const au_swiglu_operands *o, long first, long count, float *g) {
    long inner = o->shape.inner;
    long row = first / inner;
    const float *shift = o->shift + row / o->shape.middle * inner;
    for (long done = 0, column = first % inner, repeat = row % o->shape.middle; done < count; column = 0) {
        long run = AU_MIN(count - done, inner - column);
        const float *gate = o->gate + first + done;
#pragma omp simd
        for (long i = 0; i < run; i++) g[done + i] = gate[i] + shift[column + i];
        done += run;
        if (++repeat == o->shape.middle) {
            repeat = 0;
            shift += inner;
        }
    }
}

INLINE void run_piece(const au_swiglu_operands *o, bool backward, long first, long count) {
    float g[PIECE];
    float s[PIECE];
    const float *values = o->values + first;
    float *y = o->y + first;
    add_shift(o, first, count, g);
    if (!backward) {
#pragma omp simd
        for (long i = 0; i < count; i++) y[i] = values[i] * (g[i] * au_logistic(g[i]));
        return;
    }
#pragma omp simd
    for (long i = 0; i < count; i++) {
        s[i] = au_logistic(g[i]);
        float dy = y[i];
        y[i] = au_silu_backward(dy * values[i], g[i], s[i]);
        s[i] *= dy * g[i];
    }
    if (o->dvalues) copy_floats(count, s, o->dvalues + first, o->add);
}

static void run_pieces(const au_swiglu_operands *o, bool backward) {
    long count = o->shape.outer * o->shape.middle * o->shape.inner;
    task_queue tasks;
    fill_queue(&tasks, AU_CEIL_DIV(count, GRAIN_SIZE));
#pragma omp parallel if (count > PARALLEL_THRESHOLD)
    EACH_TASK (task, tasks) {
        long end = AU_MIN((task + 1) * GRAIN_SIZE, count);
        for (long first = task * GRAIN_SIZE; first < end; first += PIECE)
            run_piece(o, backward, first, AU_MIN(PIECE, end - first));
    }
}

static void swiglu(au_device *device, const au_swiglu_operands *o) { run_pieces(o, false); }
static void swiglu_backward(au_device *device, const au_swiglu_operands *o) { run_pieces(o, true); }

void FOR_SET(swiglu)(au_kernels *table) {
    table->swiglu = swiglu;
    table->swiglu_backward = swiglu_backward;
}
