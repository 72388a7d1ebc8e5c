/* Comparisons, and the choice between two tensors by a condition. */
#define AU_NO_CALL_SITES
#include "nn/internal/broadcast.h"
#include "nn/internal/graph.h"
#include "nn/ops.h"

static au_broadcast flat(const au_node *node) { return (au_broadcast){1, 1, node->out.count, false}; }

/* A node whose inputs are the tensors, each stretched to the shape that they have together. */
static au_node *new_broadcast_node(au_tape *tape, const char *op, au_status (*backward)(au_tape *, au_node *),
                                   int count, au_tensor *const *tensors) {
    au_shape shape = {0};
    for (int i = 0; i < count; i++) {
        if (!tensors[i]) return NULL;
        au_tensor so_far = {.shape = shape};
        if (au_broadcast_shape(so_far.shape, tensors[i]->shape, 0, &shape)) continue;
        au_shape_error(op, "shapes that broadcast: from the last axis back, equal sizes or 1", &so_far, tensors[i]);
        return NULL;
    }
    au_tensor *stretched[AU_MAX_INPUTS] = {0};
    for (int i = 0; i < count; i++) {
        stretched[i] = au_broadcast_to(tape, tensors[i], shape);
        if (!stretched[i]) return NULL;
    }
    return au_node_new(tape, shape, backward, stretched);
}

static const char *compare_onnx(au_graph *g, const au_node *node) {
    const char *op = node->with.broadcast.op == AU_GREATER ? "Greater" : "Equal";
    return au_onnx_cast(g, AU_ONNX(g, op, au_onnx_value(g, node->in[0]), au_onnx_value(g, node->in[1])), AU_ONNX_FLOAT);
}

static au_tensor *compare(au_tape *tape, au_binary_op op, au_tensor *a, au_tensor *b) {
    au_node *node = new_broadcast_node(tape, op == AU_GREATER ? "greater" : "equal", NULL, 2, AU_INPUTS(a, b));
    if (!node) return NULL;
    node->with.broadcast.op = op;
    node->onnx = compare_onnx;
    AU_RUN(tape->device, binary, op, flat(node), node->in[0]->data, node->in[1]->data, node->out.data, false);
    return &node->out;
}

au_tensor *au_greater(au_tape *tape, au_tensor *a, au_tensor *b) { return compare(tape, AU_GREATER, a, b); }
au_tensor *au_equal(au_tape *tape, au_tensor *a, au_tensor *b) { return compare(tape, AU_EQUAL, a, b); }

enum { IF_TRUE, IF_FALSE, CONDITION }; /* a where's inputs */
static const au_binary_op KEEPS[] = {[IF_TRUE] = AU_FIRST_IF, [IF_FALSE] = AU_FIRST_UNLESS};

static au_status where_backward(au_tape *tape, au_node *node) {
    for (int i = IF_TRUE; i <= IF_FALSE; i++) {
        au_gradient dx;
        AU_TRY(au_gradient_of(tape, node->in[i], &dx));
        if (dx.data)
            AU_RUN(tape->device, binary, KEEPS[i], flat(node), node->out.grad, node->in[CONDITION]->data, dx.data,
                   dx.add);
    }
    return AU_OK;
}

static const char *where_onnx(au_graph *g, const au_node *node) {
    const char *condition = au_onnx_cast(g, au_onnx_value(g, node->in[CONDITION]), AU_ONNX_BOOL);
    return AU_ONNX(g, "Where", condition, au_onnx_value(g, node->in[IF_TRUE]), au_onnx_value(g, node->in[IF_FALSE]));
}

au_tensor *au_where(au_tape *tape, au_tensor *condition, au_tensor *a, au_tensor *b) {
    au_node *node = new_broadcast_node(tape, "where", where_backward, 3, AU_INPUTS(a, b, condition));
    if (!node) return NULL;
    node->onnx = where_onnx;
    node->ignores_result = true;
    for (int i = IF_TRUE; i <= IF_FALSE; i++)
        AU_RUN(tape->device, binary, KEEPS[i], flat(node), node->in[i]->data, node->in[CONDITION]->data, node->out.data,
               i == IF_FALSE);
    return &node->out;
}
