/* The backward pass. The tape is in the order of computation, so walking it from its end gives each op its whole
 * gradient before its step runs. A first walk finds the ops that the loss depends on, and checks that they can run; the
 * second runs them, and frees what no other recorded op needs. */
#include "nn/internal/node.h"
#include "nn/internal/observer.h"

/* Whether the running backward step owes the tensor a gradient: it must have required one then, and still do. */
static bool needs_gradient(const au_node *node, au_tensor *tensor) {
    if (!tensor || !tensor->requires_grad || !au_grad_owner(tensor)->requires_grad) return false;
    if (node) {
        for (int i = 0; i < AU_MAX_INPUTS; i++) {
            if (node->in[i] == tensor) return node->differentiates[i];
        }
    }
    return true;
}

au_status au_gradient_of(au_tape *tape, au_tensor *tensor, au_gradient *gradient) {
    *gradient = (au_gradient){0};
    if (!needs_gradient(tape->current, tensor)) return AU_OK;
    au_tensor *owner = au_grad_owner(tensor);
    gradient->add = owner->grad != NULL;
    if (!owner->grad) AU_NEED(owner->grad = au_pool_alloc(tape->engine, (size_t)owner->count * sizeof(float)));
    gradient->data = owner->grad;
    return AU_OK;
}

au_status au_gradient_sum_of(au_tape *tape, au_tensor *tensor, float **gradient) {
    au_gradient found;
    AU_TRY(au_gradient_of(tape, tensor, &found));
    if (found.data && !found.add) AU_RUN(tape->device, fill, tensor->count, 0, found.data);
    *gradient = found.data;
    return AU_OK;
}

au_status au_pass_gradient(au_tape *tape, au_node *node, au_tensor *tensor) {
    if (!needs_gradient(node, tensor)) return AU_OK;
    au_tensor *owner = au_grad_owner(tensor);
    if (owner->grad) {
        AU_RUN(tape->device, copy, 1, owner->count, node->out.grad, 0, owner->grad, 0, true);
    } else {
        owner->grad = node->out.grad;
        node->out.grad = NULL;
    }
    return AU_OK;
}

au_status au_gradient_in_place(au_tape *tape, au_node *node, au_tensor *tensor, au_gradient *gradient) {
    if (!needs_gradient(node, tensor) || au_grad_owner(tensor)->grad) return au_gradient_of(tape, tensor, gradient);
    *gradient = (au_gradient){node->out.grad};
    return au_pass_gradient(tape, node, tensor);
}

/* The op to which a tensor's gradient goes next; NULL for a parameter or anything else that is not on the tape. */
static au_node *producer_of(au_tensor *tensor) {
    au_tensor *owner = au_grad_owner(tensor);
    return owner->on_tape ? au_node_of(owner) : NULL;
}

static au_status check_runnable(const au_node *node) {
    if (node->spent)
        return au_fail("backward: the loss depends on ops that an earlier backward pass has freed; build every loss "
                       "before the first pass, or set tape->retain_graph for that pass");
    if (node->backward && !node->ignores_values) {
        for (int i = 0; i < AU_MAX_INPUTS; i++) {
            const au_tensor *owner = node->in[i] ? au_data_owner(node->in[i]) : NULL;
            if (owner && owner->version != node->input_versions[i])
                return au_fail(
                    "backward: %s has changed since the forward pass that the loss comes from; update the weights "
                    "after the last backward pass, or run the forward pass again",
                    owner->name ? owner->name : "an input");
        }
    }
    return AU_OK;
}

/* Sets each node's `reached` and `shared`. */
static au_status mark_nodes(au_tape *tape, au_tensor *loss) {
    for (int i = 0; i < tape->count; i++) {
        au_node *node = tape->nodes.items[i];
        node->reached = &node->out == au_grad_owner(loss);
        node->shared = tape->retain_graph;
    }
    for (int i = tape->count - 1; i >= 0; i--) {
        const au_node *node = tape->nodes.items[i];
        if (node->reached) AU_TRY(check_runnable(node));
        if (node->backward) {
            for (int j = 0; j < AU_MAX_INPUTS; j++) {
                au_node *producer = needs_gradient(node, node->in[j]) ? producer_of(node->in[j]) : NULL;
                if (!producer) continue;
                producer->reached |= node->reached;
                producer->shared |= node->shared || !node->reached;
            }
        }
    }
    return AU_OK;
}

static void free_if_unused(au_tape *tape, au_node *node) {
    if (node->spent && !node->kept && !node->out.waiting) au_node_free_data(tape, node);
}

/* Takes a node off the record. A parameter that no recorded op reads any more has its whole gradient, and may change.
 */
static au_status retire(au_tape *tape, au_node *node) {
    node->backward = NULL;
    node->spent = true;
    au_node_free_saved(tape, node);
    free_if_unused(tape, node);
    au_status status = AU_OK;
    for (int i = 0; i < AU_MAX_INPUTS; i++) {
        au_tensor *owner = node->in[i] ? au_data_owner(node->in[i]) : NULL;
        if (!owner || --owner->waiting) continue;
        if (owner->on_tape)
            free_if_unused(tape, au_node_of(owner));
        else if (status == AU_OK && tape->on_gradient && owner->name && owner->grad)
            status = tape->on_gradient(tape->context, owner);
    }
    return status;
}

static au_status run_step(au_tape *tape, au_node *node) {
    bool owed = false; /* all of its inputs may have been frozen since it was recorded */
    for (int i = 0; i < AU_MAX_INPUTS; i++) owed |= needs_gradient(node, node->in[i]);
    tape->current = node;
    au_status status = owed && node->out.grad ? node->backward(tape, node) : AU_OK;
    tape->current = NULL;
    if (status == AU_OK && tape->observer && tape->observer->after_backward)
        status = tape->observer->after_backward(tape, node);
    au_node_free_gradient(tape, node);
    if (status == AU_OK) return AU_OK;
    /* Some gradients have changed by now, so this failure sticks. */
    tape->failure_site = node->site;
    au_tape_fail(tape);
    return AU_FAILED;
}

au_status au_backward(au_tape *tape, au_tensor *loss, float weight) {
    const au_tape_observer *observer = tape->observer;
    AU_TRY(au_check_tensor(tape, loss, "au_backward"));
    AU_TRY(au_observe_forward(tape));
    if (loss->count != 1)
        return au_fail("backward: expected a recorded loss of one element, and found %ld; au_mean_all takes their mean",
                       loss->count);
    if (!needs_gradient(NULL, loss))
        return au_fail("backward: expected a recorded loss of one element: one that depends on a parameter which "
                       "is not frozen, and was computed while tape->recording was set");
    AU_TRY(mark_nodes(tape, loss));
    if (observer && observer->before_backward) AU_TRY(observer->before_backward(tape, loss, weight));
    if (observer && observer->skips_backward) return AU_OK;
    au_gradient seed;
    AU_TRY(au_gradient_of(tape, loss, &seed));
    if (seed.add) /* the loss is itself a parameter or an input */
        AU_RUN(tape->device, unary, (au_unary){AU_AFFINE, 1, weight}, 1, seed.data, seed.data, false);
    else
        AU_RUN(tape->device, fill, 1, weight, seed.data);
    for (int i = tape->count - 1; i >= 0; i--) {
        au_node *node = tape->nodes.items[i];
        if (!node->reached || !node->backward) continue;
        AU_TRY(run_step(tape, node));
        if (!node->shared) AU_TRY(retire(tape, node));
    }
    if (observer && observer->after_pass) AU_TRY(observer->after_pass(tape));
    return au_device_status(tape->device);
}
