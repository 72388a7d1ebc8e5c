/* Arithmetic with broadcasting, and sums: each is the other's adjoint. */
#define AU_NO_CALL_SITES
#include "nn/internal/broadcast.h"
#include "nn/onnx.h"
#include "nn/ops.h"

/* Merges a's axes into runs along which b is all there or all 1. False if b does not stretch to a's shape, or
 * there are more than the three runs that the kernels take. */
static bool match_shapes(const au_tensor *a, const au_tensor *b, au_broadcast *shape) {
    long runs[3] = {1, 1, 1};
    bool first_repeats = false;
    bool repeats = false;
    int count = 0;
    int missing = a->shape.rank - b->shape.rank;
    if (missing >= 0) {
        for (int axis = 0; axis < a->shape.rank; axis++) {
            int size = a->shape.size[axis];
            int other = axis < missing ? 1 : b->shape.size[axis - missing];
            if (other != size && other != 1) return false;
            if (size == 1) continue;
            if (!count || repeats != (other == 1)) count++;
            if (count > 3) return false;
            repeats = other == 1;
            if (count == 1) first_repeats = repeats;
            runs[count - 1] *= size;
        }
    }
    if (first_repeats && count < 3)
        *shape = (au_broadcast){1, runs[0], runs[1], false};
    else
        *shape = (au_broadcast){runs[0], runs[1], runs[2], first_repeats};
    return missing >= 0;
}

/* Sums `full`, which has a's shape, down to b's. */
static au_status sum_to_b(au_tape *tape, au_broadcast shape, float scale, const float *full, au_gradient db) {
    if (!shape.along_middle) {
        if (shape.middle == 1)
            AU_RUN(tape->device, unary, (au_unary){AU_AFFINE, scale, 0}, shape.outer * shape.inner, full, db.data,
                   db.add);
        else
            AU_RUN(tape->device, reduce, shape.outer, shape.middle, shape.inner, scale, full, db.data, db.add);
        return AU_OK;
    }
    float *rows = au_pool_alloc(tape->engine, (size_t)(shape.outer * shape.middle) * sizeof(float));
    AU_NEED(rows);
    AU_RUN(tape->device, reduce, shape.outer * shape.middle, shape.inner, 1, 1, full, rows, false);
    AU_RUN(tape->device, reduce, 1, shape.outer, shape.middle, scale, rows, db.data, db.add);
    au_pool_free(tape->engine, rows);
    return AU_OK;
}

/* a takes over the gradient's memory last, once b has had its share. */
static au_status sum_backward(au_tape *tape, au_node *node) {
    float sign = node->with.broadcast.op == AU_ADD ? 1 : -1;
    au_gradient db;
    AU_TRY(au_gradient_of(tape, node->in[1], &db));
    if (db.data) AU_TRY(sum_to_b(tape, node->with.broadcast.shape, sign, node->out.grad, db));
    return au_pass_gradient(tape, node, node->in[0]);
}

static au_status product_backward(au_tape *tape, au_node *node) {
    au_tensor *a = node->in[0];
    au_tensor *b = node->in[1];
    au_binary_op op = node->with.broadcast.op;
    au_broadcast shape = node->with.broadcast.shape;
    au_broadcast flat = {1, 1, a->count, false};
    float *dy = node->out.grad;
    au_gradient da;
    au_gradient db;
    AU_TRY(au_gradient_of(tape, a, &da));
    if (da.data) AU_RUN(tape->device, binary, op, shape, dy, b->data, da.data, da.add);
    AU_TRY(au_gradient_of(tape, b, &db));
    if (!db.data) return AU_OK;
    /* dy is not read again, so it becomes b's gradient before the sum: dy a for a product, -dy y / b for a quotient. */
    if (op == AU_MULTIPLY) AU_RUN(tape->device, binary, AU_MULTIPLY, flat, dy, a->data, dy, false);
    if (op == AU_DIVIDE) {
        AU_RUN(tape->device, binary, AU_MULTIPLY, flat, dy, node->out.data, dy, false);
        AU_RUN(tape->device, binary, AU_DIVIDE, shape, dy, b->data, dy, false);
    }
    return sum_to_b(tape, shape, op == AU_DIVIDE ? -1 : 1, dy, db);
}

static const char *binary_onnx(au_graph *g, const au_node *node) {
    static const char *const names[] = {"Add", "Sub", "Mul", "Div"};
    return AU_ONNX(g, names[node->with.broadcast.op], au_onnx_value(g, node->in[0]), au_onnx_value(g, node->in[1]));
}

static au_tensor *binary(au_tape *tape, au_binary_op op, au_tensor *a, au_tensor *b) {
    static const char *const names[] = {"add", "subtract", "multiply", "divide"};
    if (!a || !b) return NULL;
    au_shape result;
    if (!au_broadcast_shape(a->shape, b->shape, 0, &result))
        return au_shape_error(names[op], "shapes that broadcast: from the last axis back, equal sizes or 1", a, b);
    /* The kernels stretch only the second operand, and not in every way; what they cannot is copied out first. */
    bool commutes = op == AU_ADD || op == AU_MULTIPLY;
    if (commutes && !au_same_shape(a->shape, result) && au_same_shape(b->shape, result)) {
        au_tensor *smaller = a;
        a = b;
        b = smaller;
    }
    a = au_broadcast_to(tape, a, result);
    if (!a) return NULL;
    au_broadcast shape;
    if (!match_shapes(a, b, &shape)) {
        b = au_broadcast_to(tape, b, result);
        shape = (au_broadcast){1, 1, a->count, false};
    }
    if (!b) return NULL;
    bool is_sum = op == AU_ADD || op == AU_SUBTRACT;
    au_node *node = au_node_new(tape, a->shape, is_sum ? sum_backward : product_backward, AU_INPUTS(a, b));
    if (!node) return NULL;
    node->with.broadcast.shape = shape;
    node->with.broadcast.op = op;
    node->onnx = binary_onnx;
    node->ignores_result = op != AU_DIVIDE;
    node->ignores_values = is_sum;
    AU_RUN(tape->device, binary, op, shape, a->data, b->data, node->out.data, false);
    return &node->out;
}

au_tensor *au_add(au_tape *tape, au_tensor *a, au_tensor *b) { return binary(tape, AU_ADD, a, b); }
au_tensor *au_subtract(au_tape *tape, au_tensor *a, au_tensor *b) { return binary(tape, AU_SUBTRACT, a, b); }
au_tensor *au_multiply(au_tape *tape, au_tensor *a, au_tensor *b) { return binary(tape, AU_MULTIPLY, a, b); }
au_tensor *au_divide(au_tape *tape, au_tensor *a, au_tensor *b) { return binary(tape, AU_DIVIDE, a, b); }

static au_status reduce_backward(au_tape *tape, au_node *node) {
    au_gradient dx;
    AU_TRY(au_gradient_of(tape, node->in[0], &dx));
    float *dy = node->out.grad;
    float scale = node->with.broadcast.scale;
    if (scale != 1) AU_RUN(tape->device, unary, (au_unary){AU_AFFINE, scale, 0}, node->out.count, dy, dy, false);
    AU_RUN(tape->device, binary, AU_SECOND, node->with.broadcast.shape, NULL, dy, dx.data, dx.add);
    return AU_OK;
}

/* A mean stays a mean, since its axis may be free. */
static const char *reduce_onnx(au_graph *g, const au_node *node) {
    const char *x = au_onnx_value(g, node->in[0]);
    int axis = node->with.broadcast.axis;
    if (axis < 0) {
        x = AU_ONNX(g, "Reshape", x, AU_ONNX_LONGS(g, -1));
        axis = 0;
    }
    return !node->with.broadcast.is_mean ? AU_ONNX(g, "ReduceSum", x, AU_ONNX_LONGS(g, axis))
                                         : AU_ONNX_WITH(g, "ReduceMean", AU_NAMES(x), AU_INTS("axes", axis));
}

static au_tensor *reduce(au_tape *tape, au_tensor *x, int axis, au_broadcast view, au_shape shape, bool mean) {
    au_node *node = au_node_new(tape, shape, reduce_backward, AU_INPUTS(x));
    if (!node) return NULL;
    node->onnx = reduce_onnx;
    node->ignores_values = true;
    node->with.broadcast.is_mean = mean;
    node->with.broadcast.axis = axis;
    node->with.broadcast.shape = view;
    node->with.broadcast.scale = mean ? 1 / (float)view.middle : 1;
    AU_RUN(tape->device, reduce, view.outer, view.middle, view.inner, node->with.broadcast.scale, x->data,
           node->out.data, false);
    return &node->out;
}

static au_tensor *reduce_axis(au_tape *tape, au_tensor *x, int axis, bool mean) {
    au_broadcast view;
    if (!au_around_axis(x, &axis, &view)) return NULL;
    au_shape shape = x->shape;
    shape.size[axis] = 1;
    return reduce(tape, x, axis, view, shape, mean);
}

au_tensor *au_sum(au_tape *tape, au_tensor *x, int axis) { return reduce_axis(tape, x, axis, false); }
au_tensor *au_mean(au_tape *tape, au_tensor *x, int axis) { return reduce_axis(tape, x, axis, true); }

au_tensor *au_mean_all(au_tape *tape, au_tensor *x) {
    return x ? reduce(tape, x, -1, (au_broadcast){1, x->count, 1, false}, AU_SHAPE(1), true) : NULL;
}
