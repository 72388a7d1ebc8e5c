/* Convolutions with one channel a group. There is no sum over channels, so vectors run along them:
 *
 *     y[row, c] = bias[c] + sum over taps of x[source[row, tap], c] w[c, tap]
 *
 * Each gradient is the same product with another of the three as its result. */
#include "kernels/cpu/cpu.h"

enum { MAX_TAPS = 32, WIDTH = 64 }; /* a task takes WIDTH channels, with their filters on the stack */

/* One bank's rows of one item, for `width` channels from `first`. filter: [taps, WIDTH], weights or their gradient. */
static void run_rows(const conv_job *job, long item, bank_span span, int first, int width, const float *bias,
                     float *filter) {
    const au_conv *c = job->conv;
    for (long row = span.first_row; row < span.first_row + span.rows; row++) {
        long at_y = (item * c->rows_out + row) * c->out + first;
        if (job->pass == FORWARD) {
            if (bias)
                copy_floats(width, bias, job->out + at_y, adds(job));
            else if (!adds(job))
                zero_floats(width, job->out + at_y);
        }
        for (int tap = 0; tap < c->taps; tap++) {
            int source = c->table.source[row * c->taps + tap];
            if (source < 0) continue;
            long at_x = (item * c->rows_in + source) * c->in + first;
            float *w = filter + tap * WIDTH;
            float *sums = job->pass == FORWARD ? job->out + at_y : job->pass == BACKWARD_INPUT ? job->out + at_x : w;
            const float *a = job->pass == FORWARD ? job->x + at_x : job->y + at_y;
            const float *b = job->pass == BACKWARD_WEIGHT ? job->x + at_x : w;
#pragma omp simd
            for (int i = 0; i < width; i++) sums[i] += a[i] * b[i];
        }
    }
}

static void filter_bank(const conv_job *job, int item, int bank, int first, int width) {
    const au_conv *c = job->conv;
    float filter[MAX_TAPS * WIDTH];
    const float *w = job->w + ((long)bank * c->out + first) * c->taps;
    for (int i = 0; i < width; i++) {
        for (int tap = 0; tap < c->taps; tap++) filter[tap * WIDTH + i] = w[i * c->taps + tap];
    }
    run_rows(job, item, span_of(c, bank), first, width, job->bias ? job->bias + (long)bank * c->out + first : NULL,
             filter);
}

static void weight_gradient(const conv_job *job, int bank, int first, int width) {
    const au_conv *c = job->conv;
    float filter[MAX_TAPS * WIDTH];
    zero_floats((long)c->taps * WIDTH, filter);
    bank_span span = span_of(c, bank);
    for (int item = span.first_item; item < span.first_item + span.items; item++)
        run_rows(job, item, span, first, width, NULL, filter);
    float *dw = job->out + ((long)bank * c->out + first) * c->taps;
    for (int i = 0; i < width; i++) {
        for (int tap = 0; tap < c->taps; tap++)
            dw[i * c->taps + tap] = filter[tap * WIDTH + i] + (adds(job) ? dw[i * c->taps + tap] : 0);
    }
}

bool suits_depthwise(const conv_job *job) {
    const au_conv *c = job->conv;
    return c->groups == c->in && c->groups == c->out && c->groups > 1 && c->table.count && c->taps <= MAX_TAPS;
}

void depthwise_conv(const conv_job *job) {
    const au_conv *c = job->conv;
    int blocks = AU_CEIL_DIV(c->in, WIDTH);
    int owners = job->pass == BACKWARD_WEIGHT ? c->banks : c->batch;
#pragma omp parallel for if ((long)c->batch * c->rows_out * c->out > PARALLEL_THRESHOLD)
    for (int task = 0; task < owners * blocks; task++) {
        int owner = task / blocks;
        int first = task % blocks * WIDTH;
        int width = AU_MIN(WIDTH, c->in - first);
        if (job->pass == BACKWARD_WEIGHT) {
            weight_gradient(job, owner, first, width);
            continue;
        }
        if (job->pass == BACKWARD_INPUT && !adds(job)) {
            for (long row = 0; row < c->rows_in; row++) {
                zero_floats(width, job->out + ((long)owner * c->rows_in + row) * c->in + first);
            }
        }
        for (int k = 0; k < c->banks; k++) filter_bank(job, owner, k, first, width);
    }
}
