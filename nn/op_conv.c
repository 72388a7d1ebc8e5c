/* The linear layer and the convolutions: one set of kernels under several geometries. */
#define AU_NO_CALL_SITES
#include "nn/geometry.h"
#include "nn/onnx.h"

/* Whether this node's gradient is all that the weight will get, and Adam may take it at once. */
static bool may_step(au_tape *tape, const au_node *node, au_adam_step *step) {
    const au_tensor *weight = node->in[1];
    return tape->adam_step_for && tape->device->kernels->conv_backward_adam && weight->name && !weight->on_tape &&
           weight->mean && weight->requires_grad && node->differentiates[1] && !weight->grad && weight->waiting == 1 &&
           !node->shared && tape->adam_step_for(tape->context, weight, step);
}

static au_status add_weight_gradient(au_tape *tape, au_node *node) {
    au_gradient dw;
    AU_TRY(au_gradient_of(tape, node->in[1], &dw));
    if (dw.data)
        AU_RUN(tape->device, conv_backward_weight, &node->with.conv, node->in[0]->data, node->out.grad, dw.data,
               dw.add);
    return AU_OK;
}

static au_status conv_backward(au_tape *tape, au_node *node) {
    const au_conv *c = &node->with.conv;
    au_tensor *x = node->in[0];
    au_tensor *weight = node->in[1];
    au_gradient dx;
    au_adam_step step;
    float *dbias = NULL;
    bool steps = may_step(tape, node, &step);
    /* In this order a GPU's small steps lie together, before and after its library calls, and share their launches. */
    AU_TRY(au_gradient_sum_of(tape, node->in[2], &dbias));
    if (dbias) AU_RUN(tape->device, conv_backward_bias, c, node->out.grad, dbias);
    if (!steps) AU_TRY(add_weight_gradient(tape, node));
    AU_TRY(au_gradient_of(tape, x, &dx));
    if (dx.data) AU_RUN(tape->device, conv_backward_input, c, node->out.grad, weight->data, dx.data, dx.add);
    au_adam_slot slot = {weight->data, weight->mean, weight->square, NULL, weight->count};
    if (steps && AU_RUN(tape->device, conv_backward_adam, c, x->data, node->out.grad, step, slot))
        weight->version++;
    else if (steps)
        AU_TRY(add_weight_gradient(tape, node));
    return au_pass_gradient(tape, node, node->in[3]);
}

/* One bank's weights and biases in ONNX's layout, by operators, for those that depend on the graph's inputs. */
static void computed_filters_onnx(au_graph *g, const au_node *node, long results, int bank, const char **names) {
    const au_conv *c = &node->with.conv;
    const char *w = au_onnx_value(g, node->in[1]);
    if (c->panels) {
        w = AU_ONNX(g, "Reshape", w, AU_ONNX_LONGS(g, -1, c->kernel[0], c->kernel[1], c->in / c->groups));
        w = au_onnx_slice(g, w, 0, (long)bank * c->out, (bank + 1L) * c->out);
    }
    names[0] =
        AU_ONNX_WITH(g, "Transpose", AU_NAMES(w), c->panels ? AU_INTS("perm", 0, 3, 1, 2) : AU_INTS("perm", 1, 0));
    if (node->in[2]) {
        const char *biases = AU_ONNX(g, "Reshape", au_onnx_value(g, node->in[2]), AU_ONNX_LONGS(g, -1));
        names[1] = au_onnx_slice(g, biases, 0, bank * results, (bank + 1) * results);
    } else {
        names[1] = au_onnx_floats(g, AU_SHAPE((int)results), au_onnx_read(g, NULL, results));
    }
}

/* One bank's weights as [rows, channels of a group, kernel...] and its biases, with any batch norm folded in. */
static void filters_onnx(au_graph *g, const au_node *node, bool transposed, int bank, const char **names) {
    const au_conv *c = &node->with.conv;
    long reads = c->in / c->groups;
    long results = transposed ? c->in : c->out;
    long size = AU_BANK_WEIGHTS(c);
    if (au_onnx_varies(g, node->in[1]) || au_onnx_varies(g, node->in[2])) {
        computed_filters_onnx(g, node, results, bank, names);
        return;
    }
    const float *w = au_onnx_read(
        g, &(au_tensor){.count = size, .data = node->in[1]->data ? node->in[1]->data + bank * size : NULL}, size);
    const float *norm = au_onnx_following_norm(g, node);
    float *weights = au_onnx_read(g, NULL, size);
    float *bias = au_onnx_read(g, node->in[2], c->banks * results);
    names[0] = names[1] = "";
    if (!w || !weights || !bias) return;
    for (long i = 0; i < size; i++) {
        long row = i / reads / c->taps;
        long tap = i / reads % c->taps;
        long channel = i % reads;
        long result = transposed ? row / (c->out / c->groups) * reads + channel : row;
        weights[c->panels ? (row * reads + channel) * c->taps + tap : channel * c->out + row] =
            w[i] * (norm ? norm[result] : 1);
    }
    bias += bank * results;
    if (norm) {
        for (long o = 0; o < results; o++) bias[o] = bias[o] * norm[o] + norm[results + o];
    }
    names[0] = au_onnx_floats(
        g, c->panels ? AU_SHAPE(c->out, (int)reads, c->kernel[0], c->kernel[1]) : AU_SHAPE(c->in, c->out), weights);
    names[1] = au_onnx_floats(g, AU_SHAPE((int)results), bias);
}

/* ONNX wants channels first; runtimes drop the transpositions that cancel. `pads` are before and then after. */
static const char *image_onnx(au_graph *g, const au_node *node, bool transposed, int bank, const char *x,
                              const long *pads) {
    const au_conv *c = &node->with.conv;
    const char *filters[2];
    filters_onnx(g, node, transposed, bank, filters);
    x = AU_ONNX_WITH(g, "Transpose", AU_NAMES(x), AU_INTS("perm", 0, 3, 1, 2));
    x = AU_ONNX_WITH(g, transposed ? "ConvTranspose" : "Conv", AU_NAMES(x, filters[0], filters[1]),
                     AU_INT("group", c->groups), AU_INTS("strides", c->stride[0], c->stride[1]),
                     AU_INTS("dilations", c->dilation[0], c->dilation[1]),
                     AU_INTS("pads", pads[0], pads[1], pads[2], pads[3]));
    return AU_ONNX_WITH(g, "Transpose", AU_NAMES(x), AU_INTS("perm", 0, 2, 3, 1));
}

static const char *padded_onnx(au_graph *g, const au_node *node, bool transposed) {
    const au_conv *c = &node->with.conv;
    const au_tensor *unpadded = transposed ? &node->out : node->in[0];
    bool sequence = unpadded->shape.rank == 3;
    const char *x = au_onnx_value(g, node->in[0]);
    long pads[] = {c->before[0], c->before[1], c->padded[0] - c->before[0] - (sequence ? 1 : au_size(unpadded, 1)),
                   c->padded[1] - c->before[1] - au_size(unpadded, -2)};
    x = image_onnx(g, node, transposed, 0, sequence ? AU_ONNX(g, "Unsqueeze", x, AU_ONNX_LONGS(g, 1)) : x, pads);
    return sequence ? AU_ONNX(g, "Squeeze", x, AU_ONNX_LONGS(g, 1)) : x;
}

static const char *conv_onnx(au_graph *g, const au_node *node) {
    const au_conv *c = &node->with.conv;
    if (c->panels == 1) return padded_onnx(g, node, false);
    const char *x = au_onnx_value(g, node->in[0]);
    const char *parts[2];
    if (!c->panels) {
        filters_onnx(g, node, false, 0, parts);
        x = AU_ONNX(g, "Add", AU_ONNX(g, "MatMul", x, parts[0]), parts[1]);
        return node->in[3] ? AU_ONNX(g, "Add", x, au_onnx_value(g, node->in[3])) : x;
    }
    x = au_onnx_gather(g, x, &c->halo, c->in);
    for (long bank = 0, rows = (long)c->padded[0] * c->padded[1]; bank < 2; bank++) {
        const char *panels = AU_ONNX(g, "Reshape", au_onnx_slice(g, x, 1, bank * 4 * rows, (4 + bank) * rows),
                                     AU_ONNX_LONGS(g, -1, c->padded[0], c->padded[1], c->in));
        parts[bank] = AU_ONNX(g, "Reshape", image_onnx(g, node, false, (int)bank, panels, (long[4]){0}),
                              AU_ONNX_LONGS(g, -1, bank ? 1 : 4, c->size_out[0], c->size_out[1], c->out));
    }
    return AU_ONNX_WITH(g, "Concat", AU_NAMES(parts[0], parts[1]), AU_INT("axis", 1));
}

static const char *transposed_onnx(au_graph *g, const au_node *node) { return padded_onnx(g, node, true); }

static au_tensor *convolve_onto(au_tape *tape, const au_conv *c, au_tensor *x, au_tensor *weight, au_tensor *bias,
                                au_tensor *sum, au_shape shape) {
    if (bias && bias->count != (long)c->banks * c->out)
        return au_shape_error("bias", "one value for each filter", bias, weight);
    if (sum && !au_same_shape(sum->shape, shape))
        return au_shape_error("linear_add", "a sum of the result's shape", sum, weight);
    au_node *node = au_node_new(tape, shape, conv_backward, AU_INPUTS(x, weight, bias, sum));
    if (!node) return NULL;
    node->with.conv = *c;
    node->with.conv.weight_version = weight->name && !weight->on_tape ? weight->version + 1 : 0;
    node->onnx = conv_onnx;
    node->ignores_result = true;
    node->absorbs_norm = !sum;
    AU_RUN(tape->device, conv, &node->with.conv, x->data, weight->data, bias ? bias->data : NULL,
           sum ? sum->data : NULL, node->out.data);
    return &node->out;
}

static au_tensor *convolve(au_tape *tape, const au_conv *c, au_tensor *x, au_tensor *weight, au_tensor *bias,
                           au_shape shape) {
    return convolve_onto(tape, c, x, weight, bias, NULL, shape);
}

static au_tensor *linear(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, au_tensor *sum) {
    if (!x || !weight) return NULL;
    if (weight->shape.rank != 2 || au_size(weight, 1) != au_size(x, -1))
        return au_shape_error("linear", "[..., in] and [out, in]", x, weight);
    int in = au_size(x, -1);
    int out = au_size(weight, 0);
    au_conv c = au_dense_geometry((int)(x->count / in), in, out);
    au_shape shape = x->shape;
    shape.size[shape.rank - 1] = out;
    return convolve_onto(tape, &c, x, weight, bias, sum, shape);
}

au_tensor *au_linear(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias) {
    return linear(tape, x, weight, bias, NULL);
}

au_tensor *au_linear_add(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, au_tensor *sum) {
    return sum ? linear(tape, x, weight, bias, sum) : NULL;
}

au_tensor *au_cube_conv(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias, int stride) {
    if (!x || !weight) return NULL;
    int batch = au_size(x, 0);
    int edge = au_size(x, 2);
    int in = au_size(x, -1);
    int out = au_size(weight, 1);
    if (!au_same_shape(x->shape, AU_SHAPE(batch, AU_PANELS, edge, edge, in)) ||
        !au_same_shape(weight->shape, AU_SHAPE(2, out, 3, 3, in))) {
        return au_shape_error("cube_conv", "[batch, 5, edge, edge, in] and [2, out, 3, 3, in]", x, weight);
    }
    au_conv c = {.batch = batch, .in = in, .out = out, .groups = 1};
    if (au_cube_geometry(tape->engine, edge, stride, &c) != AU_OK) return NULL;
    return convolve(tape, &c, x, weight, bias, AU_SHAPE(batch, AU_PANELS, c.size_out[0], c.size_out[1], out));
}

/* A transposed convolution is the input gradient of a plain one, so the kernels trade places. */
static au_status transposed_backward(au_tape *tape, au_node *node) {
    const au_conv *c = &node->with.conv;
    au_tensor *x = node->in[0];
    au_tensor *weight = node->in[1];
    au_gradient dx;
    au_gradient dw;
    float *dbias = NULL;
    AU_TRY(au_gradient_of(tape, x, &dx));
    if (dx.data) AU_RUN(tape->device, conv, c, node->out.grad, weight->data, NULL, dx.add ? dx.data : NULL, dx.data);
    AU_TRY(au_gradient_of(tape, weight, &dw));
    if (dw.data) AU_RUN(tape->device, conv_backward_weight, c, node->out.grad, x->data, dw.data, dw.add);
    AU_TRY(au_gradient_sum_of(tape, node->in[2], &dbias));
    if (dbias) AU_RUN(tape->device, reduce, 1, (long)c->batch * c->rows_in, c->in, 1, node->out.grad, dbias, true);
    return AU_OK;
}

static au_tensor *convolve_transposed(au_tape *tape, const au_conv *c, au_tensor *x, au_tensor *weight, au_tensor *bias,
                                      au_shape shape) {
    if (bias && bias->count != c->in) return au_shape_error("bias", "one value for each output channel", bias, weight);
    au_node *node = au_node_new(tape, shape, transposed_backward, AU_INPUTS(x, weight, bias));
    if (!node) return NULL;
    node->with.conv = *c;
    node->with.conv.weight_version = weight->name && !weight->on_tape ? weight->version + 1 : 0;
    node->onnx = transposed_onnx;
    node->absorbs_norm = true;
    if (bias)
        AU_RUN(tape->device, binary, AU_SECOND, (au_broadcast){1, node->out.count / c->in, c->in, false}, NULL,
               bias->data, node->out.data, false);
    AU_RUN(tape->device, conv_backward_input, &node->with.conv, x->data, weight->data, node->out.data, bias != NULL);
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
        return au_shape_error("convolution", axes == 1 ? "3 axes each" : "4 axes each", x, weight);
    if (axes == 1) options = as_one_row(options);
    int groups = AU_MAX(options.groups, 1);
    au_conv c = {
        .batch = au_size(x, 0), .in = au_size(weight, -1) * groups, .out = au_size(weight, 0), .groups = groups};
    if (c.out % groups || au_size(x, -1) != (transposed ? c.out : c.in))
        return au_shape_error("convolution", "channels that agree with the groups", x, weight);
    int size[2] = {axes == 2 ? au_size(x, 1) : 1, au_size(x, -2)};
    int kernel[2] = {axes == 2 ? au_size(weight, 1) : 1, au_size(weight, -2)};
    if (transposed) {
        for (int i = 0; i < 2; i++) {
            size[i] = (size[i] - 1) * AU_MAX(options.stride[i], 1) + (kernel[i] - 1) * AU_MAX(options.dilation[i], 1) +
                      1 - options.before[i] - options.after[i];
        }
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
au_tensor *au_conv_transpose1d(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias,
                               au_conv_options options) {
    return image_conv(tape, 1, true, x, weight, bias, options);
}
au_tensor *au_conv_transpose2d(au_tape *tape, au_tensor *x, au_tensor *weight, au_tensor *bias,
                               au_conv_options options) {
    return image_conv(tape, 2, true, x, weight, bias, options);
}
