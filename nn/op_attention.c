/* What a transformer adds to linear layers: softmax, layer norm, and what is made of them. */
#define AU_NO_CALL_SITES
#include "nn/internal/broadcast.h"
#include "nn/onnx.h"
#include "nn/ops.h"

#include <math.h>

static const float LAYER_NORM_EPSILON = 1e-5f; /* PyTorch's default */
static const float MASKED_LOGIT = -1e30f;      /* finite, so that a row of nothing else gives no NaN */

static long rows_of(const au_tensor *x) { return x->count / au_size(x, -1); }

static au_status softmax_backward(au_tape *tape, au_node *node) {
    const au_tensor *y = &node->out;
    au_gradient dx;
    AU_TRY(au_gradient_of(tape, node->in[0], &dx));
    AU_RUN(tape->device, softmax_backward, rows_of(y), au_size(y, -1), y->data, y->grad, dx.data, dx.add);
    return AU_OK;
}

static const char *softmax_onnx(au_graph *g, const au_node *node) {
    return AU_ONNX_WITH(g, "Softmax", AU_NAMES(au_onnx_value(g, node->in[0])), AU_INT("axis", -1));
}

static au_tensor *softmax_of_rows(au_tape *tape, au_tensor *x) {
    au_node *node = x ? au_node_new(tape, x->shape, softmax_backward, AU_INPUTS(x)) : NULL;
    if (!node) return NULL;
    node->onnx = softmax_onnx;
    node->ignores_values = true;
    AU_RUN(tape->device, softmax, rows_of(x), au_size(x, -1), x->data, node->out.data);
    return &node->out;
}

/* Any other axis trades places with the last, and back. */
au_tensor *au_softmax(au_tape *tape, au_tensor *x, int axis) {
    if (!au_around_axis(x, &axis, &(au_broadcast){0})) return NULL;
    int last = x->shape.rank - 1;
    if (axis == last) return softmax_of_rows(tape, x);
    au_shape swap = {x->shape.rank};
    for (int i = 0; i <= last; i++) swap.size[i] = i == axis ? last : i == last ? axis : i;
    return au_permute(tape, softmax_of_rows(tape, au_permute(tape, x, swap)), swap);
}

/* z - log(sum(exp(z))), with z = x - max(x). The result does not depend on what is subtracted, so that takes no
 * gradient. */
au_tensor *au_log_softmax(au_tape *tape, au_tensor *x, int axis) {
    au_tensor *z = au_subtract(tape, x, au_max(tape, au_detach(tape, x), axis));
    return au_subtract(tape, z, au_log(tape, au_sum(tape, au_exp(tape, z, 1), axis)));
}

static au_status standardise_backward(au_tape *tape, au_node *node) {
    const au_tensor *y = &node->out;
    au_gradient dx;
    AU_TRY(au_gradient_of(tape, node->in[0], &dx));
    AU_RUN(tape->device, standardise_backward, rows_of(y), au_size(y, -1), y->data, node->saved, y->grad, dx.data,
           dx.add);
    return AU_OK;
}

/* ONNX's operator needs a scale, which is 1 here. */
static const char *standardise_onnx(au_graph *g, const au_node *node) {
    const char *ones = AU_ONNX(g, "Expand", au_onnx_number(g, 1), AU_ONNX_LONGS(g, au_size(&node->out, -1)));
    return AU_ONNX_WITH(g, "LayerNormalization", AU_NAMES(au_onnx_value(g, node->in[0]), ones), AU_INT("axis", -1),
                        {"epsilon", -1, .real = LAYER_NORM_EPSILON});
}

static au_tensor *standardise(au_tape *tape, au_tensor *x) {
    au_node *node = x ? au_node_new(tape, x->shape, standardise_backward, AU_INPUTS(x)) : NULL;
    if (!node) return NULL;
    node->saved = au_pool_alloc(tape->engine, (size_t)rows_of(x) * sizeof(float));
    if (!node->saved) return NULL;
    node->onnx = standardise_onnx;
    node->ignores_values = true;
    AU_RUN(tape->device, standardise, rows_of(x), au_size(x, -1), LAYER_NORM_EPSILON, x->data, node->out.data,
           node->saved);
    return &node->out;
}

static au_tensor *scale_and_shift(au_tape *tape, au_tensor *x, au_tensor *scale, au_tensor *shift) {
    if (scale) x = au_multiply(tape, x, scale);
    return shift ? au_add(tape, x, shift) : x;
}

au_tensor *au_layer_norm(au_tape *tape, au_tensor *x, au_tensor *scale, au_tensor *shift) {
    return scale_and_shift(tape, standardise(tape, x), scale, shift);
}

/* Each group's values are brought together as one row, standardised, and put back. */
au_tensor *au_group_norm(au_tape *tape, au_tensor *x, int groups, au_tensor *scale, au_tensor *shift) {
    if (!x) return NULL;
    if (x->shape.rank < 2 || groups < 1 || au_size(x, -1) % groups)
        return au_shape_error("group_norm", "[batch, ..., channels], with channels that the groups divide", x, NULL);
    int batch = au_size(x, 0);
    int width = au_size(x, -1) / groups;
    au_tensor *y = au_permute(tape, au_reshape(tape, x, AU_SHAPE(batch, -1, groups, width)), AU_AXES(0, 2, 1, 3));
    y = standardise(tape, au_reshape(tape, y, AU_SHAPE(batch, groups, -1)));
    y = au_permute(tape, au_reshape(tape, y, AU_SHAPE(batch, groups, -1, width)), AU_AXES(0, 2, 1, 3));
    return scale_and_shift(tape, au_reshape(tape, y, x->shape), scale, shift);
}

/* [batch, positions, channels] -> [batch, positions, heads, channels / heads], with its axes then permuted. */
static au_tensor *split_heads(au_tape *tape, au_tensor *x, int heads, au_shape axes) {
    return au_permute(tape, au_reshape(tape, x, AU_SHAPE(au_size(x, 0), -1, heads, au_size(x, 2) / heads)), axes);
}

static bool stretches_to(const au_tensor *x, au_shape shape) {
    au_shape common;
    return !x || (au_broadcast_shape(x->shape, shape, 0, &common) && au_same_shape(common, shape));
}

au_tensor *au_attention(au_tape *tape, au_tensor *query, au_tensor *key, au_tensor *value, int heads, au_tensor *bias,
                        au_tensor *mask) {
    if (!query || !key || !value) return NULL;
    int batch = au_size(query, 0);
    int channels = au_size(query, -1);
    int out = au_size(value, -1);
    if (query->shape.rank != 3 || !au_same_shape(key->shape, AU_SHAPE(batch, au_size(key, 1), channels)))
        return au_shape_error("attention", "[batch, queries, channels] and [batch, keys, channels]", query, key);
    if (!au_same_shape(value->shape, AU_SHAPE(batch, au_size(key, 1), out)) || heads < 1 || channels % heads ||
        out % heads)
        return au_shape_error("attention", "a value for each key, and channels that the heads divide", key, value);
    au_tensor scores = {.shape = AU_SHAPE(batch, heads, au_size(query, 1), au_size(key, 1))};
    if (!stretches_to(bias, scores.shape) || !stretches_to(mask, scores.shape))
        return au_shape_error("attention", "a bias and a mask that broadcast to [batch, heads, queries, keys]",
                              stretches_to(bias, scores.shape) ? mask : bias, &scores);

    query = au_affine(tape, query, sqrtf((float)heads / (float)channels), 0);
    if (!query) return NULL;
    query = split_heads(tape, query, heads, AU_AXES(0, 2, 1, 3));
    au_tensor *logits = au_matmul(tape, query, split_heads(tape, key, heads, AU_AXES(0, 2, 3, 1)));
    if (bias) logits = au_add(tape, logits, bias);
    if (mask) logits = au_add(tape, logits, au_affine(tape, au_affine(tape, mask, -1, 1), MASKED_LOGIT, 0));
    au_tensor *weights = au_softmax(tape, logits, -1);
    if (mask) weights = au_multiply(tape, weights, mask);
    au_tensor *y = au_matmul(tape, weights, split_heads(tape, value, heads, AU_AXES(0, 2, 1, 3)));
    return au_reshape(tape, au_permute(tape, y, AU_AXES(0, 2, 1, 3)), AU_SHAPE(batch, -1, out));
}
