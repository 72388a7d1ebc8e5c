/* The batched matrix product. For c = a · b:  da = dc · bᵀ  and  db = aᵀ · dc. */
#define AU_NO_CALL_SITES
#include "nn/internal/broadcast.h"
#include "nn/onnx.h"
#include "nn/ops.h"

#include <limits.h>

static au_status matmul_backward(au_tape *tape, au_node *node) {
    au_matmul_shape s = node->with.matmul;
    au_tensor *a = node->in[0];
    au_tensor *b = node->in[1];
    au_gradient da;
    au_gradient db;
    AU_TRY(au_gradient_of(tape, a, &da));
    au_matmul_shape to_a = {s.batch, s.m, s.k, s.n, .b_transposed = true};
    if (da.data) AU_RUN(tape->device, matmul, to_a, node->out.grad, b->data, da.data, da.add);
    AU_TRY(au_gradient_of(tape, b, &db));
    au_matmul_shape to_b = {s.batch, s.k, s.n, s.m, .a_transposed = true};
    if (db.data) AU_RUN(tape->device, matmul, to_b, a->data, node->out.grad, db.data, db.add);
    return AU_OK;
}

static const char *matmul_onnx(au_graph *g, const au_node *node) {
    return AU_ONNX(g, "MatMul", au_onnx_value(g, node->in[0]), au_onnx_value(g, node->in[1]));
}

static au_shape with_matrix(au_shape batch, int rows, int columns) {
    batch.size[batch.rank - 2] = rows;
    batch.size[batch.rank - 1] = columns;
    return batch;
}

au_tensor *au_matmul(au_tape *tape, au_tensor *a, au_tensor *b) {
    if (!a || !b) return NULL;
    au_shape batch;
    if (a->shape.rank < 2 || b->shape.rank < 2 || au_size(a, -1) != au_size(b, -2) ||
        !au_broadcast_shape(a->shape, b->shape, 2, &batch) || au_shape_count(batch) > INT_MAX / au_size(a, -2))
        return au_shape_error("matmul", "[..., m, k] and [..., k, n], whose leading axes broadcast", a, b);
    au_matmul_shape s = {(int)au_shape_count(batch), au_size(a, -2), au_size(b, -1), au_size(a, -1)};
    au_shape shape = with_matrix(batch, s.m, s.n);
    if (b->count == (long)s.k * s.n) { /* one matrix serves every item, so the items' rows make one taller product */
        s.m *= s.batch;
        s.batch = 1;
    } else {
        a = au_broadcast_to(tape, a, with_matrix(batch, s.m, s.k));
        b = au_broadcast_to(tape, b, with_matrix(batch, s.k, s.n));
    }
    au_node *node = a && b ? au_node_new(tape, shape, matmul_backward, AU_INPUTS(a, b)) : NULL;
    if (!node) return NULL;
    node->with.matmul = s;
    node->onnx = matmul_onnx;
    AU_RUN(tape->device, matmul, s, a->data, b->data, node->out.data, false);
    return &node->out;
}
