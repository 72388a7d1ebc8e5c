/* Ops that rearrange elements. */
#define AU_NO_CALL_SITES
#include "nn/geometry.h"
#include "nn/internal/observer.h"
#include "nn/onnx.h"

/* The batch's size must stay open. So the first axis is the open one, unless another was left open; then it follows the
 * input's, if it has that size. */
static const char *reshape_onnx(au_graph *g, const au_node *node) {
    const au_shape *shape = &node->out.shape;
    long sizes[AU_MAX_AXES] = {0};
    for (int axis = 0; axis < shape->rank; axis++) sizes[axis] = axis == node->with.free_axis ? -1 : shape->size[axis];
    if (!g->plain_sizes && sizes[0] == au_size(node->in[0], 0)) sizes[0] = 0; /* ONNX's "as in the input" */
    return AU_ONNX(g, "Reshape", au_onnx_value(g, node->in[0]), au_onnx_longs(g, shape->rank, sizes));
}

au_tensor *au_reshape(au_tape *tape, au_tensor *x, au_shape shape) {
    if (!x) return NULL;
    int free_axis = 0;
    for (int i = 0; i < shape.rank; i++) {
        if (shape.size[i] != -1) continue;
        free_axis = i;
        shape.size[i] = 1;
        shape.size[i] = (int)(x->count / au_shape_count(shape));
        break;
    }
    if (au_shape_count(shape) != x->count)
        return au_shape_error("reshape", "the same number of elements", x, &(au_tensor){.shape = shape});
    au_tensor *y = au_view(tape, x, shape);
    if (!y) return NULL;
    au_node_of(y)->onnx = reshape_onnx;
    au_node_of(y)->with.free_axis = free_axis;
    return y;
}

static const char *detach_onnx(au_graph *g, const au_node *node) { return au_onnx_value(g, node->in[0]); }

au_tensor *au_detach(au_tape *tape, au_tensor *x) {
    if (x && tape->observer && tape->observer->detach) x = tape->observer->detach(tape, x);
    au_tensor *y = x ? au_view(tape, x, x->shape) : NULL;
    if (!y) return NULL;
    y->requires_grad = false;
    au_node_of(y)->grad_base = NULL;
    au_node_of(y)->onnx = detach_onnx;
    return y;
}

static au_status gather_backward(au_tape *tape, au_node *node) {
    au_gradient dx;
    AU_TRY(au_gradient_of(tape, node->in[0], &dx));
    int batch = node->out.shape.size[0];
    AU_RUN(tape->device, scatter, node->with.index, batch, (int)(node->out.count / batch / node->with.index->count),
           node->out.grad, dx.data, dx.add);
    return AU_OK;
}

static const char *gather_onnx(au_graph *g, const au_node *node) {
    int width = (int)(node->out.count / au_size(&node->out, 0) / node->with.index->count);
    return au_onnx_reshape(g, au_onnx_gather(g, au_onnx_value(g, node->in[0]), node->with.index, width),
                           node->out.shape, 0);
}

/* Rearranges the rows of each item by a geometry. */
static au_tensor *gather(au_tape *tape, au_tensor *x, au_geometry geometry, au_shape shape) {
    const au_index *index = au_index_for(tape->engine, geometry);
    au_node *node = index ? au_node_new(tape, shape, gather_backward, AU_INPUTS(x)) : NULL;
    if (!node) return NULL;
    node->with.index = index;
    node->onnx = gather_onnx;
    node->ignores_values = true;
    AU_RUN(tape->device, gather, index, shape.size[0], (int)(x->count / shape.size[0] / index->rows_in), x->data,
           node->out.data);
    return &node->out;
}

/* Unlike a table of rows, this holds at any size. */
static const char *transpose_onnx(au_graph *g, const au_node *node) {
    au_onnx_attribute order = {"perm", node->out.shape.rank, {0, 2, 1, 3, 4, 5}};
    return AU_ONNX_WITH(g, "Transpose", AU_NAMES(au_onnx_value(g, node->in[0])), order);
}

static int transposed_source(const au_geometry *g, int entry) {
    return entry % g->sizes[0] * g->sizes[1] + entry / g->sizes[0];
}

au_tensor *au_transpose(au_tape *tape, au_tensor *x) {
    if (!x) return NULL;
    if (x->shape.rank < 3) return au_shape_error("transpose", "[batch, a, b, ...]", x, NULL);
    au_shape shape = x->shape;
    int a = shape.size[2] = au_size(x, 1);
    int b = shape.size[1] = au_size(x, 2);
    au_tensor *y = gather(tape, x, (au_geometry){transposed_source, a * b, a * b, {a, b}}, shape);
    if (y) au_node_of(y)->onnx = transpose_onnx;
    return y;
}

static int shuffled_source(const au_geometry *g, int entry) {
    int width = g->sizes[0];
    int factor = g->sizes[1];
    int i = entry / (width * factor);
    int j = entry % (width * factor);
    int cell = i / factor * width + j / factor; /* of the input, which holds a whole block */
    int place_in_block = i % factor * factor + j % factor;
    return cell * factor * factor + place_in_block;
}

au_tensor *au_pixel_shuffle(au_tape *tape, au_tensor *x, int factor) {
    if (!x) return NULL;
    if (x->shape.rank < 4 || factor < 1 || au_size(x, -1) % (factor * factor))
        return au_shape_error("pixel_shuffle", "[..., height, width, factor * factor * channels]", x, NULL);
    au_shape shape = x->shape;
    int *last = shape.size + shape.rank - 1;
    last[-2] *= factor;
    last[-1] *= factor;
    last[0] /= factor * factor;
    int rows = (int)(x->count / shape.size[0] / last[0]);
    return gather(tape, x, (au_geometry){shuffled_source, rows, rows, {au_size(x, -2), factor}}, shape);
}

au_tensor *au_cube_pad(au_tape *tape, au_tensor *x) {
    if (!x) return NULL;
    if (x->shape.rank != 5 || au_size(x, 1) != AU_PANELS || au_size(x, 2) != au_size(x, 3))
        return au_shape_error("cube_pad", "[batch, 5, edge, edge, channels]", x, NULL);
    int edge = au_size(x, 2);
    return gather(tape, x, au_cube_halo(edge), AU_SHAPE(au_size(x, 0), AU_PANELS, edge + 2, edge + 2, au_size(x, 4)));
}
