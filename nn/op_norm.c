/* Batch norm, fused with its activation. Only the input and the moments are kept for the backward step. */
#include "nn/onnx.h"
#include "nn/ops.h"

#include <math.h>

static au_status norm_backward(au_tape *tape, au_node *node) {
    const au_norm *n = &node->with.norm;
    au_tensor *x = node->in[0];
    au_gradient dx;
    float *dscale = NULL, *dshift = NULL;
    AU_TRY(au_gradient_of(tape, x, &dx));
    AU_TRY(au_gradient_sum_of(tape, node->in[1], &dscale));
    AU_TRY(au_gradient_sum_of(tape, node->in[2], &dshift));
    double *sums = node->saved;
    AU_RUN(tape->device, norm_sums, n, x->data, node->out.grad, sums);
    if (dscale) AU_RUN(tape->device, norm_backward_affine, n, sums, dscale, dshift);
    if (dx.data && n->population > (double)n->rows)
        AU_TRY(au_all_reduce(tape->engine->process_group, tape->device, sums, 2L * n->channels, true));
    if (dx.data)
        AU_RUN(tape->device, norm_backward, n, n->population > 0 ? sums : NULL, x->data, node->out.grad, dx.data,
               dx.add);
    return AU_OK;
}

/* With its running statistics, batch norm is a factor and a shift for each channel: [2, channels]. */
static const float *as_affine(au_graph *g, const au_node *node) {
    long channels = node->with.norm.channels;
    const float *scale = au_onnx_read(g, node->in[1], channels), *shift = au_onnx_read(g, node->in[2], channels);
    float *values = au_onnx_read(g, node->in[3], 2 * channels);
    for (long c = 0; scale && shift && values && c < channels; c++) {
        float factor = (float)(scale[c] / sqrt(values[channels + c] + AU_NORM_EPSILON));
        values[channels + c] = shift[c] - values[c] * factor;
        values[c] = factor;
    }
    return values;
}

static const char *norm_onnx(au_graph *g, const au_node *node) {
    const char *x = au_onnx_value(g, node->in[0]);
    const au_node *source = au_node_of(node->in[0]);
    if (!source->absorbs_norm || au_onnx_sole_reader(g, source) != node) {
        int channels = node->with.norm.channels;
        const float *values = as_affine(g, node);
        if (!values) return x;
        x = AU_ONNX(g, "Add", AU_ONNX(g, "Mul", x, au_onnx_floats(g, AU_SHAPE(channels), values)),
                    au_onnx_floats(g, AU_SHAPE(channels), values + channels));
    }
    return au_onnx_leaky(g, x, node->with.norm.slope);
}

const float *au_onnx_following_norm(au_graph *g, const au_node *node) {
    const au_node *reader = au_onnx_sole_reader(g, node);
    return node->absorbs_norm && reader && reader->onnx == norm_onnx ? as_affine(g, reader) : NULL;
}

au_tensor *au_batch_norm(au_tape *tape, au_tensor *x, au_norm_layer layer, float slope) {
    if (!x || !layer.scale || !layer.shift || !layer.running) return NULL;
    int channels = au_size(x, -1);
    if (layer.scale->count != channels || layer.shift->count != channels || layer.running->count != 2L * channels ||
        layer.scale->requires_grad != layer.shift->requires_grad) {
        return au_shape_error("batch_norm", "a scale and a shift for each channel, which learn together", x,
                                layer.scale);
    }
    au_node *node = au_node_new(tape, x->shape, norm_backward, AU_INPUTS(x, layer.scale, layer.shift, layer.running));
    double *sums =
        node ? node->saved = au_pool_alloc(tape->engine, 2 * (size_t)channels * (sizeof(double) + sizeof(float))) : NULL;
    if (!sums) return NULL;
    node->onnx = norm_onnx;
    float *moments = (float *)(sums + 2L * channels);
    long rows = x->count / channels;
    au_norm *n = &node->with.norm;
    *n = (au_norm){rows,   channels, tape->training ? (double)rows : 0, slope, layer.scale->data, layer.shift->data,
                   moments};
    if (tape->training) AU_RUN(tape->device, norm_sums, n, x->data, NULL, sums);
    if (tape->training && tape->share.whole) {
        n->population = n->population / tape->share.count * tape->share.whole;
        if (au_all_reduce(tape->engine->process_group, tape->device, sums, 2L * channels, true) != AU_OK) return NULL;
    }
    AU_RUN(tape->device, norm_moments, n, tape->training ? sums : NULL, layer.running->data, moments);
    AU_RUN(tape->device, norm, n, x->data, node->out.data);
    return &node->out;
}
