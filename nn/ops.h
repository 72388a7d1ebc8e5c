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
au_tensor *au_prelu(au_tape *tape, au_tensor *x, au_tensor *slope); /* slope: [1] */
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
au_tensor *au_gelu(au_tape *tape, au_tensor *x);                /* the exact form: x Φ(x) */
au_tensor *au_log(au_tape *tape, au_tensor *x);                 /* natural */
au_tensor *au_dropout(au_tape *tape, au_tensor *x, float rate); /* x itself unless the tape is training */

/* With NumPy's broadcasting: shapes are aligned at their last axes, and a size of 1 stretches to the other's. */
au_tensor *au_add(au_tape *tape, au_tensor *a, au_tensor *b);
au_tensor *au_subtract(au_tape *tape, au_tensor *a, au_tensor *b);
au_tensor *au_multiply(au_tape *tape, au_tensor *a, au_tensor *b);
au_tensor *au_divide(au_tape *tape, au_tensor *a, au_tensor *b);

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

/* Shares x's memory. One size may be -1, for whatever remains. */
au_tensor *au_reshape(au_tape *tape, au_tensor *x, au_shape shape);
au_tensor *au_slice(au_tape *tape, au_tensor *x, int axis, int first, int count);
au_tensor *au_concat(au_tape *tape, au_tensor *a, au_tensor *b, int axis);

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

/* (x - mean) / sqrt(variance + 1e-5) along the last axis, times `scale`, plus `shift`. Both are [channels] or NULL. */
au_tensor *au_layer_norm(au_tape *tape, au_tensor *x, au_tensor *scale, au_tensor *shift);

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

#endif
