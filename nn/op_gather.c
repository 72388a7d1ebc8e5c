/* Ops that pick elements along an axis: by given indices, or the largest. The gradient goes back to where each came
 * from. */
#define AU_NO_CALL_SITES
#include "nn/internal/graph.h"
#include "nn/ops.h"

enum { MAX_INDEX = 1 << 24 }; /* float32 holds every whole number up to here */

static au_status scatter_gradient(au_tape *tape, const au_node *node, const float *indices) {
    float *dx = NULL;
    AU_TRY(au_gradient_sum_of(tape, node->in[0], &dx));
    AU_RUN(tape->device, scatter_elements, node->with.gather, node->out.grad, indices, dx);
    return AU_OK;
}

/* A node for a result that has `count` along the axis. */
static au_node *new_gather(au_tape *tape, au_tensor *x, int axis, int count, au_tensor *indices,
                           au_status (*backward)(au_tape *, au_node *)) {
    au_broadcast view;
    if (!au_around_axis(x, &axis, &view)) return NULL;
    if (view.middle > MAX_INDEX || (indices && indices->requires_grad)) {
        au_shape_error("gather", "an axis of at most 2^24, and indices that need no gradient", x, indices);
        return NULL;
    }
    au_shape shape = x->shape;
    shape.size[axis] = count;
    au_node *node = au_node_new(tape, shape, backward, AU_INPUTS(x, indices));
    if (node) node->with.gather = (au_gather_shape){view.outer, view.middle, view.inner, count, false, axis};
    return node;
}

static au_status gather_backward(au_tape *tape, au_node *node) {
    return scatter_gradient(tape, node, node->in[1]->data);
}

static const char *gather_onnx(au_graph *g, const au_node *node) {
    const char *indices = au_onnx_cast(g, au_onnx_value(g, node->in[1]), AU_ONNX_INT64);
    return AU_ONNX_WITH(g, node->with.gather.shared ? "Gather" : "GatherElements",
                        AU_NAMES(au_onnx_value(g, node->in[0]), indices), AU_INT("axis", node->with.gather.axis));
}

static au_tensor *run_gather(au_tape *tape, au_node *node, bool shared) {
    node->with.gather.shared = shared;
    node->onnx = gather_onnx;
    AU_RUN(tape->device, gather_elements, node->with.gather, node->in[0]->data, node->in[1]->data, node->out.data);
    return &node->out;
}

au_tensor *au_gather(au_tape *tape, au_tensor *x, int axis, au_tensor *indices) {
    if (!indices || !au_around_axis(x, &axis, &(au_broadcast){0})) return NULL;
    au_shape expected = x->shape;
    expected.size[axis] = indices->shape.size[axis];
    if (!au_same_shape(indices->shape, expected))
        return au_shape_error("gather", "indices of the tensor's shape, but for the axis", x, indices);
    au_node *node = new_gather(tape, x, axis, expected.size[axis], indices, gather_backward);
    return node ? run_gather(tape, node, false) : NULL;
}

au_tensor *au_index_select(au_tape *tape, au_tensor *x, int axis, au_tensor *indices) {
    if (!x || !indices) return NULL;
    if (indices->shape.rank != 1) return au_shape_error("index_select", "indices of one axis", x, indices);
    au_node *node = new_gather(tape, x, axis, (int)indices->count, indices, gather_backward);
    return node ? run_gather(tape, node, true) : NULL;
}

static au_status max_backward(au_tape *tape, au_node *node) { return scatter_gradient(tape, node, node->saved); }

static const char *max_onnx(au_graph *g, const au_node *node) {
    return AU_ONNX_WITH(g, "ReduceMax", AU_NAMES(au_onnx_value(g, node->in[0])),
                        AU_INTS("axes", node->with.gather.axis));
}

/* A gather at the indices of the largest values, which are saved for the backward step. */
au_tensor *au_max(au_tape *tape, au_tensor *x, int axis) {
    au_node *node = new_gather(tape, x, axis, 1, NULL, max_backward);
    if (!node) return NULL;
    node->saved = au_pool_alloc(tape->engine, (size_t)node->out.count * sizeof(float));
    if (!node->saved) return NULL;
    node->onnx = max_onnx;
    node->ignores_values = true;
    au_gather_shape s = node->with.gather;
    AU_RUN(tape->device, argmax, s.outer, s.middle, s.inner, x->data, node->saved);
    AU_RUN(tape->device, gather_elements, s, x->data, node->saved, node->out.data);
    return &node->out;
}

static const char *topk_onnx(au_graph *g, const au_node *node) {
    const char *const *inputs = AU_NAMES(au_onnx_value(g, node->in[0]), AU_ONNX_LONGS(g, node->with.gather.count));
    const au_onnx_attribute attributes[] = {AU_INT("axis", node->with.gather.axis), {0}};
    return au_onnx_cast(g, au_onnx_add_second_output(g, "TopK", inputs, attributes), AU_ONNX_FLOAT);
}

au_tensor *au_topk_indices(au_tape *tape, au_tensor *x, int axis, int k) {
    au_broadcast view;
    if (!au_around_axis(x, &axis, &view)) return NULL;
    if (k < 1 || k > view.middle) return au_shape_error("topk", "k from 1 up to the size of the axis", x, NULL);
    au_node *node = new_gather(tape, x, axis, k, NULL, NULL);
    if (!node) return NULL;
    node->onnx = topk_onnx;
    AU_RUN(tape->device, topk, node->with.gather, x->data, node->out.data);
    return &node->out;
}

au_tensor *au_topk(au_tape *tape, au_tensor *x, int axis, int k) {
    return au_gather(tape, x, axis, au_topk_indices(tape, x, axis, k));
}
