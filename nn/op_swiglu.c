/* The gated linear unit with SiLU (Shazeer 2020), whose gate has a shift for each item. */
#define AU_NO_CALL_SITES
#include "nn/onnx.h"
#include "nn/ops.h"

static au_swiglu_operands operands_of(const au_node *node, float *y) {
    return (au_swiglu_operands){node->with.broadcast.shape, node->in[0]->data, node->in[1]->data, node->in[2]->data, y};
}

static au_status swiglu_backward(au_tape *tape, au_node *node) {
    au_swiglu_operands o = operands_of(node, node->out.grad);
    au_gradient dvalues;
    au_gradient dshift;
    AU_TRY(au_gradient_of(tape, node->in[0], &dvalues));
    o.dvalues = dvalues.data;
    o.add = dvalues.add;
    AU_RUN(tape->device, swiglu_backward, &o);
    AU_TRY(au_gradient_of(tape, node->in[2], &dshift));
    if (dshift.data)
        AU_RUN(tape->device, reduce, o.shape.outer, o.shape.middle, o.shape.inner, 1, o.y, dshift.data, dshift.add);
    return au_pass_gradient(tape, node, node->in[1]);
}

static const char *swiglu_onnx(au_graph *g, const au_node *node) {
    const char *gate = AU_ONNX(g, "Add", au_onnx_value(g, node->in[1]), au_onnx_value(g, node->in[2]));
    gate = AU_ONNX(g, "Mul", gate, AU_ONNX(g, "Sigmoid", gate));
    return AU_ONNX(g, "Mul", au_onnx_value(g, node->in[0]), gate);
}

au_tensor *au_swiglu(au_tape *tape, au_tensor *values, au_tensor *gate, au_tensor *shift) {
    if (!values || !gate || !shift) return NULL;
    au_broadcast shape = {au_size(gate, 0), au_size(gate, 1), au_size(gate, -1)};
    if (gate->shape.rank != 3 || !au_same_shape(values->shape, gate->shape))
        return au_shape_error("swiglu", "values and a gate of [batch, length, channels]", values, gate);
    if (!au_same_shape(shift->shape, AU_SHAPE(au_size(gate, 0), 1, au_size(gate, -1))))
        return au_shape_error("swiglu", "a shift of [batch, 1, channels]", shift, gate);
    if (!tape->device->kernels->swiglu) return au_multiply(tape, values, au_silu(tape, au_add(tape, gate, shift)));
    au_node *node = au_node_new(tape, gate->shape, swiglu_backward, AU_INPUTS(values, gate, shift));
    if (!node) return NULL;
    node->with.broadcast.shape = shape;
    node->onnx = swiglu_onnx;
    au_swiglu_operands o = operands_of(node, node->out.data);
    AU_RUN(tape->device, swiglu, &o);
    return &node->out;
}
