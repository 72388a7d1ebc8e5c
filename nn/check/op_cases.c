/* The op table. Sizes are awkward on purpose: they miss vector widths, and cross block and thread thresholds. */
#include "nn/check/ops.h"

#define RUNS(op, ...)                                                                      \
    static au_tensor *run_##op(au_tape *tape, au_tensor *const *in, const au_op_case *c) { \
        (void)c;                                                                           \
        return au_##op(tape, __VA_ARGS__);                                                 \
    }

RUNS(affine, in[0], -1.5f, 0.25f)
RUNS(relu, in[0])
RUNS(leaky_relu, in[0], 0.2f)
RUNS(prelu, in[0], in[1])
RUNS(tanh, au_affine(tape, in[0], 6, 0))
RUNS(sigmoid, au_affine(tape, in[0], 8, 0))
RUNS(softplus, au_affine(tape, in[0], 12, 0))
RUNS(silu, au_affine(tape, in[0], 5, 0))
RUNS(sin, in[0], 15, 0.5f)
RUNS(exp, in[0], 2)
RUNS(decibels, in[0], 1e-6f)
RUNS(abs, in[0])
RUNS(square, in[0])
RUNS(sqrt, in[0], 0.1f)
RUNS(smooth_l1, au_affine(tape, in[0], 2, 0))
RUNS(dropout, in[0], 0.3f)
RUNS(asin, au_affine(tape, in[0], 0.9f, 0))
RUNS(gelu, au_affine(tape, in[0], 4, 0))
RUNS(log, in[0])
RUNS(max, in[0], c->number[0])
RUNS(matmul, in[0], in[1])
RUNS(softmax, au_affine(tape, in[0], 3, 0), c->number[0])
RUNS(layer_norm, in[0], in[1], in[2])
RUNS(permute, in[0], c->axes)
RUNS(add, in[0], in[1])
RUNS(subtract, in[0], in[1])
RUNS(multiply, in[0], in[1])
RUNS(divide, in[0], in[1])
RUNS(sum, in[0], c->number[0])
RUNS(mean, in[0], c->number[0])
RUNS(mean_all, in[0])
RUNS(reshape, in[0], AU_SHAPE(5, -1))
RUNS(slice, in[0], c->number[0], c->number[1], c->number[2])
RUNS(concat, in[0], in[1], c->number[0])
RUNS(transpose, in[0])
RUNS(pixel_shuffle, in[0], c->number[0])
RUNS(cube_pad, in[0])
RUNS(linear, in[0], in[1], in[2])
RUNS(linear_add, in[0], in[1], in[2], in[3])
RUNS(hyperconv, in[0], in[1], c->number[0], c->number[1])
RUNS(prelu_hyperconv, in[0], in[1], in[2], in[3], c->number[0], c->number[1])
RUNS(swiglu, in[0], au_affine(tape, in[1], 5, 0), in[2])
RUNS(stft, in[0], c->number[0], c->number[1])
RUNS(conv1d, in[0], in[1], in[2], c->options)
RUNS(conv2d, in[0], in[1], in[2], c->options)
RUNS(conv_transpose1d, in[0], in[1], in[2], c->options)
RUNS(conv_transpose2d, in[0], in[1], in[2], c->options)
RUNS(cube_conv, in[0], in[1], in[2], c->number[0])
RUNS(ghost_batch_norm, in[0], (au_norm_layer){in[1], in[2], in[3]}, 1, c->number[0])
RUNS(batch_norm, in[0], (au_norm_layer){in[1], in[2], in[3]}, (float)c->number[0] / 10)

RUNS(clamp, in[0], -0.52f, 0.31f)
RUNS(expand, in[0], c->axes)
RUNS(cat, in, c->number[1], c->number[0])
RUNS(topk, in[0], c->number[0], c->number[1])
RUNS(log_softmax, au_affine(tape, in[0], 3, 0), c->number[0])
RUNS(group_norm, in[0], c->number[0], in[1], in[2])
RUNS(lstm, in[0], (au_recurrent_layer){in[1], in[2], in[3], in[4]}, c->number[0])
RUNS(gru, in[0], (au_recurrent_layer){in[1], in[2], in[3], in[4]}, c->number[0])
RUNS(max_pool1d, in[0], c->pooling)
RUNS(max_pool2d, in[0], c->pooling)
RUNS(avg_pool1d, in[0], c->pooling)
RUNS(avg_pool2d, in[0], c->pooling)

/* An op with no gradient of its own multiplies the first input. */
#define MULTIPLIES(op, ...)                                                                \
    static au_tensor *run_##op(au_tape *tape, au_tensor *const *in, const au_op_case *c) { \
        (void)c;                                                                           \
        return au_multiply(tape, in[0], au_##op(tape, __VA_ARGS__));                       \
    }

MULTIPLIES(randn_like, in[0])
MULTIPLIES(greater, in[1], in[2])
MULTIPLIES(equal, au_relu(tape, in[1]), au_relu(tape, in[2]))
MULTIPLIES(topk_indices, in[1], c->number[0], c->number[1])

/* The parts, joined again in another order. */
static au_tensor *run_chunk(au_tape *tape, au_tensor *const *in, const au_op_case *c) {
    au_tensor *parts[3];
    au_chunk(tape, in[0], c->number[0], 3, parts);
    return au_cat(tape, AU_INPUTS(parts[2], parts[0], parts[1]), 3, c->number[0]);
}

static au_tensor *run_split_with_sizes(au_tape *tape, au_tensor *const *in, const au_op_case *c) {
    au_tensor *parts[2];
    au_split_with_sizes(tape, in[0], c->number[0], 2, c->number + 1, parts);
    return au_concat(tape, parts[1], parts[0], c->number[0]);
}

/* Seeded whole numbers below `limit`, which repeat: indices, or with a limit of 2, a mask. */
static au_tensor *whole_numbers(au_tape *tape, au_shape shape, int limit) {
    AU_SCOPE(scope);
    float *values = au_alloc(&scope, (size_t)au_shape_count(shape), sizeof(float));
    au_rng rng = au_rng_for(0, "indices", 0);
    if (values) {
        for (long i = 0; i < au_shape_count(shape); i++) values[i] = (float)au_rng_below(&rng, limit);
    }
    return values ? au_input(tape, shape, values) : NULL;
}
RUNS(gather, in[0], c->number[0], whole_numbers(tape, c->axes, au_size(in[0], c->number[0])))
RUNS(index_select, in[0], c->number[0], whole_numbers(tape, c->axes, au_size(in[0], c->number[0])))
RUNS(where, whole_numbers(tape, c->axes, 2), in[0], in[1])
RUNS(attention, in[0], in[1], in[2], c->number[0], in[3], c->axes.rank ? whole_numbers(tape, c->axes, 2) : NULL)

/* Three networks on two sets of coordinates: the widest, a narrower one, and one that is switched off. */
static au_tensor *plan_of(au_tape *tape, const au_op_case *c) {
    return au_input(tape, AU_SHAPE(3, AU_PLAN_SIZE),
                    (float[]){(float)c->number[1], 1, 0.7f, 0.3f, 2, 0, 1.2f, 0.2f, 0, 1, 1, 1});
}
RUNS(batched_mlp_forward, in[0], in[1], plan_of(tape, c), (au_mlp_size){c->number[0], c->number[1]})
RUNS(helmholtz_loss, in[0], in[1], plan_of(tape, c), (au_mlp_size){c->number[0], c->number[1]}, in[2])

#define S(...)                                                             \
    {                                                                      \
        (int)(sizeof((int[]){__VA_ARGS__}) / sizeof(int)), { __VA_ARGS__ } \
    }
#define CASE(op, variant, ...) \
    { #op, variant, run_##op, __VA_ARGS__ }

// clang-format off
const au_op_case au_op_cases[] = {
    CASE(affine, "threaded", {S(3, 11003)}),
    CASE(relu, "small", {S(7, 13)}),
    CASE(leaky_relu, "small", {S(7, 131)}, .quick = true),
    CASE(prelu, "threaded", {S(5, 7001), S(1)}, .quick = true),
    CASE(prelu, "slope alone", {S(5, 7), S(1)}, .fixed = 1),
    CASE(tanh, "wide range", {S(9, 37)}),
    CASE(sigmoid, "wide range", {S(9, 37)}),
    CASE(softplus, "wide range", {S(9, 37)}, .quick = true),
    CASE(silu, "wide range", {S(9, 37)}),
    CASE(sin, "several turns", {S(9, 37)}),
    CASE(exp, "small", {S(9, 37)}),
    CASE(decibels, "small", {S(9, 37)}, .positive = true, .quick = true),
    CASE(abs, "one element", {S(1)}),
    CASE(square, "small", {S(17)}),
    CASE(sqrt, "small", {S(9, 37)}, .positive = true),
    CASE(smooth_l1, "both branches", {S(9, 37)}),
    CASE(asin, "small", {S(9, 37)}),
    CASE(gelu, "wide range", {S(9, 37)}),
    CASE(log, "small", {S(9, 37)}, .positive = true),
    CASE(clamp, "both bounds", {S(9, 37)}),
    CASE(prelu, "by channel", {S(3, 5, 19), S(19)}),
    CASE(randn_like, "threaded", {S(5, 7001)}),
    CASE(greater, "both stretch", {S(3, 5, 7), S(3, 1, 7), S(5, 1)}, .fixed = 6),
    CASE(equal, "row", {S(9, 37), S(9, 37), S(37)}, .fixed = 6),
    CASE(where, "same shape, threaded", {S(5, 7001), S(5, 7001)}, .axes = S(5, 7001)),
    CASE(where, "all stretch", {S(3, 1, 7), S(1)}, .axes = S(5, 7)),
    CASE(dropout, "small", {S(11, 101)}, .quick = true),
    CASE(add, "same shape", {S(3, 5, 7), S(3, 5, 7)}),
    CASE(add, "row, threaded", {S(901, 37), S(37)}, .quick = true),
    CASE(subtract, "scalar", {S(3, 5, 7), S(1)}),
    CASE(subtract, "middle repeated", {S(3, 5, 19), S(3, 1, 19)}),
    CASE(multiply, "column, threaded", {S(37, 901), S(37, 1)}),
    CASE(multiply, "middle only", {S(31, 5, 223), S(5, 1)}, .quick = true),
    CASE(divide, "same shape", {S(3, 21), S(3, 21)}, .positive = true),
    CASE(divide, "column", {S(3, 5, 7), S(3, 5, 1)}, .positive = true),
    CASE(add, "smaller first", {S(5, 1), S(3, 5, 7)}),
    CASE(subtract, "both stretch", {S(3, 1, 7), S(5, 1)}, .quick = true),
    CASE(multiply, "alternate axes", {S(2, 3, 4, 5, 3), S(2, 1, 4, 1, 3)}),
    CASE(divide, "both stretch, threaded", {S(67, 1, 1), S(1, 9, 61)}, .positive = true),
    CASE(max, "middle", {S(3, 5, 7)}, .number = {1}, .quick = true),
    CASE(max, "last", {S(11, 3)}, .number = {-1}),
    CASE(topk, "middle", {S(3, 7, 5)}, .number = {1, 3}),
    CASE(topk, "a whole sort", {S(11, 4)}, .number = {-1, 4}),
    CASE(topk_indices, "threaded", {S(131, 5), S(131, 67)}, .number = {-1, 5}, .fixed = 2),
    CASE(expand, "new and stretched axes", {S(5, 1, 7)}, .axes = S(3, -1, 4, 7)),
    CASE(max_pool1d, "padded", {S(2, 11, 5)}, .pooling = {{3}, {2}, {1}}),
    CASE(max_pool2d, "a remainder", {S(2, 5, 7, 3)}, .pooling = {{2, 3}}),
    CASE(avg_pool1d, "a remainder", {S(3, 23, 19)}, .pooling = {{4}}),
    CASE(avg_pool2d, "padded, overlapping", {S(2, 6, 7, 5)}, .pooling = {{3, 2}, {2, 1}, {1, 1}}),
    CASE(permute, "matrix", {S(33, 7)}, .axes = S(1, 0)),
    CASE(permute, "rows stay, threaded", {S(5, 31, 7, 37)}, .axes = S(0, 2, 1, 3), .quick = true),
    CASE(permute, "six axes", {S(2, 3, 1, 4, 2, 5)}, .axes = S(5, 0, 3, 2, 1, 4)),
    CASE(gather, "middle, threaded", {S(7, 5, 131)}, .number = {1}, .axes = S(7, 41, 131), .quick = true),
    CASE(gather, "last", {S(3, 9)}, .number = {-1}, .axes = S(3, 4)),
    CASE(index_select, "rows", {S(3, 5, 19)}, .number = {1}, .axes = S(11)),
    CASE(matmul, "batch", {S(3, 7, 19), S(3, 19, 21)}, .quick = true),
    CASE(matmul, "one right factor", {S(2, 3, 5, 9), S(9, 35)}),
    CASE(matmul, "both stretch", {S(2, 1, 5, 3), S(4, 3, 6)}),
    CASE(matmul, "blocks", {S(197, 13), S(2, 13, 131)}),
    CASE(matmul, "vectors", {S(5, 1, 261), S(5, 261, 1)}),
    CASE(softmax, "last", {S(13, 37)}, .number = {-1}, .quick = true),
    CASE(softmax, "first", {S(5, 3, 7)}, .number = {0}),
    CASE(softmax, "threaded", {S(131, 259)}, .number = {1}),
    CASE(log_softmax, "middle", {S(3, 7, 19)}, .number = {1}),
    CASE(group_norm, "image", {S(2, 3, 5, 12), S(12), S(12)}, .number = {3}),
    CASE(group_norm, "plain, no positions", {S(3, 38)}, .number = {2}),
    CASE(lstm, "forward", {S(3, 5, 4), S(20, 4), S(20, 5), S(20), S(20)}),
    CASE(lstm, "reverse", {S(2, 4, 3), S(76, 3), S(76, 19), S(76), S(76)}, .number = {1}),
    CASE(lstm, "one step, threaded", {S(259, 1, 2), S(68, 2), S(68, 17), S(68), S(68)}),
    CASE(gru, "forward", {S(2, 4, 3), S(57, 3), S(57, 19), S(57), S(57)}),
    CASE(gru, "reverse", {S(3, 5, 4), S(15, 4), S(15, 5), S(15), S(15)}, .number = {1}),
    CASE(layer_norm, "scale and shift", {S(3, 7, 37), S(37), S(37)}, .quick = true),
    CASE(layer_norm, "plain, threaded", {S(131, 259)}, .positive = true),
    CASE(attention, "plain", {S(2, 5, 12), S(2, 7, 12), S(2, 7, 9)}, .number = {3}),
    CASE(attention, "bias and mask", {S(2, 9, 8), S(2, 3, 8), S(2, 3, 6), S(2, 9, 3)}, .number = {2}, .axes = S(2, 1, 9, 3), .quick = true),
    CASE(sum, "middle", {S(3, 67, 259)}, .number = {1}, .quick = true),
    CASE(sum, "last", {S(37, 2)}, .number = {-1}),
    CASE(mean, "first, tall", {S(5003, 3)}, .number = {0}),
    CASE(mean, "last", {S(5, 3, 261)}, .number = {-1}, .quick = true),
    CASE(mean_all, "long", {S(7, 3001)}, .quick = true),
    CASE(reshape, "inferred size", {S(3, 5, 7)}),
    CASE(slice, "last", {S(3, 5, 23)}, .number = {-1, 4, 17}, .quick = true),
    CASE(slice, "middle", {S(3, 5, 7)}, .number = {1, 2, 2}),
    CASE(concat, "last", {S(3, 5, 7), S(3, 5, 18)}, .number = {-1}),
    CASE(concat, "first", {S(1, 9001), S(3, 9001)}, .number = {0}),
    CASE(cat, "a tree", {S(3, 2, 7), S(3, 1, 7), S(3, 5, 7), S(3, 1, 7), S(3, 3, 7)}, .number = {1, 5}),
    CASE(chunk, "last", {S(3, 5, 21)}, .number = {-1}),
    CASE(split_with_sizes, "middle", {S(3, 7, 5)}, .number = {1, 2, 5}),
    CASE(transpose, "rows", {S(2, 3, 5, 7)}),
    CASE(transpose, "elements", {S(2, 33, 5)}),
    CASE(pixel_shuffle, "cube", {S(2, 5, 3, 3, 36)}, .number = {2}, .quick = true),
    CASE(pixel_shuffle, "image by 3", {S(1, 2, 5, 18)}, .number = {3}),
    CASE(cube_pad, "edge 3", {S(2, 5, 3, 3, 11)}, .quick = true),
    CASE(cube_pad, "edge 1", {S(1, 5, 1, 1, 2)}),
    CASE(linear, "small", {S(7, 19), S(21, 19), S(21)}, .quick = true),
    CASE(linear, "one output", {S(3, 517), S(1, 517)}),
    CASE(linear, "many rows", {S(3, 301, 35), S(33, 35), S(33)}),
    CASE(linear, "tall, blocks of weights", {S(389, 288), S(160, 288), S(160)}),
    CASE(linear, "tall, in parts", {S(3, 289, 32), S(21, 32)}),
    CASE(linear, "wide", {S(13, 512), S(291, 512), S(291)}),
    CASE(linear, "few rows", {S(7, 320), S(11, 320), S(11)}, .quick = true),
    CASE(linear, "few rows, many inputs", {S(5, 2112), S(35, 2112)}),
    CASE(linear, "tall, read in place", {S(419, 96), S(80, 96)}),
    CASE(linear, "aliased output", {S(9, 10), S(512, 10), S(512)}),
    CASE(conv1d, "causal, dilated", {S(2, 41, 9), S(17, 4, 9), S(17)}, .options = {.dilation = {3}, .before = {9}}),
    CASE(conv1d, "one channel, strided", {S(3, 403, 1), S(35, 40, 1)}, .options = {.stride = {10}, .before = {30}}),
    CASE(conv1d, "groups", {S(2, 23, 12), S(9, 3, 4), S(9)}, .options = {.stride = {2}, .after = {1}, .groups = 3}),
    CASE(conv1d, "depthwise", {S(3, 29, 70), S(70, 4, 1), S(70)}, .options = {.dilation = {2}, .before = {6}, .groups = 70}),
    CASE(conv1d, "3 taps, dilated, Winograd", {S(3, 23, 80), S(48, 3, 80), S(48)}, .options = {.dilation = {4}, .before = {4}, .after = {4}}),
    CASE(conv1d, "5 taps, causal, Winograd", {S(2, 19, 16), S(32, 5, 16)}, .options = {.dilation = {3}, .before = {12}}),
    CASE(conv1d, "5 taps, Winograd", {S(3, 23, 32), S(48, 5, 32), S(48)}),
    CASE(conv1d, "many channels", {S(1, 7, 261), S(259, 2, 261)}),
    CASE(conv2d, "everything", {S(2, 9, 11, 6), S(10, 3, 2, 3), S(10)}, .options = {{2, 1}, {1, 3}, {1, 2}, {0, 1}, 2}),
    CASE(conv2d, "3x3, Winograd", {S(2, 7, 5, 48), S(32, 3, 3, 48), S(32)}, .options = {.before = {1, 1}, .after = {1, 1}}),
    CASE(conv2d, "2x5, Winograd", {S(3, 2, 14, 32), S(80, 2, 5, 32), S(80)}),
    CASE(conv2d, "2x5, many tiles, Winograd", {S(10, 2, 173, 16), S(64, 2, 5, 16), S(64)}),
    CASE(conv2d, "3x5, one row, Winograd", {S(2, 2, 21, 48), S(16, 3, 5, 48)}, .options = {.before = {1, 2}}),
    CASE(conv2d, "3x3, stride 2, Winograd", {S(2, 10, 13, 16), S(32, 3, 3, 16), S(32)}, .options = {.stride = {2, 2}, .before = {1, 0}}),
    CASE(conv2d, "many positions", {S(3, 2, 150, 3), S(5, 1, 5, 3), S(5)}),
    CASE(conv_transpose1d, "to one channel", {S(2, 13, 35), S(35, 40, 1)}, .options = {.stride = {10}, .before = {30}}),
    CASE(conv_transpose1d, "Winograd", {S(2, 13, 64), S(64, 5, 16), S(16)}),
    CASE(conv_transpose2d, "everything", {S(2, 4, 5, 6), S(6, 3, 2, 5), S(10)}, .options = {{2, 3}, {1, 2}, {1, 0}, {0, 1}, 2}),
    CASE(cube_conv, "edge 1", {S(3, 5, 1, 1, 7), S(2, 9, 3, 3, 7), S(2, 9)}, .number = {1}),
    CASE(cube_conv, "edge 3", {S(2, 5, 3, 3, 19), S(2, 21, 3, 3, 19), S(2, 21)}, .number = {1}, .quick = true),
    CASE(cube_conv, "stride 2", {S(3, 5, 4, 4, 67), S(2, 18, 3, 3, 67)}, .number = {2}, .quick = true),
    CASE(cube_conv, "edge 2, Winograd", {S(3, 5, 2, 2, 80), S(2, 48, 3, 3, 80), S(2, 48)}, .number = {1}, .quick = true),
    CASE(cube_conv, "one item, few rows", {S(1, 5, 2, 2, 64), S(2, 19, 3, 3, 64), S(2, 19)}, .number = {1}),
    CASE(cube_conv, "edge 6, Winograd", {S(1, 5, 6, 6, 16), S(2, 80, 3, 3, 16), S(2, 80)}, .number = {1}),
    CASE(cube_conv, "edge 4, stride 2, Winograd", {S(3, 5, 4, 4, 16), S(2, 48, 3, 3, 16), S(2, 48)}, .number = {2}),
    CASE(cube_conv, "edge 12, stride 2, Winograd", {S(10, 5, 12, 12, 32), S(2, 16, 3, 3, 32)}, .number = {2}),
    CASE(cube_conv, "runs of items, Winograd", {S(5, 5, 13, 13, 32), S(2, 32, 3, 3, 32)}, .number = {1}),
    CASE(batch_norm, "training", {S(3, 7, 19), S(19), S(19), S(2, 19)}, .number = {10}, .fixed = 8, .quick = true),
    CASE(batch_norm, "leaky", {S(2, 5, 3), S(3), S(3), S(2, 3)}, .number = {2}, .fixed = 8, .quick = true),
    CASE(batch_norm, "threaded", {S(1031, 37), S(37), S(37), S(2, 37)}, .number = {10}, .fixed = 8, .positive = true),
    CASE(batch_norm, "blocks of channels", {S(35, 139), S(139), S(139), S(2, 139)}, .number = {10}, .fixed = 8),
    CASE(batch_norm, "frozen", {S(9, 35), S(35), S(35), S(2, 35)}, .number = {10}, .fixed = 14),
    CASE(batch_norm, "inference", {S(3, 4, 5), S(5), S(5), S(2, 5)}, .fixed = 8, .positive = true, .inference = true),
    CASE(ghost_batch_norm, "three parts", {S(6, 5, 19), S(19), S(19), S(2, 19)}, .number = {3}, .fixed = 8),
    CASE(linear_add, "many rows", {S(2, 211, 19), S(35, 19), S(35), S(2, 211, 35)}, .quick = true),
    CASE(linear_add, "few rows", {S(2, 256), S(2, 256), S(2), S(2, 2)}),
    CASE(linear_add, "tall", {S(5, 77, 37), S(64, 37), S(64), S(5, 77, 64)}),
    CASE(hyperconv, "depthwise", {S(2, 21, 19), S(2, 3, 5, 19)}, .number = {4, 2}, .quick = true),
    CASE(hyperconv, "depthwise, long lags", {S(3, 330, 37), S(3, 30, 4, 37)}, .number = {3, 170}),
    CASE(prelu_hyperconv, "fused", {S(2, 9, 16), S(2, 3, 5, 16), S(1), S(1)}, .number = {4, 2}, .quick = true),
    /* A step in the first slope would take some of so many values across the second's kink. */
    CASE(prelu_hyperconv, "threaded, long lags", {S(3, 330, 48), S(3, 30, 4, 48), S(1), S(1)}, .number = {3, 170}, .fixed = 4),
    CASE(prelu_hyperconv, "fixed input", {S(1, 6, 16), S(1, 2, 3, 16), S(1), S(1)}, .number = {2, 1}, .fixed = 5),
    CASE(prelu_hyperconv, "as three ops", {S(2, 6, 5), S(2, 2, 3, 5), S(1), S(1)}, .number = {2, 1}),
    CASE(swiglu, "small", {S(3, 5, 7), S(3, 5, 7), S(3, 1, 7)}),
    CASE(swiglu, "threaded", {S(13, 31, 83), S(13, 31, 83), S(13, 1, 83)}),
    CASE(swiglu, "wide, fixed values", {S(2, 2, 1301), S(2, 2, 1301), S(2, 1, 1301)}, .fixed = 1),
    CASE(hyperconv, "dense", {S(2, 26, 7), S(2, 2, 22, 19)}, .number = {3, 5}, .quick = true),
    CASE(stft, "two ears", {S(2, 75, 2)}, .number = {32, 8}, .quick = true),
    CASE(stft, "longer than the signal", {S(1, 41, 3)}, .number = {128, 23}),
    CASE(batched_mlp_forward, "3 layers of 5", {S(2, 5, 37), S(3, 86)}, .number = {3, 5}, .fixed = 1),
    CASE(helmholtz_loss, "2 layers of 3", {S(2, 5, 19), S(3, 28), S(3, 19)}, .number = {2, 3}, .fixed = 5, .quick = true),
    CASE(helmholtz_loss, "too wide for a GPU's block", {S(2, 5, 5), S(3, 6553), S(3, 5)}, .number = {2, 78}, .fixed = 5),
    CASE(helmholtz_loss, "runs of points", {S(2, 5, 531), S(3, 21), S(3, 531)}, .number = {1, 4}, .fixed = 5),
};
// clang-format on

const int au_op_case_count = AU_COUNT(au_op_cases);
