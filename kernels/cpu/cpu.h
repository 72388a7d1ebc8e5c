/* What the files of the CPU backend share. Sums are cut into pieces by shape alone, never by thread count, so
 * that any number of threads gives the same bits. */
#ifndef AU_KERNELS_CPU_CPU_H
#define AU_KERNELS_CPU_CPU_H

#include "kernels/cpu/math.h"

#include "kernels/cpu/prefetch.h"
#include "kernels/cpu/task_queue.h"
#include "kernels/formulas.h"
#include "kernels/host.h"

#include <omp.h>

#pragma GCC diagnostic ignored "-Wunused-parameter" /* most kernels have no use for the device */

enum {
    REGISTERS = LANES == 16 ? 32 : 16, /* vector registers */
    TILE_ROWS = REGISTERS * 3 / 8,     /* the micro-kernel holds TILE_ROWS by PANEL sums in three quarters of them */
    PANEL = 2 * LANES,
    DEPTH = 256,               /* of the deepest packed panel */
    GRAIN_SIZE = 8192,         /* elements in one task of an element-wise kernel */
    PARALLEL_THRESHOLD = 32768 /* elements, below which starting threads costs more than it gains */
};

/* Block sizes follow the caches. None of them changes the order of a sum, and so no bit of a result. */

/* A packed panel takes half of the L1 cache. */
INLINE int panel_depth(void) { return (int)AU_CLAMP(au_caches.l1 / 2 / PANEL / 16 * 16, 64, DEPTH); }

/* How many units of `size` floats fill `share` of the L2 cache. */
INLINE int units_in_l2(double share, long size) { return (int)(share * (double)au_caches.l2 / (double)size); }

/* The size of each of so many even pieces, in multiples of `unit`. */
INLINE int piece_of(long total, long pieces, int unit) {
    return (int)AU_CEIL_DIV(AU_CEIL_DIV(total, pieces), unit) * unit;
}

/* The same for as few pieces as keep each within `max_size`. */
INLINE int even_piece(long total, int max_size, int unit) {
    return piece_of(total, AU_CEIL_DIV(total, max_size), unit);
}

/* A matrix in memory: element (i, j) is at[i * row + j * column]. */
typedef struct {
    const float *at;
    long row, column;
} matrix;

/* c: [m, n] (+)= a: [m, k] times b: [k, n], on the calling thread. b has a unit stride on one axis. */
#define multiply FOR_SET(multiply)
void multiply(int m, int n, int k, matrix a, matrix b, float *c, long c_row, bool add);

/* The same sums with b read in place. False, with nothing done, unless the rows are few and the panels whole. */
#define multiply_few_rows FOR_SET(multiply_few_rows)
bool multiply_few_rows(int m, int n, int k, matrix a, matrix b, float *c, long c_row, bool add);

/* The same with both factors rounded to bfloat16, and a too of a unit stride on one axis. Sums stay float32. */
#define multiply_bf16 FOR_SET(multiply_bf16)
void multiply_bf16(int m, int n, int k, matrix a, matrix b, float *c, long c_row, bool add);

INLINE __typeof__(multiply) *product_for(const au_device *device) {
    return device->precision == AU_BF16 ? multiply_bf16 : multiply;
}

/* b: [k, n <= PANEL] -> panel: [k, PANEL] */
#define pack_panel FOR_SET(pack_panel)
void pack_panel(int n, int k, matrix b, float *panel);

/* In float32, with b already packed as panels of [k, PANEL], `panel_step` apart. `ahead` may be NULL. */
#define multiply_panels FOR_SET(multiply_panels)
void multiply_panels(int m, int n, int k, matrix a, const float *panels, long panel_step, float *c, long c_row,
                     bool add, prefetcher *ahead);

/* y = conv(x, w) + bias; dx from dy and w; dw from x and dy. */
typedef enum { FORWARD, BACKWARD_INPUT, BACKWARD_WEIGHT } conv_pass;

/* One pass of a convolution reads two of (x, w, y), or their gradients, and writes the third, which is `out`. */
typedef struct {
    const au_conv *conv;
    conv_pass pass;
    const float *x, *w, *y, *bias;
    float *out;
    const float *addend;           /* what is added to, or NULL; only tall_dense takes another than `out` */
    __typeof__(multiply) *product; /* of the direct algorithm */
    const au_adam_slot *slot;      /* if set, the weights' gradient goes straight into Adam's `step` */
    au_adam_step step;
} conv_job;

/* Adam's step on `count` weights from `first`, with their gradients. */
#define adam_run FOR_SET(adam_run)
void adam_run(au_adam_step step, const au_adam_slot *slot, long first, long count, const float *gradient);

/* Each algorithm takes only the jobs that suit it. One that finds no scratch memory leaves an error in the device. */
#define suits_tall_dense FOR_SET(suits_tall_dense)
bool suits_tall_dense(const conv_job *job);
#define tall_dense FOR_SET(tall_dense)
void tall_dense(au_device *device, const conv_job *job);
#define suits_winograd FOR_SET(suits_winograd)
bool suits_winograd(const conv_job *job);
#define winograd_conv FOR_SET(winograd_conv)
void winograd_conv(au_device *device, const conv_job *job);
#define suits_few_rows_dense FOR_SET(suits_few_rows_dense)
bool suits_few_rows_dense(const conv_job *job);
#define few_rows_dense FOR_SET(few_rows_dense)
void few_rows_dense(au_device *device, const conv_job *job);
#define suits_few_rows_conv FOR_SET(suits_few_rows_conv)
bool suits_few_rows_conv(const conv_job *job);
#define few_rows_conv FOR_SET(few_rows_conv)
void few_rows_conv(au_device *device, const conv_job *job);
#define suits_depthwise FOR_SET(suits_depthwise)
bool suits_depthwise(const conv_job *job);
#define depthwise_conv FOR_SET(depthwise_conv)
void depthwise_conv(const conv_job *job);
#define direct_conv FOR_SET(direct_conv)
void direct_conv(au_device *device, const conv_job *job);

INLINE bool adds(const conv_job *job) { return job->addend != NULL; }

INLINE bool is_dense(const au_conv *c) { return !c->table.count && c->banks == 1 && c->groups == 1; }

/* Dense, in float32, and with enough rows to repay packing all of the weights once. */
INLINE bool is_tall(const conv_job *job) {
    const au_conv *c = job->conv;
    enum { MIN_TALL_ROWS = 384 };
    return is_dense(c) && job->product == multiply && (long)c->batch * c->rows_out >= MIN_TALL_ROWS;
}

/* dw: [high, wide] (+)= dy: [rows, high] transposed, times x: [rows, wide], for whole panels. */
#define tall_gradient FOR_SET(tall_gradient)
void tall_gradient(long rows, int high, int wide, matrix dy, matrix x, float *dw, long dw_row, bool add, float *cells);

/* Adds partial: [parts, count] to sums: [count], in order. It shares out the last work of a parallel region. */
static inline void add_partial_sums(int parts, long count, const float *partial, float *sums) {
    enum { RUN_OF_SUMS = 1024 };
    if (!parts) return;
#pragma omp for nowait
    for (long first = 0; first < count; first += RUN_OF_SUMS) {
        for (int part = 0; part < parts; part++)
            copy_floats(AU_MIN(RUN_OF_SUMS, count - first), partial + part * count + first, sums + first, true);
    }
}

/* The output rows that one bank serves: `rows` rows from `first_row`, in each of `items` items from `first_item`. */
typedef struct {
    int first_item, items, first_row, rows;
} bank_span;

INLINE bank_span span_of(const au_conv *c, int bank) {
    int first_row = bank * c->bank_rows;
    return (bank_span){0, c->batch, first_row, AU_MIN(c->bank_rows, c->rows_out - first_row)};
}

/* Each file's part of the table. */
void FOR_SET(elementwise)(au_kernels *table);
void FOR_SET(rows)(au_kernels *table);
void FOR_SET(norm)(au_kernels *table);
void FOR_SET(adam)(au_kernels *table);
void FOR_SET(batched_mlp)(au_kernels *table);
void FOR_SET(hyper)(au_kernels *table);
void FOR_SET(prelu_hyper)(au_kernels *table);
void FOR_SET(stft)(au_kernels *table);
void FOR_SET(indexing)(au_kernels *table);
void FOR_SET(matmul)(au_kernels *table);
void FOR_SET(softmax)(au_kernels *table);
void FOR_SET(swiglu)(au_kernels *table);
void FOR_SET(recurrent)(au_kernels *table);

#endif
