/* Gathers one instruction set's kernels into the table, and picks the algorithm for each convolution. */
#include "kernels/cpu/table.h"

#include "kernels/cpu/cpu.h"
#include "kernels/ref/table.h"

/* The first three algorithms add the addend as they go. The others add to what the output holds. */
static void run_conv(au_device *device, conv_job job) {
    const au_conv *c = job.conv;
    job.product = product_for(device);
    if (suits_tall_dense(&job)) {
        tall_dense(device, &job);
    } else if (suits_few_rows_dense(&job)) {
        few_rows_dense(device, &job);
    } else if (suits_few_rows_conv(&job)) {
        few_rows_conv(device, &job);
    } else {
        if (job.addend && job.addend != job.out)
            device->kernels->copy(device, 1, (long)c->batch * c->rows_out * c->out, job.addend, 0, job.out, 0, false);
        if (!device->plain_convolution && suits_winograd(&job))
            winograd_conv(device, &job);
        else if (suits_depthwise(&job))
            depthwise_conv(&job);
        else
            direct_conv(device, &job);
    }
}

static void conv(au_device *device, const au_conv *c, const float *x, const float *w, const float *bias,
                 const float *addend, float *y) {
    run_conv(device, (conv_job){c, FORWARD, .x = x, .w = w, .bias = bias, .out = y, .addend = addend});
}

static void conv_backward_input(au_device *device, const au_conv *c, const float *dy, const float *w, float *dx,
                                bool add) {
    run_conv(device, (conv_job){c, BACKWARD_INPUT, .w = w, .y = dy, .out = dx, .addend = add ? dx : NULL});
}

static void conv_backward_weight(au_device *device, const au_conv *c, const float *x, const float *dy, float *dw,
                                 bool add) {
    run_conv(device, (conv_job){c, BACKWARD_WEIGHT, .x = x, .y = dy, .out = dw, .addend = add ? dw : NULL});
}

static bool conv_backward_adam(au_device *device, const au_conv *c, const float *x, const float *dy, au_adam_step step,
                               au_adam_slot slot) {
    conv_job job = {c, BACKWARD_WEIGHT, .x = x, .y = dy, .out = slot.weight, .slot = &slot, .step = step};
    job.product = product_for(device);
    if (suits_few_rows_dense(&job))
        few_rows_dense(device, &job);
    else if (!device->plain_convolution && suits_winograd(&job))
        winograd_conv(device, &job);
    else
        return false;
    return true;
}

/* Independent chains of multiply-adds in registers, on every thread at once; the best of several rounds. */
static double measure_peak(au_device *device) {
    enum { CHAINS = 12, STEPS = 4000000, ROUNDS = 12 };
    double best = 0;
    for (int round = 0; round < ROUNDS; round++) {
        double start = omp_get_wtime();
        double operations = 0;
#pragma omp parallel reduction(+ : operations)
        {
            /* The empty assembly hides the values and uses the results, or the compiler would drop the work. */
            vec memory[CHAINS + 1];
            vec chains[CHAINS];
            for (int i = 0; i <= CHAINS; i++) memory[i] = splat(0.5f);
            __asm__ volatile("" : "+m"(memory));
            vec factor = memory[CHAINS];
            UNROLLED for (int i = 0; i < CHAINS; i++) chains[i] = memory[i];
            for (int step = 0; step < STEPS; step++) {
                UNROLLED for (int i = 0; i < CHAINS; i++) chains[i] = chains[i] * factor + factor;
            }
            UNROLLED for (int i = 0; i < CHAINS; i++) memory[i] = chains[i];
            __asm__ volatile("" : "+m"(memory));
            operations += 2.0 * LANES * CHAINS * STEPS;
        }
        double rate = operations / (omp_get_wtime() - start);
        best = AU_MAX(best, rate);
    }
    return best;
}

void FOR_SET(table)(au_kernels *table) {
    au_ref_table(table);
    FOR_SET(elementwise)(table);
    FOR_SET(rows)(table);
    FOR_SET(norm)(table);
    FOR_SET(adam)(table);
    FOR_SET(batched_mlp)(table);
    FOR_SET(hyper)(table);
    FOR_SET(prelu_hyper)(table);
    FOR_SET(stft)(table);
    FOR_SET(indexing)(table);
    FOR_SET(matmul)(table);
    FOR_SET(softmax)(table);
    FOR_SET(swiglu)(table);
    FOR_SET(recurrent)(table);
    table->conv = conv;
    table->conv_backward_input = conv_backward_input;
    table->conv_backward_weight = conv_backward_weight;
    table->conv_backward_adam = conv_backward_adam;
    table->measure_peak = measure_peak;
}
