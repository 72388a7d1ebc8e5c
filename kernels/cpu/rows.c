/* Kernels that move rows, or sum over them. */
#include "kernels/cpu/cpu.h"

enum { COLUMNS = 256 };

static void copy(au_device *device, long rows, long width, const float *x, long x_stride, float *y, long y_stride,
                 bool add) {
    long pieces = AU_CEIL_DIV(width, GRAIN_SIZE);
#pragma omp parallel for collapse(2) if (rows * width > PARALLEL_THRESHOLD)
    for (long row = 0; row < rows; row++) {
        for (long piece = 0; piece < pieces; piece++) {
            long first = piece * GRAIN_SIZE;
            copy_floats(AU_MIN(GRAIN_SIZE, width - first), x + row * x_stride + first, y + row * y_stride + first, add);
        }
    }
}

static void gather(au_device *device, const au_index *index, int batch, int width, const float *x, float *y) {
#pragma omp parallel for collapse(2) if ((long)batch * index->count * width > PARALLEL_THRESHOLD)
    for (long item = 0; item < batch; item++) {
        for (int entry = 0; entry < index->count; entry++) {
            float *to = y + (item * index->count + entry) * width;
            if (index->source[entry] < 0)
                zero_floats(width, to);
            else
                copy_floats(width, x + (item * index->rows_in + index->source[entry]) * width, to, false);
        }
    }
}

static void scatter(au_device *device, const au_index *index, int batch, int width, const float *dy, float *dx,
                    bool add) {
#pragma omp parallel for collapse(2) if ((long)batch * index->count * width > PARALLEL_THRESHOLD)
    for (long item = 0; item < batch; item++) {
        for (int row = 0; row < index->rows_in; row++) {
            float *to = dx + (item * index->rows_in + row) * width;
            int first = index->reader_start[row];
            int end = index->reader_start[row + 1];
            if (first == end && !add) zero_floats(width, to);
            for (int i = first; i < end; i++)
                copy_floats(width, dy + (item * index->count + index->readers[i]) * width, to, add || i > first);
        }
    }
}

/* Adds `rows` rows of `width` <= COLUMNS floats to `totals`. Short float sums go into double ones, to keep the error
 * low. */
static void sum_rows(long rows, int width, const float *x, long stride, double *totals) {
    for (long first = 0; first < rows; first += 64) {
        long end = AU_MIN(first + 64, rows);
        int i = 0;
        for (; i + 4 * LANES <= width; i += 4 * LANES) {
            vec sums[4] = {{0}};
            for (long row = first; row < end; row++) {
                UNROLLED for (int v = 0; v < 4; v++) sums[v] += load(x + row * stride + i + v * LANES);
            }
            float spilled[4 * LANES];
            UNROLLED for (int v = 0; v < 4; v++) store(spilled + v * LANES, sums[v]);
#pragma omp simd
            for (int j = 0; j < 4 * LANES; j++) totals[i + j] += spilled[j];
        }
        float sums[4 * LANES];
        if (i < width) {
            for (long row = first; row < end; row++) copy_floats(width - i, x + row * stride + i, sums, row > first);
        }
        for (int j = i; j < width; j++) totals[j] += sums[j - i];
    }
}

static double sum_run(long count, const float *x) {
    double total = 0;
    long i = 0;
    while (i + LANES <= count) {
        vec sums = {0};
        for (long end = AU_MIN(i + 64L * LANES, count); i + LANES <= end; i += LANES) sums += load(x + i);
        total += sum_lanes(sums);
    }
    for (; i < count; i++) total += x[i];
    return total;
}

/* Into how many parts a sum over rows is cut, so that threads can share a tall and narrow one. */
static long count_parts(long rows, long width) {
    enum { MIN_ROWS = 64, MAX_PARTS = 32 };
    return AU_CLAMP(AU_MIN(rows * width / PARALLEL_THRESHOLD, rows / MIN_ROWS), 1, MAX_PARTS);
}

/* The sum of all the rows of x: [rows, width], where width <= COLUMNS. */
static void reduce_in_parts(au_device *device, long rows, int width, float scale, const float *x, float *y, bool add) {
    long parts = count_parts(rows, width);
    double *sums = (double *)au_host_scratch(device, (size_t)(2 * parts * width));
    if (!sums) return;
    memset(sums, 0, (size_t)(parts * width) * sizeof(double));
#pragma omp parallel for if (parts > 1)
    for (long part = 0; part < parts; part++) {
        long first = rows * part / parts;
        sum_rows(rows * (part + 1) / parts - first, width, x + first * width, width, sums + part * width);
    }
    for (long i = width; i < parts * width; i++) sums[i % width] += sums[i];
    for (int i = 0; i < width; i++) y[i] = (add ? y[i] : 0) + scale * (float)sums[i];
}

static void reduce(au_device *device, long outer, long middle, long inner, float scale, const float *x, float *y,
                   bool add) {
    bool threaded = outer * middle * inner > PARALLEL_THRESHOLD;
    if (inner == 1) {
#pragma omp parallel for if (threaded)
        for (long o = 0; o < outer; o++) y[o] = (add ? y[o] : 0) + scale * (float)sum_run(middle, x + o * middle);
        return;
    }
    if (outer == 1 && inner <= COLUMNS) { /* which would be one task below */
        reduce_in_parts(device, middle, (int)inner, scale, x, y, add);
        return;
    }
#pragma omp parallel for collapse(2) if (threaded)
    for (long o = 0; o < outer; o++) {
        for (long first = 0; first < inner; first += COLUMNS) {
            int width = (int)AU_MIN(COLUMNS, inner - first);
            double totals[COLUMNS];
            for (int i = 0; i < width; i++) totals[i] = 0;
            sum_rows(middle, width, x + o * middle * inner + first, inner, totals);
            float *to = y + o * inner + first;
            for (int i = 0; i < width; i++) to[i] = (add ? to[i] : 0) + scale * (float)totals[i];
        }
    }
}

/* A task is a block of channels over a part of one bank's positions. */
static void conv_backward_bias(au_device *device, const au_conv *c, const float *dy, float *dbias) {
    long size = (long)c->batch * c->rows_out * c->out;
    long biases = (long)c->banks * c->out;
    long parts = count_parts((long)c->batch * c->rows_out, c->out);
    double *sums = (double *)au_host_scratch(device, (size_t)(2 * parts * biases));
    if (!sums) return;
#pragma omp parallel for collapse(3) if (size > PARALLEL_THRESHOLD)
    for (long part = 0; part < parts; part++) {
        for (int bank = 0; bank < c->banks; bank++) {
            for (int first = 0; first < c->out; first += COLUMNS) {
                int width = AU_MIN(COLUMNS, c->out - first);
                double *totals =
                    memset(sums + part * biases + (long)bank * c->out + first, 0, (size_t)width * sizeof(double));
                bank_span span = span_of(c, bank);
                long positions = (long)c->batch * span.rows;
                long end = positions * (part + 1) / parts;
                for (long at = positions * part / parts, run = 0; at < end; at += run) {
                    run = span.rows == c->rows_out ? end - at : AU_MIN(end - at, span.rows - at % span.rows);
                    sum_rows(run, width,
                             dy + (at / span.rows * c->rows_out + span.first_row + at % span.rows) * c->out + first,
                             c->out, totals);
                }
            }
        }
    }
    for (long i = biases; i < parts * biases; i++) sums[i % biases] += sums[i];
    for (long i = 0; i < biases; i++) dbias[i] += (float)sums[i];
}

void FOR_SET(rows)(au_kernels *table) {
    table->copy = copy;
    table->gather = gather;
    table->scatter = scatter;
    table->reduce = reduce;
    table->conv_backward_bias = conv_backward_bias;
}
