/* Dense layers over few rows, as with a small batch. Their time goes into moving the weights, so each row of w is read
 * once, in the order of memory, and is never packed. */
#include "kernels/cpu/cpu.h"

enum { ROWS = 4, OUTPUTS = 3, MAX_ROWS = 16, WIDTH = 512, RUN = 16 };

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

/* dx[row, in] (+)= sum of dy[row, out] w[out, in] over a RUN of outputs, for ROWS rows by a PANEL of inputs. */
INLINE void add_weighted_rows(const conv_job *job, long first_row, long first_out, long in) {
    const au_conv *c = job->conv;
    long rows = (long)c->batch * c->rows_out;
    long end = AU_MIN(first_out + RUN, c->out);
    bool add = adds(job) || first_out > 0;
    const float *dy[ROWS];
    float *dx[ROWS];
    vec sums[ROWS][2];
    UNROLLED for (int r = 0; r < ROWS; r++) {
        dy[r] = job->y + AU_MIN(first_row + r, rows - 1) * c->out;
        dx[r] = job->out + AU_MIN(first_row + r, rows - 1) * c->in + in;
        UNROLLED for (int v = 0; v < 2; v++) sums[r][v] = add ? load(dx[r] + v * LANES) : splat(0);
    }
    const float *w = job->w + first_out * c->in + in;
    for (long out = first_out; out < end; out++, w += c->in) {
        UNROLLED for (int i = 0; i < PANEL; i += CACHE_LINE)
            prefetch_address((uintptr_t)(w + i) + sizeof(float) * RUN * (size_t)c->in);
        UNROLLED for (int n = 0; n < 2 * ROWS; n++) sums[n / 2][n % 2] += dy[n / 2][out] * load(w + n % 2 * LANES);
    }
    UNROLLED for (int n = 0; n < 2 * ROWS; n++) store(dx[n / 2] + n % 2 * LANES, sums[n / 2][n % 2]);
}

/* A task is a run of input channels. */
static void backward_input(const conv_job *job) {
    const au_conv *c = job->conv;
    int width = even_piece(AU_CEIL_DIV(c->in, omp_get_max_threads()), 2 * WIDTH, PANEL);
#pragma omp parallel for if ((long)c->in * c->out > PARALLEL_THRESHOLD)
    for (long first = 0; first < c->in; first += width) {
        for (long out = 0; out < c->out; out += RUN) {
            for (long in = first; in < AU_MIN(first + width, c->in); in += PANEL) {
                for (long row = 0; row < (long)c->batch * c->rows_out; row += ROWS)
                    add_weighted_rows(job, row, out, in);
            }
        }
    }
}

/* dw[out] (+)= sum over rows of dy[row, out] x[row], for `width` inputs from `first`. */
INLINE void add_outer_products(const conv_job *job, long out, int first, int width, float *dw, bool add) {
    const au_conv *c = job->conv;
    long rows = (long)c->batch * c->rows_out;
    for (int i = 0; i < width; i += 4 * LANES) {
        vec sums[4] = {{0}};
        long later = AU_MIN(out * c->in + first + WIDTH + i, (long)c->in * c->out - 4 * LANES);
        UNROLLED for (int j = 0; j < 4 * LANES; j += CACHE_LINE) {
            __builtin_prefetch(job->out + later + j, 0, 2);
            if (job->slot) __builtin_prefetch(job->slot->mean + later + j, 0, 2);
            if (job->slot) __builtin_prefetch(job->slot->square + later + j, 0, 2);
        }
        for (long row = 0; row < rows; row++) {
            const float *x = job->x + row * c->in + first + i;
            UNROLLED for (int v = 0; v < 4; v++) sums[v] += job->y[row * c->out + out] * load(x + v * LANES);
        }
        UNROLLED for (int v = 0; v < 4; v++)
            store(dw + i + v * LANES, add ? load(dw + i + v * LANES) + sums[v] : sums[v]);
    }
}

/* Adam takes each run of the gradient from the first-level cache. */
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

bool few_rows_dense(const conv_job *job) {
    const au_conv *c = job->conv;
    if (job->product != multiply || !has_few_rows(c) || (job->pass == FORWARD && c->in < 256)) return false;
    (job->pass == FORWARD ? forward : job->pass == BACKWARD_INPUT ? backward_input : backward_weight)(job);
    return true;
}
