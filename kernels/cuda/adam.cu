/* Adam for all parameters in one launch. The tensors are cut into pieces, and a block finds its piece's tensor in a
 * table. */
#include "kernels/cuda/launch.cuh"

#include <memory>
#include <new>

constexpr long PIECE = 16 * THREADS; /* weights for one block */

struct entry {
    au_adam_slot slot;
    long first_piece;
};

struct pieces {
    const entry *entries;
    long tensors, count;
};

/* The part of a tensor that a piece covers. */
static __device__ au_adam_slot find_piece(pieces all, long piece) {
    long low = 0;
    long high = all.tensors - 1;
    while (low < high) {
        long middle = (low + high + 1) / 2;
        if (all.entries[middle].first_piece <= piece)
            low = middle;
        else
            high = middle - 1;
    }
    au_adam_slot s = all.entries[low].slot;
    long first = (piece - all.entries[low].first_piece) * PIECE;
    long remaining = s.count - first;
    return {s.weight + first, s.mean + first, s.square + first, s.gradient + first,
            remaining < PIECE ? remaining : PIECE};
}

static __global__ void squares_kernel(pieces all, float *sums) {
    for (long piece = blockIdx.x; piece < all.count; piece += gridDim.x) {
        au_adam_slot s = find_piece(all, piece);
        float own = 0;
        for (long i = threadIdx.x; i < s.count; i += THREADS) own += s.gradient[i] * s.gradient[i];
        double sum = warp_sum(sum_over_warps(own));
        if (threadIdx.x == 0) sums[piece] = static_cast<float>(sum);
    }
}

static __global__ void adam_kernel(pieces all, au_adam_step step, const float *sum_of_squares) {
    float factor = step.clip > 0 ? au_clip_factor(step.clip, *sum_of_squares) : 1;
    for (long piece = blockIdx.x; piece < all.count; piece += gridDim.x) {
        au_adam_slot s = find_piece(all, piece);
        for (long i = threadIdx.x; i < s.count; i += THREADS)
            au_adam_element(step, factor * s.gradient[i], &s.weight[i], &s.mean[i], &s.square[i]);
    }
}

static void adam(au_device *device, au_adam_step step, int count, const au_adam_slot *slots) {
    std::unique_ptr<entry[]> entries(new (std::nothrow) entry[count]);
    if (!entries) {
        record_failure(device, "adam", "out of host memory");
        return;
    }
    long total = 0;
    for (int i = 0; i < count; i++) {
        entries[i] = {slots[i], total};
        total += ceil_div(slots[i].count, PIECE);
    }
    auto *table = static_cast<entry *>(
        reserve(device, &cuda(device)->operands, sizeof(entry) * count + sizeof(float) * (total + 1)));
    if (!table) return;
    device->kernels->upload(device, table, entries.get(), sizeof(entry) * count);
    pieces all = {table, count, total};
    auto *sums = reinterpret_cast<float *>(table + count);
    if (step.clip > 0) {
        launch(device, total, squares_kernel, all, sums);
        device->kernels->reduce(device, 1, total, 1, 1, sums, sums + total, false);
    }
    launch(device, total, adam_kernel, all, step, sums + total);
}

void add_adam_kernel(au_kernels *table) { table->adam = adam; }
