/* Products and layers over few rows, as with a small batch. Their time goes into moving the weights, so each row of w
 * is read once, in the order of memory, and is never packed. */
#include "kernels/cpu/cpu.h"

enum { ROWS = 4, OUTPUTS = 3, MAX_ROWS = 16, WIDTH = 512, RUN = 8 };
enum { MAX_PARTS = 4, MIN_PART = 128 }; /* of the outputs, in the backward pass; outputs in one */
enum { MIN_DOT_PRODUCT = 256 };         /* terms, which repay the sum over a vector's lanes */

static bool has_few_rows(const au_conv *c) {
    return is_dense(c) && c->batch * c->rows_out <= MAX_ROWS && c->in % (4 * LANES) == 0;
}

/* y[row, out] = x[row] · w[out], for ROWS by OUTPUTS of them. Those past the ends repeat the last, and are dropped. */
INLINE void dot_products(const conv_job *job, long first_row, long first_out) {
    const au_conv *c = job->conv;
    long rows = (long)c->batch * c->rows_out;
    const float *x[ROWS];
    const float *w[OUTPUTS];
    vec sums[ROWS][OUTPUTS] = {0};
    UNROLLED for (int r = 0; r < ROWS; r++) x[r] = job->x + AU_MIN(first_row + r, rows - 1) * c->in;
    UNROLLED for (int o = 0; o < OUTPUTS; o++) w[o] = job->w + AU_MIN(first_out + o, c->out - 1) * c->in;
    const float *ahead = job->w + AU_MIN(first_out + OUTPUTS, AU_MAX(c->out - OUTPUTS, 0)) * c->in;
    for (long i = 0; i < c->in; i += LANES) {
        vec weights[OUTPUTS];
        __builtin_prefetch(ahead + (first_row % (2 * ROWS) ? c->in + i : i) * OUTPUTS / 2);
        UNROLLED for (int o = 0; o < OUTPUTS; o++) weights[o] = load(w[o] + i);
        UNROLLED for (int r = 0; r < ROWS; r++) {
            vec value = load(x[r] + i);
            UNROLLED for (int o = 0; o < OUTPUTS; o++) sums[r][o] += value * weights[o];
        }
    }
    UNROLLED for (int n = 0; n < ROWS * OUTPUTS; n++) {
        long row = first_row + n / OUTPUTS;
        long out = first_out + n % OUTPUTS;
        if (row >= rows || out >= c->out) continue;
        float start = (job->bias ? job->bias[out] : 0) + (job->addend ? job->addend[row * c->out + out] : 0);
        job->out[row * c->out + out] = start + sum_lanes(sums[n / OUTPUTS][n % OUTPUTS]);
    }
}

static void forward(const conv_job *job) {
    const au_conv *c = job->conv;
#pragma omp parallel for if ((long)c->in * c->out > PARALLEL_THRESHOLD)
    for (long out = 0; out < c->out; out += OUTPUTS) {
        for (long row = 0; row < (long)c->batch * c->rows_out; row += ROWS) dot_products(job, row, out);
    }
}

/* c: [rows, PANEL] (+)= a: [rows, k] times b: [k, PANEL]. It prefetches the same of the next RUN rows of b. */
INLINE void add_weighted_rows(int rows, int k, matrix a, matrix b, float *c, long c_row, bool add) {
    vec sums[ROWS][2];
    UNROLLED for (int n = 0; n < 2 * rows; n++) sums[n / 2][n % 2] =
        add ? load(c + n / 2 * c_row + n % 2 * LANES) : splat(0);
    for (int p = 0; p < k; p++, a.at += a.column, b.at += b.row) {
        vec right[2] = {load(b.at), load(b.at + LANES)};
        UNROLLED for (int i = 0; i < PANEL; i += CACHE_LINE)
            prefetch_address((uintptr_t)(b.at + i) + sizeof(float) * RUN * (size_t)b.row);
        UNROLLED for (int n = 0; n < 2 * rows; n++) sums[n / 2][n % 2] += a.at[n / 2 * a.row] * right[n % 2];
    }
    UNROLLED for (int n = 0; n < 2 * rows; n++) store(c + n / 2 * c_row + n % 2 * LANES, sums[n / 2][n % 2]);
}

/* A RUN of b's rows at a time, which memory gives as so many streams. */
INLINE void multiply_run(int rows, int n, int k, matrix a, matrix b, float *c, long c_row, bool add) {
    for (int j = 0; j < n; j += PANEL) add_weighted_rows(rows, k, a, (matrix){b.at + j, b.row, 1}, c + j, c_row, add);
}

bool multiply_few_rows(int m, int n, int k, matrix a, matrix b, float *c, long c_row, bool add) {
    if (m > MAX_ROWS || n % PANEL || b.column != 1) return false;
    for (int p = 0; p < k; p += RUN, a.at += RUN * a.column, b.at += RUN * b.row, add = true) {
        int deep = AU_MIN(RUN, k - p);
        long i = 0;
        for (; i + ROWS <= m; i += ROWS)
            multiply_run(ROWS, n, deep, (matrix){a.at + i * a.row, a.row, a.column}, b, c + i * c_row, c_row, add);
        if (m & 2) multiply_run(2, n, deep, (matrix){a.at + i * a.row, a.row, a.column}, b, c + i * c_row, c_row, add);
        i += m & 2;
        if (m & 1) multiply_run(1, n, deep, (matrix){a.at + i * a.row, a.row, a.column}, b, c + i * c_row, c_row, add);
    }
    return true;
}

/* A task is a run of input channels. Short rows are better read whole, so then it is also one part of the outputs:
 * those whose weights the same thread reads in the forward pass, and steps. */
static void backward_input(au_device *device, const conv_job *job) {
    const au_conv *c = job->conv;
    int rows = c->batch * c->rows_out;
    int parts = 1;
    while (c->in <= 2 * WIDTH && 2 * parts * MIN_PART <= c->out && parts < MAX_PARTS) parts *= 2;
    int width = even_piece(AU_CEIL_DIV(c->in, AU_CEIL_DIV(omp_get_max_threads(), parts)), 2 * WIDTH, PANEL);
    long size = (long)rows * c->in;
    float *partial = au_host_scratch(device, (size_t)AU_MAX((parts - 1) * size, 1));
    if (!partial) return;
#pragma omp parallel if ((long)c->in * c->out > PARALLEL_THRESHOLD)
    {
#pragma omp for collapse(2)
        for (long part = 0; part < parts; part++) {
            for (int first = 0; first < c->in; first += width) {
                long out = c->out * part / parts;
                float *dx = part ? partial + (part - 1) * size : job->out;
                multiply(rows, AU_MIN(width, c->in - first), (int)(c->out * (part + 1) / parts - out),
                         (matrix){job->y + out, c->out, 1}, (matrix){job->w + out * c->in + first, c->in, 1},
                         dx + first, c->in, !part && adds(job));
            }
        }
        add_partial_sums(parts - 1, size, partial, job->out);
    }
}

/* dw[out] (+)= sum over rows of dy[row, out] x[row], for `width` inputs from `first`. */
INLINE void add_outer_products(const conv_job *job, long out, int first, int width, float *dw, bool add) {
    const au_conv *c = job->conv;
    long rows = (long)c->batch * c->rows_out;
    for (int i = 0; i < width; i += 4 * LANES) {
        vec sums[4] = {{0}};
        UNROLLED for (int j = 0; j < 4 * LANES; j += CACHE_LINE) {
            size_t later = sizeof(float) * (size_t)(out * c->in + first + WIDTH + i + j);
            prefetch_address((uintptr_t)job->out + later);
            if (job->slot) prefetch_address((uintptr_t)job->slot->mean + later);
            if (job->slot) prefetch_address((uintptr_t)job->slot->square + later);
        }
        for (long row = 0; row < rows; row++) {
            const float *x = job->x + row * c->in + first + i;
            UNROLLED for (int v = 0; v < 4; v++) sums[v] += job->y[row * c->out + out] * load(x + v * LANES);
        }
        UNROLLED for (int v = 0; v < 4; v++)
            store(dw + i + v * LANES, add ? load(dw + i + v * LANES) + sums[v] : sums[v]);
    }
}

/* Adam takes each run of the gradient from the L1 cache. */
static void backward_weight(const conv_job *job) {
    const au_conv *c = job->conv;
#pragma omp parallel for if ((long)c->in * c->out > GRAIN_SIZE)
    for (long out = 0; out < c->out; out++) {
        for (int first = 0; first < c->in; first += WIDTH) {
            float gradient[WIDTH];
            int width = AU_MIN(WIDTH, c->in - first);
            long at = out * c->in + first;
            add_outer_products(job, out, first, width, job->slot ? gradient : job->out + at, adds(job));
            if (job->slot) adam_run(job->step, job->slot, at, width, gradient);
        }
    }
}

bool suits_few_rows_dense(const conv_job *job) {
    const au_conv *c = job->conv;
    return job->product == multiply && has_few_rows(c) && (job->pass != FORWARD || c->in >= MIN_DOT_PRODUCT);
}

void few_rows_dense(au_device *device, const conv_job *job) {
    if (job->pass == BACKWARD_INPUT)
        backward_input(device, job);
    else
        (job->pass == FORWARD ? forward : backward_weight)(job);
}

/* With the rows' taps gathered side by side, each bank is this dense layer. */
static au_conv as_dense(const au_conv *c) {
    return (au_conv){1, c->bank_rows, c->bank_rows, 1, c->taps * c->in, c->out, .groups = 1, .banks = 1};
}

bool suits_few_rows_conv(const conv_job *job) {
    const au_conv *c = job->conv;
    if (job->pass != FORWARD || job->product != multiply || !c->table.count || c->batch != 1 || c->groups != 1)
        return false;
    au_conv dense = as_dense(c);
    return has_few_rows(&dense) && dense.in >= MIN_DOT_PRODUCT;
}

void few_rows_conv(au_device *device, const conv_job *job) {
    const au_conv *c = job->conv;
    au_conv dense = as_dense(c);
    float *columns = au_host_scratch(device, (size_t)c->rows_out * (size_t)dense.in);
    if (!columns) return;
    device->kernels->gather(device, &c->table, 1, c->in, job->x, columns);
    for (int bank = 0; bank < c->banks; bank++) {
        bank_span span = span_of(c, bank);
        long first = (long)span.first_row * c->out;
        dense.rows_out = span.rows;
        forward(&(conv_job){&dense, FORWARD, .x = columns + (long)span.first_row * dense.in,
                            .w = job->w + bank * AU_BANK_WEIGHTS(c),
                            .bias = job->bias ? job->bias + (long)bank * c->out : NULL, .out = job->out + first,
                            .addend = job->addend ? job->addend + first : NULL});
    }
}
