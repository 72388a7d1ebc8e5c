/* Ops along time: hyperconvolution, and the short-time Fourier transform. */
#define AU_NO_CALL_SITES
#include "nn/onnx.h"
#include "nn/ops.h"

#include <limits.h>

static au_status hyperconv_backward(au_tape *tape, au_node *node) {
    au_gradient dx;
    au_gradient dw;
    AU_TRY(au_gradient_of(tape, node->in[0], &dx));
    if (dx.data)
        AU_RUN(tape->device, hyperconv_backward_input, &node->with.hyper, node->out.grad, node->in[1]->data, dx.data,
               dx.add);
    AU_TRY(au_gradient_of(tape, node->in[1], &dw));
    if (dw.data)
        AU_RUN(tape->device, hyperconv_backward_weight, &node->with.hyper, node->in[0]->data, node->out.grad, dw.data,
               dw.add);
    return AU_OK;
}

/* Each tap is the input, delayed and cut into stretches, times that tap's rows of the filters. */
static const char *hyperconv_onnx(au_graph *g, const au_node *node) {
    au_hyper h = node->with.hyper;
    long reads = h.depthwise ? 1 : h.in;
    const char *filters = au_onnx_value(g, node->in[1]);
    const char *y = au_onnx_slice(g, filters, 2, h.taps * reads, INT_MAX);
    for (int tap = 0; tap < h.taps; tap++) {
        const char *x = au_onnx_value(g, node->in[0]);
        long lag = AU_HYPER_LAG(h, tap);
        if (lag) x = au_onnx_slice(g, AU_ONNX(g, "Pad", x, AU_ONNX_LONGS(g, 0, lag, 0, 0, 0, 0)), 1, 0, -lag);
        x = au_onnx_reshape(g, x, AU_SHAPE(0, 0, h.stretch, h.in), 1);
        y = AU_ONNX(g, "Add", y,
                    AU_ONNX(g, h.depthwise ? "Mul" : "MatMul", x,
                            au_onnx_slice(g, filters, 2, tap * reads, (tap + 1) * reads)));
    }
    return au_onnx_reshape(g, y, node->out.shape, 1);
}

/* False, with the message set, if the shapes do not agree. */
static bool find_hyper_shape(const au_tensor *x, const au_tensor *filters, int taps, int dilation, au_hyper *shape) {
    int frames = au_size(x, 1);
    int poses = au_size(filters, 1);
    int in = au_size(x, -1);
    int out = au_size(filters, -1);
    au_hyper h = {in ? x->count / in : 0,
                  frames,
                  poses ? frames / poses : 0,
                  in,
                  out,
                  taps,
                  dilation,
                  in == out && au_size(filters, 2) == taps + 1};
    *shape = h;
    if (x->shape.rank != 3 || taps < 1 || dilation < 1 || h.stretch * poses != frames ||
        !au_same_shape(filters->shape, AU_SHAPE(au_size(x, 0), poses, (int)AU_HYPER_ROWS(h), out)))
        return au_shape_error(
            "hyperconv", "[batch, frames, in] and [batch, a divisor of frames, taps * (in or 1) + 1, out]", x, filters);
    return true;
}

au_tensor *au_hyperconv(au_tape *tape, au_tensor *x, au_tensor *filters, int taps, int dilation) {
    au_hyper h;
    if (!x || !filters || !find_hyper_shape(x, filters, taps, dilation, &h)) return NULL;
    au_node *node =
        au_node_new(tape, AU_SHAPE(au_size(x, 0), h.frames, h.out), hyperconv_backward, AU_INPUTS(x, filters));
    if (!node) return NULL;
    node->with.hyper = h;
    node->onnx = hyperconv_onnx;
    AU_RUN(tape->device, hyperconv, &h, x->data, filters->data, node->out.data);
    return &node->out;
}

static au_prelu_hyper operands_of(const au_node *node) {
    return (au_prelu_hyper){
        node->with.hyper, node->in[0]->data, node->in[1]->data, {node->in[2]->data, node->in[3]->data}};
}

/* The kernel always writes dx and dw. Where one is not wanted, that goes to memory that is then dropped. */
static au_status prelu_hyperconv_backward(au_tape *tape, au_node *node) {
    au_prelu_hyper p = operands_of(node);
    au_gradient gradients[2];
    for (int i = 0; i < 2; i++) AU_TRY(au_gradient_sum_of(tape, node->in[2 + i], &p.dslopes[i]));
    for (int i = 0; i < 2; i++) AU_TRY(au_gradient_of(tape, node->in[i], &gradients[i]));
    if (!gradients[0].data || !gradients[1].data)
        AU_NEED(node->saved =
                    au_pool_alloc(tape->engine, (size_t)(node->in[0]->count + node->in[1]->count) * sizeof(float)));
    p.y = node->out.grad;
    p.dx = gradients[0].data ? gradients[0].data : node->saved;
    p.dw = gradients[1].data ? gradients[1].data : (float *)node->saved + node->in[0]->count;
    for (int i = 0; i < 2; i++) p.add[i] = gradients[i].add;
    AU_RUN(tape->device, prelu_hyperconv_backward, &p);
    au_pool_free(tape->engine, node->saved);
    node->saved = NULL;
    return AU_OK;
}

/* The fused form serves training alone, so an export traces the three ops. */
au_tensor *au_prelu_hyperconv(au_tape *tape, au_tensor *x, au_tensor *filters, au_tensor *inner_slope,
                              au_tensor *outer_slope, int taps, int dilation) {
    enum { WIDEST_VECTOR = 16 };
    au_hyper h;
    if (!x || !filters || !inner_slope || !outer_slope || !find_hyper_shape(x, filters, taps, dilation, &h))
        return NULL;
    if (!tape->recording || !tape->device->kernels->prelu_hyperconv || !h.depthwise || taps > AU_MAX_FUSED_TAPS ||
        h.in % WIDEST_VECTOR || inner_slope->count != 1 || outer_slope->count != 1)
        return au_prelu(tape, au_hyperconv(tape, au_prelu(tape, x, inner_slope), filters, taps, dilation), outer_slope);
    au_node *node =
        au_node_new(tape, x->shape, prelu_hyperconv_backward, AU_INPUTS(x, filters, inner_slope, outer_slope));
    if (!node) return NULL;
    node->with.hyper = h;
    au_prelu_hyper p = operands_of(node);
    p.y = node->out.data;
    AU_RUN(tape->device, prelu_hyperconv, &p);
    return &node->out;
}

static au_status stft_backward(au_tape *tape, au_node *node) {
    au_gradient dx;
    AU_TRY(au_gradient_of(tape, node->in[0], &dx));
    AU_RUN(tape->device, stft_backward, &node->with.stft, node->out.grad, dx.data, dx.add);
    return AU_OK;
}

au_tensor *au_stft(au_tape *tape, au_tensor *x, int size, int hop) {
    if (!x) return NULL;
    if (x->shape.rank != 3 || size < 16 || size & (size - 1) || hop < 1)
        return au_shape_error("stft", "[batch, length, channels], and a size that is a power of 2 from 16 up", x, NULL);
    au_stft_shape s = {au_size(x, 0), au_size(x, 1), au_size(x, 2), size, hop, au_size(x, 1) / hop + 1};
    au_node *node =
        au_node_new(tape, AU_SHAPE(s.batch, s.channels, s.frames, 2, size / 2 + 1), stft_backward, AU_INPUTS(x));
    if (!node) return NULL;
    node->with.stft = s;
    AU_RUN(tape->device, stft, &s, x->data, node->out.data);
    return &node->out;
}
