/* Ops that read a tensor with other strides: permuting its axes, and stretching them for broadcasting. */
#define AU_NO_CALL_SITES
#include "nn/internal/broadcast.h"
#include "nn/onnx.h"
#include "nn/ops.h"

_Static_assert((int)AU_STRIDED_AXES == (int)AU_MAX_AXES, "a strided view holds any tensor");

/* In floats, of a contiguous tensor. */
static long stride_of(au_shape shape, int axis) {
    long stride = 1;
    for (int i = axis + 1; i < shape.rank; i++) stride *= shape.size[i];
    return stride;
}

/* The kernels' form: axes of size 1 are left out, and the others end at the last. */
static au_strided strided_view(au_shape shape, const long *strides) {
    au_strided view = {{1, 1, 1, 1, 1, 1}, {0}};
    for (int axis = shape.rank - 1, slot = AU_STRIDED_AXES - 1; axis >= 0; axis--) {
        if (shape.size[axis] == 1) continue;
        view.size[slot] = shape.size[axis];
        view.stride[slot--] = strides[axis];
    }
    return view;
}

static au_shape permuted_shape(au_shape source, const int *axes) {
    au_shape shape = {source.rank};
    for (int i = 0; i < shape.rank; i++) shape.size[i] = source.size[axes[i]];
    return shape;
}

static void copy_permuted(au_tape *tape, au_shape source, const int *axes, const float *x, float *y, bool add) {
    long strides[AU_MAX_AXES] = {0};
    for (int i = 0; i < source.rank; i++) strides[i] = stride_of(source, axes[i]);
    AU_RUN(tape->device, strided_copy, strided_view(permuted_shape(source, axes), strides), x, y, add);
}

static au_status permute_backward(au_tape *tape, au_node *node) {
    int inverse[AU_MAX_AXES] = {0};
    for (int i = 0; i < node->out.shape.rank; i++) inverse[node->with.axes[i]] = i;
    au_gradient dx;
    AU_TRY(au_gradient_of(tape, node->in[0], &dx));
    copy_permuted(tape, node->out.shape, inverse, node->out.grad, dx.data, dx.add);
    return AU_OK;
}

static const char *permute_onnx(au_graph *g, const au_node *node) {
    au_onnx_attribute order = {"perm", node->out.shape.rank};
    for (int i = 0; i < order.count; i++) order.values[i] = node->with.axes[i];
    return AU_ONNX_WITH(g, "Transpose", AU_NAMES(au_onnx_value(g, node->in[0])), order);
}

au_tensor *au_permute(au_tape *tape, au_tensor *x, au_shape axes) {
    if (!x) return NULL;
    int rank = x->shape.rank;
    unsigned named = 0; /* a bit for each axis */
    if (axes.rank == rank) {
        for (int i = 0; i < rank; i++) {
            if (axes.size[i] < 0) axes.size[i] += rank;
            if (axes.size[i] >= 0 && axes.size[i] < rank) named |= 1U << axes.size[i];
        }
    }
    if (named + 1 != 1U << rank)
        return au_shape_error("permute", "each of the tensor's axes once", x, &(au_tensor){.shape = axes});
    au_node *node = au_node_new(tape, permuted_shape(x->shape, axes.size), permute_backward, AU_INPUTS(x));
    if (!node) return NULL;
    for (int i = 0; i < rank; i++) node->with.axes[i] = axes.size[i];
    node->onnx = permute_onnx;
    node->ignores_values = true;
    copy_permuted(tape, x->shape, axes.size, x->data, node->out.data, false);
    return &node->out;
}

/* Counted from the end, with 1 for the last axis. A shape has the size 1 before its first. */
static int size_from_end(au_shape shape, int position) {
    return position <= shape.rank ? shape.size[shape.rank - position] : 1;
}

bool au_broadcast_shape(au_shape a, au_shape b, int ignored, au_shape *shape) {
    *shape = (au_shape){AU_MAX(a.rank, b.rank)};
    for (int position = 1; position <= shape->rank; position++) {
        int first = position > ignored ? size_from_end(a, position) : 1;
        int second = position > ignored ? size_from_end(b, position) : 1;
        if (first != second && first != 1 && second != 1) return false;
        shape->size[shape->rank - position] = AU_MAX(first, second);
    }
    return true;
}

/* Sums the gradient over each stretched axis in turn. */
static au_status expand_backward(au_tape *tape, au_node *node) {
    au_shape shape = node->out.shape;
    for (int axis = 0; axis < shape.rank; axis++) {
        int size = shape.size[axis];
        if (size == size_from_end(node->in[0]->shape, shape.rank - axis)) continue;
        shape.size[axis] = 1;
        long count = au_shape_count(shape);
        long inner = stride_of(shape, axis);
        float *sums = au_pool_alloc(tape->engine, (size_t)count * sizeof(float));
        AU_NEED(sums);
        AU_RUN(tape->device, reduce, count / inner, size, inner, 1, node->out.grad, sums, false);
        au_pool_free(tape->engine, node->out.grad);
        node->out.grad = sums;
    }
    return au_pass_gradient(tape, node, node->in[0]);
}

static au_node *stretch(au_tape *tape, au_tensor *x, au_shape shape) {
    au_node *node = au_node_new(tape, shape, expand_backward, AU_INPUTS(x));
    if (!node) return NULL;
    node->ignores_values = true;
    long strides[AU_MAX_AXES] = {0};
    for (int axis = 0; axis < x->shape.rank; axis++)
        strides[axis + shape.rank - x->shape.rank] = x->shape.size[axis] == 1 ? 0 : stride_of(x->shape, axis);
    AU_RUN(tape->device, strided_copy, strided_view(shape, strides), x->data, node->out.data, false);
    return node;
}

static const char *broadcast_onnx(au_graph *g, const au_node *node) { return au_onnx_value(g, node->in[0]); }

au_tensor *au_broadcast_to(au_tape *tape, au_tensor *x, au_shape shape) {
    if (!x || au_same_shape(x->shape, shape)) return x;
    au_node *node = stretch(tape, x, shape);
    if (!node) return NULL;
    node->onnx = broadcast_onnx;
    node->is_expansion = true;
    return &node->out;
}

/* ONNX leaves an axis as it is where the size is 1. */
static const char *expand_onnx(au_graph *g, const au_node *node) {
    au_shape shape = node->out.shape;
    long sizes[AU_MAX_AXES] = {0};
    for (int axis = 0; axis < shape.rank; axis++)
        sizes[axis] = size_from_end(node->in[0]->shape, shape.rank - axis) == 1 ? shape.size[axis] : 1;
    return AU_ONNX(g, "Expand", au_onnx_value(g, node->in[0]), au_onnx_longs(g, shape.rank, sizes));
}

au_tensor *au_expand(au_tape *tape, au_tensor *x, au_shape shape) {
    if (!x) return NULL;
    for (int axis = 0; axis < shape.rank; axis++) {
        if (shape.size[axis] == -1 && shape.rank - axis <= x->shape.rank)
            shape.size[axis] = au_size(x, axis - shape.rank);
    }
    au_shape common;
    if (!au_broadcast_shape(x->shape, shape, 0, &common) || !au_same_shape(common, shape))
        return au_shape_error("expand", "a tensor whose sizes, from the last back, are 1 or those of the shape", x,
                              &(au_tensor){.shape = shape});
    au_node *node = stretch(tape, x, shape);
    if (!node) return NULL;
    node->onnx = expand_onnx;
    node->always_traced = true; /* a parameter that is stretched to the batch must not be stored at that size */
    return &node->out;
}
