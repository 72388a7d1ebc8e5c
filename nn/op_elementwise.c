/* Ops of one tensor, element by element. Their formulas are in kernels/formulas.h. */
#define AU_NO_CALL_SITES
#include "nn/internal/node.h"
#include "nn/onnx.h"
#include "nn/ops.h"

#include <math.h>

static au_status unary_backward(au_tape *tape, au_node *node) {
    const float *dy = node->out.grad;
    au_gradient dx;
    AU_TRY(au_gradient_in_place(tape, node, node->in[0], &dx));
    /* An affine op's input may have been freed, and its slope is the same for any. */
    const float *x = node->ignores_values ? dy : node->in[0]->data;
    AU_RUN(tape->device, unary_backward, node->with.unary, node->out.count, x, dy, dx.data, dx.add);
    return AU_OK;
}

static const char *affine_onnx(au_graph *g, const char *x, float scale, float shift) {
    if (scale != 1) x = AU_ONNX(g, "Mul", x, au_onnx_number(g, scale));
    return shift != 0 ? AU_ONNX(g, "Add", x, au_onnx_number(g, shift)) : x;
}

static const char *clip_onnx(au_graph *g, const char *x, float min, float max) {
    return AU_ONNX(g, "Clip", x, au_onnx_number(g, min), au_onnx_number(g, max));
}

static const char *unary_onnx(au_graph *g, const au_node *node) {
    const char *x = au_onnx_value(g, node->in[0]);
    au_unary f = node->with.unary;
    switch (f.op) {
    case AU_AFFINE: return affine_onnx(g, x, f.p, f.q);
    case AU_LEAKY_RELU: return au_onnx_leaky(g, x, f.p);
    case AU_TANH_OF: return AU_ONNX(g, "Tanh", x);
    case AU_SIGMOID: return AU_ONNX(g, "Sigmoid", x);
    case AU_SOFTPLUS: return AU_ONNX(g, "Softplus", x);
    case AU_SILU: return AU_ONNX(g, "Mul", x, AU_ONNX(g, "Sigmoid", x));
    case AU_SINE: return AU_ONNX(g, "Sin", affine_onnx(g, x, f.p, f.q));
    case AU_EXPONENTIAL: return AU_ONNX(g, "Exp", affine_onnx(g, x, f.p, 0));
    case AU_DECIBELS:
        return affine_onnx(g, AU_ONNX(g, "Log", AU_ONNX(g, "Max", x, au_onnx_number(g, f.p))), 20 / (float)M_LN10, 0);
    case AU_ABS: return AU_ONNX(g, "Abs", x);
    case AU_SQUARE: return AU_ONNX(g, "Mul", x, x);
    case AU_SQRT: return AU_ONNX(g, "Sqrt", affine_onnx(g, x, 1, f.p));
    case AU_SMOOTH_L1:
        return AU_ONNX(g, "Mul", clip_onnx(g, x, -1, 1),
                       AU_ONNX(g, "Sub", x, affine_onnx(g, clip_onnx(g, x, -1, 1), 0.5f, 0)));
    case AU_ARCSINE: return AU_ONNX(g, "Asin", clip_onnx(g, x, -1, 1));
    case AU_GELU:
        return AU_ONNX(g, "Mul", x,
                       affine_onnx(g, AU_ONNX(g, "Erf", affine_onnx(g, x, (float)M_SQRT1_2, 0)), 0.5f, 0.5f));
    case AU_LOGARITHM: return AU_ONNX(g, "Log", x);
    case AU_CLAMPED: return clip_onnx(g, x, f.p, f.q);
    case AU_UNARY_OPS: break; /* there is no default, so that the compiler names an op that is missing here */
    }
    return au_onnx_refuse(g, "an element-wise op has no ONNX form; add one to unary_onnx");
}

static au_tensor *unary(au_tape *tape, au_tensor *x, au_unary_op op, float p, float q) {
    au_node *node = x ? au_node_new(tape, x->shape, unary_backward, AU_INPUTS(x)) : NULL;
    if (!node) return NULL;
    node->with.unary = (au_unary){op, p, q};
    node->onnx = unary_onnx;
    node->ignores_values = op == AU_AFFINE;
    node->ignores_result = true;
    AU_RUN(tape->device, unary, node->with.unary, x->count, x->data, node->out.data, false);
    return &node->out;
}

au_tensor *au_affine(au_tape *tape, au_tensor *x, float scale, float shift) {
    return unary(tape, x, AU_AFFINE, scale, shift);
}
au_tensor *au_relu(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_LEAKY_RELU, 0, 0); }
au_tensor *au_leaky_relu(au_tape *tape, au_tensor *x, float slope) { return unary(tape, x, AU_LEAKY_RELU, slope, 0); }
au_tensor *au_tanh(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_TANH_OF, 0, 0); }
au_tensor *au_sigmoid(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_SIGMOID, 0, 0); }
au_tensor *au_softplus(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_SOFTPLUS, 0, 0); }
au_tensor *au_silu(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_SILU, 0, 0); }
au_tensor *au_sin(au_tape *tape, au_tensor *x, float frequency, float phase) {
    return unary(tape, x, AU_SINE, frequency, phase);
}
au_tensor *au_exp(au_tape *tape, au_tensor *x, float rate) { return unary(tape, x, AU_EXPONENTIAL, rate, 0); }
au_tensor *au_decibels(au_tape *tape, au_tensor *x, float floor) { return unary(tape, x, AU_DECIBELS, floor, 0); }
au_tensor *au_abs(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_ABS, 0, 0); }
au_tensor *au_square(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_SQUARE, 0, 0); }
au_tensor *au_sqrt(au_tape *tape, au_tensor *x, float offset) { return unary(tape, x, AU_SQRT, offset, 0); }
au_tensor *au_smooth_l1(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_SMOOTH_L1, 0, 0); }
au_tensor *au_gelu(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_GELU, 0, 0); }
au_tensor *au_log(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_LOGARITHM, 0, 0); }
au_tensor *au_asin(au_tape *tape, au_tensor *x) { return unary(tape, x, AU_ARCSINE, 0, 0); }

au_tensor *au_clamp(au_tape *tape, au_tensor *x, float min, float max) {
    if (min <= max) return unary(tape, x, AU_CLAMPED, min, max);
    au_set_error("clamp: found the bounds %g and %g, expected the lower one first", min, max);
    return au_tape_fail(tape);
}

static au_status prelu_backward(au_tape *tape, au_node *node) {
    au_tensor *x = node->in[0];
    au_tensor *slope = node->in[1];
    au_gradient dx;
    float *dy = node->out.grad;
    float *dslope = NULL;
    AU_TRY(au_gradient_sum_of(tape, slope, &dslope)); /* first, so that dx adds to it if they are one tensor */
    AU_TRY(au_gradient_in_place(tape, node, x, &dx));
    /* If only the slope learns, dx goes over dy, which nothing reads again. */
    AU_RUN(tape->device, prelu_backward, x->count, x->data, slope->data, dy, dx.data ? dx.data : dy, dx.add, dslope);
    return AU_OK;
}

static const char *prelu_onnx(au_graph *g, const au_node *node) {
    return AU_ONNX(g, "PRelu", au_onnx_value(g, node->in[0]), au_onnx_value(g, node->in[1]));
}

au_tensor *au_prelu(au_tape *tape, au_tensor *x, au_tensor *slope) {
    if (!x || !slope) return NULL;
    if (slope->count != 1) {
        if (!au_same_shape(slope->shape, AU_SHAPE(au_size(x, -1))))
            return au_shape_error("prelu", "[..., channels], and one slope or [channels]", x, slope);
        au_tensor *negative = au_multiply(tape, au_clamp(tape, x, -INFINITY, 0), slope);
        return au_add(tape, au_relu(tape, x), negative);
    }
    au_node *node = au_node_new(tape, x->shape, prelu_backward, AU_INPUTS(x, slope));
    if (!node) return NULL;
    node->onnx = prelu_onnx;
    AU_RUN(tape->device, prelu, x->count, x->data, slope->data, node->out.data);
    return &node->out;
}
