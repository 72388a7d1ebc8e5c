/* The differentiable ops. Each needs a case in the op table (nn/check/op_cases.c), or the tests fail.
 * An axis of -1 is the last. A bias may be NULL. */
#ifndef AU_NN_OPS_H
#define AU_NN_OPS_H

#include "nn/tape.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Element by element. */
au_tensor *au_affine(au_tape *tape, au_tensor *x, float scale, float shift);
au_tensor *au_relu(au_tape *tape, au_tensor *x);
au_tensor *au_leaky_relu(au_tape *tape, au_tensor *x, float slope);
au_tensor *au_prelu(au_tape *tape, au_tensor *x, au_tensor *slope); /* slope: [1] or [channels] */
au_tensor *au_tanh(au_tape *tape, au_tensor *x);
au_tensor *au_sigmoid(au_tape *tape, au_tensor *x);
au_tensor *au_softplus(au_tape *tape, au_tensor *x);
au_tensor *au_silu(au_tape *tape, au_tensor *x);
au_tensor *au_sin(au_tape *tape, au_tensor *x, float frequency, float phase); /* radians */
au_tensor *au_exp(au_tape *tape, au_tensor *x, float rate);                   /* exp(rate x) */
au_tensor *au_decibels(au_tape *tape, au_tensor *x, float floor);             /* 20 log10(max(x, floor)) */
au_tensor *au_abs(au_tape *tape, au_tensor *x);
au_tensor *au_square(au_tape *tape, au_tensor *x);
au_tensor *au_sqrt(au_tape *tape, au_tensor *x, float offset); /* of x + offset */
au_tensor *au_smooth_l1(au_tape *tape, au_tensor *x);
au_tensor *au_asin(au_tape *tape, au_tensor *x);
au_tensor *au_gelu(au_tape *tape, au_tensor *x);                        /* the exact form: x Φ(x) */
au_tensor *au_log(au_tape *tape, au_tensor *x);                         /* natural */
au_tensor *au_clamp(au_tape *tape, au_tensor *x, float min, float max); /* either may be infinite */
au_tensor *au_dropout(au_tape *tape, au_tensor *x, float rate);         /* x itself unless the tape is training */

/* Standard normal noise of x's shape, from tape->rng. Unlike dropout, it is drawn in inference too. */
au_tensor *au_randn_like(au_tape *tape, au_tensor *x);

/* With NumPy's broadcasting: shapes are aligned at their last axes, and a size of 1 stretches to the other's. */
au_tensor *au_add(au_tape *tape, au_tensor *a, au_tensor *b);
au_tensor *au_subtract(au_tape *tape, au_tensor *a, au_tensor *b);
au_tensor *au_multiply(au_tape *tape, au_tensor *a, au_tensor *b);
au_tensor *au_divide(au_tape *tape, au_tensor *a, au_tensor *b);

/* Likewise. A comparison gives 1 where it holds and 0 elsewhere, and has no gradient. */
au_tensor *au_greater(au_tape *tape, au_tensor *a, au_tensor *b);
au_tensor *au_equal(au_tape *tape, au_tensor *a, au_tensor *b);

/* a where the condition is not 0, and b elsewhere. All three broadcast. */
au_tensor *au_where(au_tape *tape, au_tensor *condition, au_tensor *a, au_tensor *b);

/* values · silu(gate + shift). A CPU computes it in one pass, and stores nothing in between.
 *
 *     values, gate: [batch, length, channels]
 *     shift:        [batch, 1, channels] */
au_tensor *au_swiglu(au_tape *tape, au_tensor *values, au_tensor *gate, au_tensor *shift);

/* Along one axis, which stays with size 1. */
au_tensor *au_sum(au_tape *tape, au_tensor *x, int axis);
au_tensor *au_mean(au_tape *tape, au_tensor *x, int axis);
au_tensor *au_max(au_tape *tape, au_tensor *x, int axis); /* of equal values, the first gets the gradient */
au_tensor *au_mean_all(au_tape *tape, au_tensor *x);      /* -> [1] */

/* The k largest values along an axis in falling order, or their indices, which au_gather takes. Of equal values the
 * first comes first. The time grows with k times the length of the axis. */
au_tensor *au_topk(au_tape *tape, au_tensor *x, int axis, int k);
au_tensor *au_topk_indices(au_tape *tape, au_tensor *x, int axis, int k);

/* Shares x's memory. One size may be -1, for whatever remains. */
au_tensor *au_reshape(au_tape *tape, au_tensor *x, au_shape shape);

/* As torch.narrow. */
au_tensor *au_slice(au_tape *tape, au_tensor *x, int axis, int first, int count);

/* Cuts x into `count` parts along an axis: equal ones, or of sizes that add up to the axis. They fill `parts`, with
 * NULL on failure, and return the first. */
au_tensor *au_chunk(au_tape *tape, au_tensor *x, int axis, int count, au_tensor **parts);
au_tensor *au_split_with_sizes(au_tape *tape, au_tensor *x, int axis, int count, const int *sizes, au_tensor **parts);

/* Joins two tensors, or any number of them, along an axis. */
au_tensor *au_concat(au_tape *tape, au_tensor *a, au_tensor *b, int axis);
au_tensor *au_cat(au_tape *tape, au_tensor *const *tensors, int count, int axis);

/* Stretches axes of size 1, and adds axes in front, to reach a shape. A size of -1 keeps x's. The result is a copy. */
au_tensor *au_expand(au_tape *tape, au_tensor *x, au_shape shape);

/* Axis i of the result is axis axes.size[i] of x: au_permute(tape, x, AU_AXES(0, 2, 1)). */
#define AU_AXES AU_SHAPE
au_tensor *au_permute(au_tape *tape, au_tensor *x, au_shape axes);

/* As torch.gather. `indices` has the shape of x, except along the axis, and the result has the shape of `indices`.
 * Indices are whole numbers from 0, in a tensor that needs no gradient. One that is out of range gives NaN.
 * For axis 1 of three,
 *
 *     y[i, j, k] = x[i, indices[i, j, k], k] */
au_tensor *au_gather(au_tape *tape, au_tensor *x, int axis, au_tensor *indices);

/* As torch.index_select: indices: [count], and y[i, j, k] = x[i, indices[j], k]. */
au_tensor *au_index_select(au_tape *tape, au_tensor *x, int axis, au_tensor *indices);

/* [batch, a, b, ...] -> [batch, b, a, ...] */
au_tensor *au_transpose(au_tape *tape, au_tensor *x);

/* [..., height, width, factor * factor * channels] -> [..., height * factor, width * factor, channels]
 * The input's last axis runs over (row in the block, column in the block, channel). */
au_tensor *au_pixel_shuffle(au_tape *tape, au_tensor *x, int factor);

/* Gnomonic padding: gives each panel a halo of cells from its neighbours.
 * x: [batch, 5, edge, edge, channels] -> [batch, 5, edge + 2, edge + 2, channels] */
au_tensor *au_cube_pad(au_tape *tape, au_tensor *x);

/* x: [..., in], weight: [out, in], bias: [out] -> [..., out] */
au_tensor *au_linear(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias);

/* sum + au_linear(x, weight, bias), in one pass. */
au_tensor *au_linear_add(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, au_tensor *sum);

/* a: [..., m, k], b: [..., k, n] -> [..., m, n]. The leading axes broadcast. */
au_tensor *au_matmul(au_tape *tape, au_tensor *a, au_tensor *b);

/* exp(x) over its sum along an axis. */
au_tensor *au_softmax(au_tape *tape, au_tensor *x, int axis);

/* Its logarithm, which stays finite where the softmax is too small for float32. */
au_tensor *au_log_softmax(au_tape *tape, au_tensor *x, int axis);

/* (x - mean) / sqrt(variance + 1e-5) along the last axis, times `scale`, plus `shift`. Both are [channels] or NULL. */
au_tensor *au_layer_norm(au_tape *tape, au_tensor *x, au_tensor *scale, au_tensor *shift);

/* The same for x: [batch, ..., channels], over all of an item's positions and each of `groups` runs of channels. */
au_tensor *au_group_norm(au_tape *tape, au_tensor *x, int groups, au_tensor *scale, au_tensor *shift);

/* As PyTorch has them, with 4 gates for an LSTM and 3 for a GRU. */
typedef struct {
    au_tensor *weight_ih, *weight_hh; /* [gates * units, in] and [gates * units, units] */
    au_tensor *bias_ih, *bias_hh;     /* [gates * units] */
} au_recurrent_layer;

/* x: [batch, length, in] -> the hidden states: [batch, length, units]. The state starts at 0. With `reverse` the layer
 * runs from the last position to the first. A bidirectional layer is au_concat of one in each direction. */
au_tensor *au_lstm(au_tape *tape, au_tensor *x, au_recurrent_layer layer, bool reverse);
au_tensor *au_gru(au_tape *tape, au_tensor *x, au_recurrent_layer layer, bool reverse);

/* Multi-head attention, without its projections. Each head takes an equal run of the channels, and gives
 *
 *     softmax(query · keyᵀ / sqrt(channels / heads) + bias) · value
 *
 *     query:      [batch, queries, channels]
 *     key:        [batch, keys, channels]
 *     value:      [batch, keys, out]
 *     bias, mask: broadcast to [batch, heads, queries, keys]; either may be NULL
 *     result:     [batch, queries, out]
 *
 * Only the keys whose mask is 1 count. A query whose keys are all masked gets zeros. */
au_tensor *au_attention(au_tape *tape, au_tensor *query, au_tensor *key, au_tensor *value, int heads, au_tensor *bias,
                        au_tensor *mask);

/* Each array is by axis: the height, and then the width. A 1-D convolution reads the first entry.
 * A stride, a dilation or a number of groups of 0 stands for 1. */
typedef struct {
    int stride[2], dilation[2];
    int before[2], after[2]; /* zero padding */
    int groups;
} au_conv_options;

/* x: [batch, length, in], weight: [out, taps, in / groups], bias: [out] -> [batch, length', out] */
au_tensor *au_conv1d(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, au_conv_options options);

/* A convolution over two axes.
 *
 *     x:      [batch, height, width, in]
 *     weight: [out, rows, columns, in / groups]
 *     bias:   [out]
 *     result: [batch, height', width', out] */
au_tensor *au_conv2d(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, au_conv_options options);

/* Transposed convolutions, which are the adjoints of those two. The padding is cut off the result.
 *
 *     weight: [in, taps, out / groups], or [in, rows, columns, out / groups] */
au_tensor *au_conv_transpose1d(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias,
                               au_conv_options options);
au_tensor *au_conv_transpose2d(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias,
                               au_conv_options options);

/* By axis, as above. A stride of 0 stands for the size. The padding lies on both sides, and is at most half the size.
 */
typedef struct {
    int size[2], stride[2], padding[2];
} au_pooling_options;

/* The largest value or the mean in each window of x: [batch, length, channels] or [batch, height, width, channels].
 * A mean counts the padding as zeros. */
au_tensor *au_max_pool1d(au_tape *tape, au_tensor *x, au_pooling_options options);
au_tensor *au_max_pool2d(au_tape *tape, au_tensor *x, au_pooling_options options);
au_tensor *au_avg_pool1d(au_tape *tape, au_tensor *x, au_pooling_options options);
au_tensor *au_avg_pool2d(au_tape *tape, au_tensor *x, au_pooling_options options);

/* Convolves each panel of a cubed sphere, reading across panel edges. The four side panels share the first filter
 * bank, and the top panel has the second.
 *
 *     x:      [batch, 5, edge, edge, in]
 *     weight: [2, out, 3, 3, in]
 *     bias:   [2, out]
 *     result: [batch, 5, edge / stride, edge / stride, out] */
au_tensor *au_cube_conv(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, int stride);

typedef struct {
    au_tensor *scale, *shift; /* [channels] */
    au_tensor *running;       /* [2, channels]: mean and variance */
} au_norm_layer;

/* Normalises each channel over all other axes, then applies a leaky ReLU: slope 1 for none, 0 for a plain ReLU. */
au_tensor *au_batch_norm(au_tape *tape, au_tensor *x, au_norm_layer layer, float slope);

/* Ghost batch norm (Hoffer et al. 2017). It cuts the batch into `parts` equal runs, and normalises each by itself. Two
 * batches that need statistics of their own can then go through the other layers together. */
au_tensor *au_ghost_batch_norm(au_tape *tape, au_tensor *x, au_norm_layer layer, float slope, int parts);

typedef struct {
    int depth, width; /* hidden layers, and units in those of the widest network */
} au_mlp_size;

/* Runs many small networks, each on its own points. au_batched_mlp in kernels/kernels.h gives the inputs' layouts.
 *
 *     result: [networks, 2, points], each network's values and then their exact Laplacians */
au_tensor *au_batched_mlp_forward(au_tape *tape, au_tensor *coordinates, au_tensor *weights, au_tensor *plan,
                                  au_mlp_size size);

/* For each network, the weighted sums of (value - target)² and of (Laplacian + value)². -> [networks] */
au_tensor *au_helmholtz_loss(au_tape *tape, au_tensor *coordinates, au_tensor *weights, au_tensor *plan,
                             au_mlp_size size, au_tensor *targets);

/* A causal convolution whose filter changes with time. Each pose serves an equal stretch of the frames.
 *
 *     x:       [batch, frames, in]
 *     filters: [batch, poses, taps * in + 1, out]
 *     result:  [batch, frames, out]
 *
 * A filter's rows run over (tap, input channel), and end with its bias. With taps + 1 rows it is depthwise. */
au_tensor *au_hyperconv(au_tape *tape, au_tensor *x, au_tensor *filters, int taps, int dilation);

/* prelu(hyperconv(prelu(x, inner_slope), filters), outer_slope). A CPU stores nothing in between. */
au_tensor *au_prelu_hyperconv(au_tape *tape, au_tensor *x, au_tensor *filters, au_tensor *inner_slope,
                              au_tensor *outer_slope, int taps, int dilation);

/* x: [batch, length, channels] -> [batch, channels, length / hop + 1, 2, size / 2 + 1], as au_stft_shape says. */
au_tensor *au_stft(au_tape *tape, au_tensor *x, int size, int hop);

#ifdef __cplusplus
}
#endif

#ifndef AU_NO_CALL_SITES
#define au_affine(...) AU_CALL_OP(au_affine, __VA_ARGS__)
#define au_relu(...) AU_CALL_OP(au_relu, __VA_ARGS__)
#define au_leaky_relu(...) AU_CALL_OP(au_leaky_relu, __VA_ARGS__)
#define au_prelu(...) AU_CALL_OP(au_prelu, __VA_ARGS__)
#define au_tanh(...) AU_CALL_OP(au_tanh, __VA_ARGS__)
#define au_sigmoid(...) AU_CALL_OP(au_sigmoid, __VA_ARGS__)
#define au_softplus(...) AU_CALL_OP(au_softplus, __VA_ARGS__)
#define au_silu(...) AU_CALL_OP(au_silu, __VA_ARGS__)
#define au_sin(...) AU_CALL_OP(au_sin, __VA_ARGS__)
#define au_exp(...) AU_CALL_OP(au_exp, __VA_ARGS__)
#define au_decibels(...) AU_CALL_OP(au_decibels, __VA_ARGS__)
#define au_abs(...) AU_CALL_OP(au_abs, __VA_ARGS__)
#define au_square(...) AU_CALL_OP(au_square, __VA_ARGS__)
#define au_sqrt(...) AU_CALL_OP(au_sqrt, __VA_ARGS__)
#define au_smooth_l1(...) AU_CALL_OP(au_smooth_l1, __VA_ARGS__)
#define au_asin(...) AU_CALL_OP(au_asin, __VA_ARGS__)
#define au_gelu(...) AU_CALL_OP(au_gelu, __VA_ARGS__)
#define au_log(...) AU_CALL_OP(au_log, __VA_ARGS__)
#define au_clamp(...) AU_CALL_OP(au_clamp, __VA_ARGS__)
#define au_dropout(...) AU_CALL_OP(au_dropout, __VA_ARGS__)
#define au_randn_like(...) AU_CALL_OP(au_randn_like, __VA_ARGS__)
#define au_add(...) AU_CALL_OP(au_add, __VA_ARGS__)
#define au_subtract(...) AU_CALL_OP(au_subtract, __VA_ARGS__)
#define au_multiply(...) AU_CALL_OP(au_multiply, __VA_ARGS__)
#define au_divide(...) AU_CALL_OP(au_divide, __VA_ARGS__)
#define au_greater(...) AU_CALL_OP(au_greater, __VA_ARGS__)
#define au_equal(...) AU_CALL_OP(au_equal, __VA_ARGS__)
#define au_where(...) AU_CALL_OP(au_where, __VA_ARGS__)
#define au_swiglu(...) AU_CALL_OP(au_swiglu, __VA_ARGS__)
#define au_sum(...) AU_CALL_OP(au_sum, __VA_ARGS__)
#define au_mean(...) AU_CALL_OP(au_mean, __VA_ARGS__)
#define au_max(...) AU_CALL_OP(au_max, __VA_ARGS__)
#define au_mean_all(...) AU_CALL_OP(au_mean_all, __VA_ARGS__)
#define au_topk(...) AU_CALL_OP(au_topk, __VA_ARGS__)
#define au_topk_indices(...) AU_CALL_OP(au_topk_indices, __VA_ARGS__)
#define au_reshape(...) AU_CALL_OP(au_reshape, __VA_ARGS__)
#define au_slice(...) AU_CALL_OP(au_slice, __VA_ARGS__)
#define au_chunk(...) AU_CALL_OP(au_chunk, __VA_ARGS__)
#define au_split_with_sizes(...) AU_CALL_OP(au_split_with_sizes, __VA_ARGS__)
#define au_concat(...) AU_CALL_OP(au_concat, __VA_ARGS__)
#define au_cat(...) AU_CALL_OP(au_cat, __VA_ARGS__)
#define au_expand(...) AU_CALL_OP(au_expand, __VA_ARGS__)
#define au_permute(...) AU_CALL_OP(au_permute, __VA_ARGS__)
#define au_gather(...) AU_CALL_OP(au_gather, __VA_ARGS__)
#define au_index_select(...) AU_CALL_OP(au_index_select, __VA_ARGS__)
#define au_transpose(...) AU_CALL_OP(au_transpose, __VA_ARGS__)
#define au_pixel_shuffle(...) AU_CALL_OP(au_pixel_shuffle, __VA_ARGS__)
#define au_cube_pad(...) AU_CALL_OP(au_cube_pad, __VA_ARGS__)
#define au_linear(...) AU_CALL_OP(au_linear, __VA_ARGS__)
#define au_linear_add(...) AU_CALL_OP(au_linear_add, __VA_ARGS__)
#define au_matmul(...) AU_CALL_OP(au_matmul, __VA_ARGS__)
#define au_softmax(...) AU_CALL_OP(au_softmax, __VA_ARGS__)
#define au_log_softmax(...) AU_CALL_OP(au_log_softmax, __VA_ARGS__)
#define au_layer_norm(...) AU_CALL_OP(au_layer_norm, __VA_ARGS__)
#define au_group_norm(...) AU_CALL_OP(au_group_norm, __VA_ARGS__)
#define au_lstm(...) AU_CALL_OP(au_lstm, __VA_ARGS__)
#define au_gru(...) AU_CALL_OP(au_gru, __VA_ARGS__)
#define au_attention(...) AU_CALL_OP(au_attention, __VA_ARGS__)
#define au_conv1d(...) AU_CALL_OP(au_conv1d, __VA_ARGS__)
#define au_conv2d(...) AU_CALL_OP(au_conv2d, __VA_ARGS__)
#define au_conv_transpose1d(...) AU_CALL_OP(au_conv_transpose1d, __VA_ARGS__)
#define au_conv_transpose2d(...) AU_CALL_OP(au_conv_transpose2d, __VA_ARGS__)
#define au_max_pool1d(...) AU_CALL_OP(au_max_pool1d, __VA_ARGS__)
#define au_max_pool2d(...) AU_CALL_OP(au_max_pool2d, __VA_ARGS__)
#define au_avg_pool1d(...) AU_CALL_OP(au_avg_pool1d, __VA_ARGS__)
#define au_avg_pool2d(...) AU_CALL_OP(au_avg_pool2d, __VA_ARGS__)
#define au_cube_conv(...) AU_CALL_OP(au_cube_conv, __VA_ARGS__)
#define au_batch_norm(...) AU_CALL_OP(au_batch_norm, __VA_ARGS__)
#define au_ghost_batch_norm(...) AU_CALL_OP(au_ghost_batch_norm, __VA_ARGS__)
#define au_batched_mlp_forward(...) AU_CALL_OP(au_batched_mlp_forward, __VA_ARGS__)
#define au_helmholtz_loss(...) AU_CALL_OP(au_helmholtz_loss, __VA_ARGS__)
#define au_hyperconv(...) AU_CALL_OP(au_hyperconv, __VA_ARGS__)
#define au_prelu_hyperconv(...) AU_CALL_OP(au_prelu_hyperconv, __VA_ARGS__)
#define au_stft(...) AU_CALL_OP(au_stft, __VA_ARGS__)
#endif

#endif
