/* Max and average pooling. An index table copies out each window as windows: [batch * positions, taps, channels], and
 * the kernels of au_max and au_mean reduce the taps. */
#define AU_NO_CALL_SITES
#include "nn/onnx.h"
#include "nn/ops.h"

#include <limits.h>

/* Positions in au_geometry.sizes. Each but the first starts a pair: height, width. */
enum { IS_MAX = 0, SIZE_IN = 1, SIZE_OUT = 3, WINDOW = 5, STRIDE = 7, PADDING = 9 };

/* In the padding a mean reads zeros. A maximum reads the edge, which its window holds anyway. */
static int window_source(const au_geometry *g, int entry) {
    const int *s = g->sizes;
    int taps = s[WINDOW] * s[WINDOW + 1];
    int tap[2] = {entry % taps / s[WINDOW + 1], entry % taps % s[WINDOW + 1]};
    int position[2] = {entry / taps / s[SIZE_OUT + 1], entry / taps % s[SIZE_OUT + 1]};
    int row = 0;
    for (int axis = 0; axis < 2; axis++) {
        int i = position[axis] * s[STRIDE + axis] + tap[axis] - s[PADDING + axis];
        int inside = AU_CLAMP(i, 0, s[SIZE_IN + axis] - 1);
        if (inside != i && !s[IS_MAX]) return -1;
        row = row * s[SIZE_IN + axis] + inside;
    }
    return row;
}

static au_gather_shape windows_of(const au_node *node) {
    long channels = au_size(&node->out, -1);
    long taps = (long)node->with.pooling.size[0] * node->with.pooling.size[1];
    return (au_gather_shape){node->out.count / channels, taps, channels, 1};
}

static float *allocate_windows(au_tape *tape, au_gather_shape w) {
    return au_pool_alloc(tape->engine, (size_t)(w.outer * w.middle * w.inner) * sizeof(float));
}

static au_status pooling_backward(au_tape *tape, au_node *node) {
    au_gather_shape w = windows_of(node);
    float *dy = node->out.grad;
    au_gradient dx;
    AU_TRY(au_gradient_of(tape, node->in[0], &dx));
    float *windows = allocate_windows(tape, w);
    AU_NEED(windows);
    if (node->with.pooling.is_max) {
        AU_RUN(tape->device, fill, w.outer * w.middle * w.inner, 0, windows);
        AU_RUN(tape->device, scatter_elements, w, dy, node->saved, windows);
    } else {
        AU_RUN(tape->device, unary, (au_unary){AU_AFFINE, 1 / (float)w.middle, 0}, node->out.count, dy, dy, false);
        AU_RUN(tape->device, binary, AU_SECOND, (au_broadcast){w.outer, w.middle, w.inner}, NULL, dy, windows, false);
    }
    AU_RUN(tape->device, scatter, node->with.pooling.index, au_size(&node->out, 0), (int)w.inner, windows, dx.data,
           dx.add);
    au_pool_free(tape->engine, windows);
    return AU_OK;
}

/* ONNX wants channels first, and a sequence goes as an image of one row. */
static const char *pooling_onnx(au_graph *g, const au_node *node) {
    const int *size = node->with.pooling.size;
    const int *stride = node->with.pooling.stride;
    const int *padding = node->with.pooling.padding;
    bool is_max = node->with.pooling.is_max;
    bool sequence = node->out.shape.rank == 3;
    const char *x = au_onnx_value(g, node->in[0]);
    if (sequence) x = AU_ONNX(g, "Unsqueeze", x, AU_ONNX_LONGS(g, 1));
    x = AU_ONNX_WITH(g, "Transpose", AU_NAMES(x), AU_INTS("perm", 0, 3, 1, 2));
    x = AU_ONNX_WITH(g, is_max ? "MaxPool" : "AveragePool", AU_NAMES(x), AU_INTS("kernel_shape", size[0], size[1]),
                     AU_INTS("strides", stride[0], stride[1]),
                     AU_INTS("pads", padding[0], padding[1], padding[0], padding[1]),
                     is_max ? AU_INT("ceil_mode", 0) : AU_INT("count_include_pad", 1));
    x = AU_ONNX_WITH(g, "Transpose", AU_NAMES(x), AU_INTS("perm", 0, 2, 3, 1));
    return sequence ? AU_ONNX(g, "Squeeze", x, AU_ONNX_LONGS(g, 1)) : x;
}

/* False if a window does not fit. */
static bool find_geometry(const int size_in[2], au_pooling_options o, bool is_max, au_geometry *g) {
    *g = (au_geometry){window_source, 1, size_in[0] * size_in[1], {is_max}};
    for (int axis = 0; axis < 2; axis++) {
        int padded = size_in[axis] + 2 * o.padding[axis];
        int stride = o.stride[axis] ? o.stride[axis] : o.size[axis];
        if (o.size[axis] < 1 || stride < 1 || o.padding[axis] < 0 || 2 * o.padding[axis] > o.size[axis] ||
            o.size[axis] > padded)
            return false;
        g->sizes[SIZE_IN + axis] = size_in[axis];
        g->sizes[SIZE_OUT + axis] = (padded - o.size[axis]) / stride + 1;
        g->sizes[WINDOW + axis] = o.size[axis];
        g->sizes[STRIDE + axis] = stride;
        g->sizes[PADDING + axis] = o.padding[axis];
        double entries = (double)g->count * g->sizes[SIZE_OUT + axis] * o.size[axis];
        if (entries > INT_MAX / 4.0) return false;
        g->count = (int)entries;
    }
    return true;
}

static au_status reduce_windows(au_tape *tape, au_node *node) {
    au_gather_shape w = windows_of(node);
    if (node->with.pooling.is_max)
        AU_NEED(node->saved = au_pool_alloc(tape->engine, (size_t)node->out.count * sizeof(float)));
    float *windows = allocate_windows(tape, w);
    AU_NEED(windows);
    AU_RUN(tape->device, gather, node->with.pooling.index, au_size(&node->out, 0), (int)w.inner, node->in[0]->data,
           windows);
    if (node->with.pooling.is_max) {
        AU_RUN(tape->device, argmax, w.outer, w.middle, w.inner, windows, node->saved);
        AU_RUN(tape->device, gather_elements, w, windows, node->saved, node->out.data);
    } else {
        AU_RUN(tape->device, reduce, w.outer, w.middle, w.inner, 1 / (float)w.middle, windows, node->out.data, false);
    }
    au_pool_free(tape->engine, windows);
    return AU_OK;
}

static au_tensor *pool(au_tape *tape, au_tensor *x, int axes, au_pooling_options o, bool is_max) {
    if (!x) return NULL;
    if (x->shape.rank != axes + 2)
        return au_shape_error("pooling", axes == 1 ? "[batch, length, channels]" : "[batch, height, width, channels]",
                              x, NULL);
    if (axes == 1) o = (au_pooling_options){{1, o.size[0]}, {1, o.stride[0]}, {0, o.padding[0]}};
    au_geometry g;
    if (!find_geometry((int[]){axes == 2 ? au_size(x, 1) : 1, au_size(x, -2)}, o, is_max, &g))
        return au_shape_error("pooling", "a window of 1 or more that fits, and padding of at most half of it", x, NULL);
    au_shape shape = x->shape;
    if (axes == 2) shape.size[1] = g.sizes[SIZE_OUT];
    shape.size[axes] = g.sizes[SIZE_OUT + 1];
    const au_index *index = au_index_for(tape->engine, g);
    au_node *node = index ? au_node_new(tape, shape, pooling_backward, AU_INPUTS(x)) : NULL;
    if (!node) return NULL;
    node->with.pooling.index = index;
    node->with.pooling.is_max = is_max;
    for (int axis = 0; axis < 2; axis++) {
        node->with.pooling.size[axis] = o.size[axis];
        node->with.pooling.stride[axis] = g.sizes[STRIDE + axis];
        node->with.pooling.padding[axis] = o.padding[axis];
    }
    node->onnx = pooling_onnx;
    node->ignores_values = true;
    node->ignores_result = true;
    return reduce_windows(tape, node) == AU_OK ? &node->out : NULL;
}

au_tensor *au_max_pool1d(au_tape *tape, au_tensor *x, au_pooling_options options) {
    return pool(tape, x, 1, options, true);
}
au_tensor *au_max_pool2d(au_tape *tape, au_tensor *x, au_pooling_options options) {
    return pool(tape, x, 2, options, true);
}
au_tensor *au_avg_pool1d(au_tape *tape, au_tensor *x, au_pooling_options options) {
    return pool(tape, x, 1, options, false);
}
au_tensor *au_avg_pool2d(au_tape *tape, au_tensor *x, au_pooling_options options) {
    return pool(tape, x, 2, options, false);
}
