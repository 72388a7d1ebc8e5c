/* Ops that cut a tensor along an axis, and join tensors along one. */
#define AU_NO_CALL_SITES
#include "nn/onnx.h"
#include "nn/ops.h"

static au_status slice_backward(au_tape *tape, au_node *node) {
    float *dx = NULL;
    AU_TRY(au_gradient_sum_of(tape, node->in[0], &dx));
    long width = node->with.part.width;
    AU_RUN(tape->device, copy, node->with.part.rows, width, node->out.grad, width, dx + node->with.part.first,
           node->with.part.stride, true);
    return AU_OK;
}

static const char *slice_onnx(au_graph *g, const au_node *node) {
    int axis = node->with.part.axis;
    int count = au_size(&node->out, axis);
    long first = node->with.part.first / (node->with.part.width / count);
    return au_onnx_slice(g, au_onnx_value(g, node->in[0]), axis, first, first + count);
}

au_tensor *au_slice(au_tape *tape, au_tensor *x, int axis, int first, int count) {
    au_broadcast view;
    if (!au_around_axis(x, &axis, &view)) return NULL;
    if (first < 0 || count < 1 || first + count > view.middle)
        return au_shape_error("slice", "an axis that holds the range", x, NULL);
    au_shape shape = x->shape;
    shape.size[axis] = count;
    au_node *node = au_node_new(tape, shape, slice_backward, AU_INPUTS(x));
    if (!node) return NULL;
    node->onnx = slice_onnx;
    node->ignores_result = true;
    node->ignores_values = true;
    node->with.part.axis = axis;
    long width = count * view.inner;
    node->with.part.rows = view.outer;
    node->with.part.width = width;
    node->with.part.stride = view.middle * view.inner;
    node->with.part.first = first * view.inner;
    AU_RUN(tape->device, copy, view.outer, width, x->data + node->with.part.first, node->with.part.stride,
           node->out.data, width, false);
    return &node->out;
}

static au_tensor *no_parts(int count, au_tensor **parts) {
    for (int i = 0; i < count; i++) parts[i] = NULL;
    return NULL;
}

/* Without `sizes`, the parts are equal. */
static au_tensor *split(au_tape *tape, au_tensor *x, int axis, int count, const int *sizes, au_tensor **parts) {
    au_broadcast view;
    if (!au_around_axis(x, &axis, &view)) return no_parts(count, parts);
    long total = 0;
    for (int i = 0; i < count; i++) total += sizes ? sizes[i] : view.middle / count;
    if (total != view.middle) {
        au_shape_error(sizes ? "split_with_sizes" : "chunk", "an axis that the parts fill exactly", x, NULL);
        return no_parts(count, parts);
    }
    for (int i = 0, first = 0; i < count; i++) {
        int size = sizes ? sizes[i] : (int)view.middle / count;
        parts[i] = au_slice(tape, x, axis, first, size);
        if (!parts[i]) return no_parts(count, parts);
        first += size;
    }
    return parts[0];
}

au_tensor *au_chunk(au_tape *tape, au_tensor *x, int axis, int count, au_tensor **parts) {
    return split(tape, x, axis, count, NULL, parts);
}

au_tensor *au_split_with_sizes(au_tape *tape, au_tensor *x, int axis, int count, const int *sizes, au_tensor **parts) {
    return sizes ? split(tape, x, axis, count, sizes, parts) : no_parts(count, parts);
}

static au_status concat_backward(au_tape *tape, au_node *node) {
    long rows = node->with.part.rows;
    long first = 0;
    for (int i = 0; i < AU_MAX_INPUTS && node->in[i]; i++) {
        au_gradient dx;
        AU_TRY(au_gradient_of(tape, node->in[i], &dx));
        long width = node->in[i]->count / rows;
        if (dx.data)
            AU_RUN(tape->device, copy, rows, width, node->out.grad + first, node->out.count / rows, dx.data, width,
                   dx.add);
        first += width;
    }
    return AU_OK;
}

static const char *concat_onnx(au_graph *g, const au_node *node) {
    const char *inputs[AU_MAX_INPUTS + 1] = {0};
    for (int i = 0; i < AU_MAX_INPUTS && node->in[i]; i++) inputs[i] = au_onnx_value(g, node->in[i]);
    return AU_ONNX_WITH(g, "Concat", inputs, AU_INT("axis", node->with.part.axis));
}

/* A node has few inputs, so more tensors are joined in a tree, whose branches are runs of them. */
static au_tensor *join(au_tape *tape, au_tensor *const *tensors, int count, int axis, long rows) {
    if (count == 1) return tensors[0];
    au_tensor *in[AU_MAX_INPUTS] = {0};
    int branches = AU_MIN(count, AU_MAX_INPUTS);
    au_shape shape = tensors[0]->shape;
    shape.size[axis] = 0;
    for (int i = 0; i < branches; i++) {
        int first = i * count / branches;
        in[i] = join(tape, tensors + first, (i + 1) * count / branches - first, axis, rows);
        if (!in[i]) return NULL;
        shape.size[axis] += au_size(in[i], axis);
    }
    au_node *node = au_node_new(tape, shape, concat_backward, in);
    if (!node) return NULL;
    node->onnx = concat_onnx;
    node->ignores_values = true;
    node->with.part.axis = axis;
    node->with.part.rows = rows;
    float *y = node->out.data;
    for (int i = 0; i < branches; i++) {
        long width = in[i]->count / rows;
        AU_RUN(tape->device, copy, rows, width, in[i]->data, width, y, node->out.count / rows, false);
        y += width;
    }
    return &node->out;
}

au_tensor *au_cat(au_tape *tape, au_tensor *const *tensors, int count, int axis) {
    au_broadcast view;
    if (count < 1 || !au_around_axis(tensors[0], &axis, &view)) return NULL;
    for (int i = 1; i < count; i++) {
        if (!tensors[i]) return NULL;
        au_shape shape = tensors[0]->shape;
        shape.size[axis] = tensors[i]->shape.size[axis];
        if (!au_same_shape(shape, tensors[i]->shape))
            return au_shape_error("concat", "the other axes to agree", tensors[0], tensors[i]);
    }
    return join(tape, tensors, count, axis, view.outer);
}

au_tensor *au_concat(au_tape *tape, au_tensor *a, au_tensor *b, int axis) {
    return au_cat(tape, AU_INPUTS(a, b), 2, axis);
}
