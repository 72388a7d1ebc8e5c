/* Batch norm, fused with its activation. Only the input and the moments are kept for the backward step. */
#include "nn/ops.h"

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
    if (dx.data)
        AU_RUN(tape->device, norm_backward, n, n->population > 0 ? sums : NULL, x->data, node->out.grad, dx.data,
               dx.add);
    return AU_OK;
}

au_tensor *au_batch_norm(au_tape *tape, au_tensor *x, au_norm_layer layer, float slope) {
    if (!x || !layer.scale || !layer.shift || !layer.running) return NULL;
    int channels = au_size(x, -1);
    if (layer.scale->count != channels || layer.shift->count != channels || layer.running->count != 2L * channels ||
        layer.scale->wants_grad != layer.shift->wants_grad) {
        return au_refuse_shapes("batch_norm", "a scale and a shift for each channel, which learn together", x,
                                layer.scale);
    }
    au_node *node = au_node_new(tape, x->shape, norm_backward, AU_INPUTS(x, layer.scale, layer.shift));
    double *sums =
        node ? node->saved = au_take(tape->engine, 2 * (size_t)channels * (sizeof(double) + sizeof(float))) : NULL;
    if (!sums) return NULL;
    float *moments = (float *)(sums + 2L * channels);
    long rows = x->count / channels;
    au_norm *n = &node->with.norm;
    *n = (au_norm){rows,   channels, tape->training ? (double)rows : 0, slope, layer.scale->data, layer.shift->data,
                   moments};
    if (tape->training) AU_RUN(tape->device, norm_sums, n, x->data, NULL, sums);
    AU_RUN(tape->device, norm_moments, n, tape->training ? sums : NULL, layer.running->data, moments);
    AU_RUN(tape->device, norm, n, x->data, node->out.data);
    return &node->out;
}
