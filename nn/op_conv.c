/* The dense layer and the convolutions: one set of kernels under several geometries. */
#include "nn/geometry.h"

static au_status conv_backward(au_tape *tape, au_node *node) {
    const au_conv *c = &node->with.conv;
    au_tensor *x = node->in[0], *weight = node->in[1];
    au_gradient dx, dw;
    float *dbias = NULL;
    AU_TRY(au_gradient_of(tape, x, &dx));
    if (dx.data) AU_RUN(tape->device, conv_backward_input, c, node->out.grad, weight->data, dx.data, dx.add);
    AU_TRY(au_gradient_of(tape, weight, &dw));
    if (dw.data) AU_RUN(tape->device, conv_backward_weight, c, x->data, node->out.grad, dw.data, dw.add);
    AU_TRY(au_gradient_sum_of(tape, node->in[2], &dbias));
    if (dbias) AU_RUN(tape->device, conv_backward_bias, c, node->out.grad, dbias);
    return au_pass_gradient(tape, node, node->in[3]);
}

static au_tensor *convolve_onto(au_tape *tape, const au_conv *c, au_tensor *x, au_tensor *weight, au_tensor *bias,
                                au_tensor *sum, au_shape shape) {
    if (bias && bias->count != (long)c->banks * c->out)
        return au_refuse_shapes("bias", "one value for each filter", bias, weight);
    if (sum && !au_same_shape(sum->shape, shape))
        return au_refuse_shapes("dense_onto", "a sum of the result's shape", sum, weight);
    au_node *node = au_node_new(tape, shape, conv_backward, AU_INPUTS(x, weight, bias, sum));
    if (!node) return NULL;
    node->with.conv = *c;
    if (sum) AU_RUN(tape->device, copy, 1, sum->count, sum->data, 0, node->out.data, 0, false);
    AU_RUN(tape->device, conv, c, x->data, weight->data, bias ? bias->data : NULL, node->out.data, sum != NULL);
    return &node->out;
}

static au_tensor *convolve(au_tape *tape, const au_conv *c, au_tensor *x, au_tensor *weight, au_tensor *bias,
                           au_shape shape) {
    return convolve_onto(tape, c, x, weight, bias, NULL, shape);
}

static au_tensor *dense(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, au_tensor *sum) {
    if (!x || !weight) return NULL;
    if (weight->shape.rank != 2 || au_size(weight, 1) != au_size(x, -1))
        return au_refuse_shapes("dense", "[..., in] and [out, in]", x, weight);
    int in = au_size(x, -1), out = au_size(weight, 0), rows = (int)(x->count / in);
    au_conv c = {.batch = 1,
                 .rows_in = rows,
                 .rows_out = rows,
                 .taps = 1,
                 .in = in,
                 .out = out,
                 .groups = 1,
                 .banks = 1,
                 .bank_rows = rows};
    au_shape shape = x->shape;
    shape.size[shape.rank - 1] = out;
    return convolve_onto(tape, &c, x, weight, bias, sum, shape);
}

au_tensor *au_dense(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias) {
    return dense(tape, x, weight, bias, NULL);
}

au_tensor *au_dense_onto(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, au_tensor *sum) {
    return sum ? dense(tape, x, weight, bias, sum) : NULL;
}

au_tensor *au_cube_conv(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, int stride) {
    if (!x || !weight) return NULL;
    int batch = au_size(x, 0), edge = au_size(x, 2), in = au_size(x, -1), out = au_size(weight, 1);
    if (!au_same_shape(x->shape, AU_SHAPE(batch, AU_PANELS, edge, edge, in)) ||
        !au_same_shape(weight->shape, AU_SHAPE(2, out, 3, 3, in))) {
        return au_refuse_shapes("cube_conv", "[batch, 5, edge, edge, in] and [2, out, 3, 3, in]", x, weight);
    }
    au_conv c = {.batch = batch, .in = in, .out = out, .groups = 1};
    if (au_cube_geometry(tape->engine, edge, stride, &c) != AU_OK) return NULL;
    return convolve(tape, &c, x, weight, bias, AU_SHAPE(batch, AU_PANELS, c.size_out[0], c.size_out[1], out));
}

/* A transposed convolution is the input gradient of a plain one, so the kernels trade places. */
static au_status transposed_backward(au_tape *tape, au_node *node) {
    const au_conv *c = &node->with.conv;
    au_tensor *x = node->in[0], *weight = node->in[1];
    au_gradient dx, dw, dbias;
    AU_TRY(au_gradient_of(tape, x, &dx));
    if (dx.data) AU_RUN(tape->device, conv, c, node->out.grad, weight->data, NULL, dx.data, dx.add);
    AU_TRY(au_gradient_of(tape, weight, &dw));
    if (dw.data) AU_RUN(tape->device, conv_backward_weight, c, node->out.grad, x->data, dw.data, dw.add);
    AU_TRY(au_gradient_of(tape, node->in[2], &dbias));
    if (dbias.data)
        AU_RUN(tape->device, reduce, 1, node->out.count / c->in, c->in, 1, node->out.grad, dbias.data, dbias.add);
    return AU_OK;
}

static au_tensor *convolve_transposed(au_tape *tape, const au_conv *c, au_tensor *x, au_tensor *weight, au_tensor *bias,
                                      au_shape shape) {
    if (bias && bias->count != c->in)
        return au_refuse_shapes("bias", "one value for each output channel", bias, weight);
    au_node *node = au_node_new(tape, shape, transposed_backward, AU_INPUTS(x, weight, bias));
    if (!node) return NULL;
    node->with.conv = *c;
    if (bias)
        AU_RUN(tape->device, binary, AU_SECOND, (au_broadcast){1, node->out.count / c->in, c->in, false}, NULL,
               bias->data, node->out.data, false);
    AU_RUN(tape->device, conv_backward_input, c, x->data, weight->data, node->out.data, bias != NULL);
    return &node->out;
}

/* A sequence is an image of one row. */
static au_conv_options as_one_row(au_conv_options o) {
    return (au_conv_options){{1, o.stride[0]}, {1, o.dilation[0]}, {0, o.before[0]}, {0, o.after[0]}, o.groups};
}

static au_tensor *image_conv(au_tape *tape, int axes, bool transposed, au_tensor *x, au_tensor *weight, au_tensor *bias,
                             au_conv_options options) {
    if (!x || !weight) return NULL;
    if (x->shape.rank != axes + 2 || weight->shape.rank != axes + 2)
        return au_refuse_shapes("convolution", axes == 1 ? "3 axes each" : "4 axes each", x, weight);
    if (axes == 1) options = as_one_row(options);
    int groups = AU_MAX(options.groups, 1);
    au_conv c = {
        .batch = au_size(x, 0), .in = au_size(weight, -1) * groups, .out = au_size(weight, 0), .groups = groups};
    if (c.out % groups || au_size(x, -1) != (transposed ? c.out : c.in))
        return au_refuse_shapes("convolution", "channels that agree with the groups", x, weight);
    int size[2] = {axes == 2 ? au_size(x, 1) : 1, au_size(x, -2)},
        kernel[2] = {axes == 2 ? au_size(weight, 1) : 1, au_size(weight, -2)};
    for (int i = 0; transposed && i < 2; i++) {
        size[i] = (size[i] - 1) * AU_MAX(options.stride[i], 1) + (kernel[i] - 1) * AU_MAX(options.dilation[i], 1) + 1 -
                  options.before[i] - options.after[i];
    }
    if (au_image_geometry(tape->engine, size, kernel, options, &c) != AU_OK) return NULL;
    const int *result = transposed ? size : c.size_out;
    int channels = transposed ? c.in : c.out;
    au_shape shape =
        axes == 2 ? AU_SHAPE(c.batch, result[0], result[1], channels) : AU_SHAPE(c.batch, result[1], channels);
    return (transposed ? convolve_transposed : convolve)(tape, &c, x, weight, bias, shape);
}

au_tensor *au_conv1d(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, au_conv_options options) {
    return image_conv(tape, 1, false, x, weight, bias, options);
}
au_tensor *au_conv2d(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, au_conv_options options) {
    return image_conv(tape, 2, false, x, weight, bias, options);
}
au_tensor *au_conv1d_transposed(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias,
                                au_conv_options options) {
    return image_conv(tape, 1, true, x, weight, bias, options);
}
au_tensor *au_conv2d_transposed(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias,
                                au_conv_options options) {
    return image_conv(tape, 2, true, x, weight, bias, options);
}
