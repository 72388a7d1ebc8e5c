/* Adam, in one pass over the weights, the gradients and both moments. au_adam_element in kernels/formulas.h has the
 * update. With clipping, every gradient is first multiplied by min(1, clip / its norm over all tensors). */
#include "kernels/cpu/cpu.h"

static float sum_of_squares(au_device *device, const au_adam_slot *slot) {
    long pieces = AU_CEIL_DIV(slot->count, GRAIN_SIZE);
    float *sums = au_host_scratch(device, (size_t)pieces);
    if (!sums) return 0;
#pragma omp parallel for if (slot->count > PARALLEL_THRESHOLD)
    for (long piece = 0; piece < pieces; piece++) {
        long end = AU_MIN((piece + 1) * GRAIN_SIZE, slot->count);
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (long i = piece * GRAIN_SIZE; i < end; i++) sum += slot->gradient[i] * slot->gradient[i];
        sums[piece] = sum;
    }
    double total = 0;
    for (long piece = 0; piece < pieces; piece++) total += sums[piece];
    return (float)total;
}

static void update(au_adam_step step, float factor, au_adam_slot slot, long first, long end) {
#pragma omp simd
    for (long i = first; i < end; i++)
        au_adam_element(step, factor * slot.gradient[i], &slot.weight[i], &slot.mean[i], &slot.square[i]);
}

void adam_run(au_adam_step step, const au_adam_slot *slot, long first, long count, const float *gradient) {
    update(step, 1, (au_adam_slot){slot->weight + first, slot->mean + first, slot->square + first, gradient}, 0, count);
}

static void adam(au_device *device, au_adam_step step, int count, const au_adam_slot *slots) {
    double squares = 0;
    if (step.clip > 0) {
        for (int s = 0; s < count; s++) squares += sum_of_squares(device, &slots[s]);
    }
    float factor = step.clip > 0 ? au_clip_factor(step.clip, (float)squares) : 1;
    for (int s = 0; s < count; s++) {
        long size = slots[s].count;
#pragma omp parallel for if (size > GRAIN_SIZE)
        for (long first = 0; first < size; first += GRAIN_SIZE)
            update(step, factor, slots[s], first, AU_MIN(first + GRAIN_SIZE, size));
    }
}

void FOR_SET(adam)(au_kernels *table) { table->adam = adam; }
