/* Many small tanh networks of a point in space, with their exact Laplacians. */
#define AU_NO_CALL_SITES
#include "nn/ops.h"

static bool describe(au_tensor *coordinates, au_tensor *weights, au_tensor *plan, au_mlp_size size, au_batched_mlp *f) {
    if (!coordinates || !weights || !plan) return false;
    *f = (au_batched_mlp){au_size(weights, 0), au_size(coordinates, -1), size.depth,   size.width,
                          plan->data,          coordinates->data,        weights->data};
    if (size.depth >= 1 && size.width >= 1 && coordinates->shape.rank == 3 &&
        au_size(coordinates, 1) == AU_POINT_ROWS && !coordinates->requires_grad && !plan->requires_grad &&
        weights->count == f->networks * AU_MLP_WEIGHTS(*f) && plan->count == (long)f->networks * AU_PLAN_SIZE)
        return true;
    au_shape_error("batched_mlp",
                   "constant coordinates [sets, 5, points], and a row of weights and of the plan for each network",
                   coordinates, weights);
    return false;
}

static au_status batched_mlp_backward(au_tape *tape, au_node *node) {
    au_batched_mlp f = node->with.batched_mlp;
    au_gradient dw;
    AU_TRY(au_gradient_of(tape, node->in[0], &dw));
    AU_NEED(f.dw = au_pool_alloc(tape->engine, (size_t)node->in[0]->count * sizeof(float)));
    f.dy = node->out.grad;
    AU_RUN(tape->device, batched_mlp, &f);
    AU_RUN(tape->device, copy, 1, node->in[0]->count, f.dw, 0, dw.data, 0, dw.add);
    au_pool_free(tape->engine, f.dw);
    return AU_OK;
}

au_tensor *au_batched_mlp_forward(au_tape *tape, au_tensor *coordinates, au_tensor *weights, au_tensor *plan,
                                  au_mlp_size size) {
    au_batched_mlp f;
    if (!describe(coordinates, weights, plan, size, &f)) return NULL;
    au_node *node = au_node_new(tape, AU_SHAPE(f.networks, 2, f.points), batched_mlp_backward,
                                AU_INPUTS(weights, coordinates, plan));
    if (!node) return NULL;
    node->with.batched_mlp = f;
    f.y = node->out.data;
    AU_RUN(tape->device, batched_mlp, &f);
    return &node->out;
}

static au_status helmholtz_backward(au_tape *tape, au_node *node) {
    au_gradient dw;
    AU_TRY(au_gradient_of(tape, node->in[0], &dw));
    au_broadcast rows = {node->out.count, node->in[0]->count / node->out.count, 1, false};
    AU_RUN(tape->device, binary, AU_MULTIPLY, rows, node->saved, node->out.grad, dw.data, dw.add);
    return AU_OK;
}

/* The gradient is computed along with the loss, while each point's jets are still in the cache. */
au_tensor *au_helmholtz_loss(au_tape *tape, au_tensor *coordinates, au_tensor *weights, au_tensor *plan,
                             au_mlp_size size, au_tensor *targets) {
    au_batched_mlp f;
    if (!targets || !describe(coordinates, weights, plan, size, &f)) return NULL;
    if (targets->count != (long)f.networks * f.points || targets->requires_grad)
        return au_shape_error("helmholtz_loss", "constant targets [networks, points]", targets, coordinates);
    au_node *node =
        au_node_new(tape, AU_SHAPE(f.networks), helmholtz_backward, AU_INPUTS(weights, coordinates, plan, targets));
    if (!node) return NULL;
    if (node->backward && !(node->saved = au_pool_alloc(tape->engine, (size_t)weights->count * sizeof(float))))
        return NULL;
    f.targets = targets->data;
    f.loss = node->out.data;
    f.dw = node->saved;
    AU_RUN(tape->device, batched_mlp, &f);
    return &node->out;
}
