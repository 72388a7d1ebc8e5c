#include "nn/tape.h"

#include "base/text.h"

#include <limits.h>
#include <string.h>

long au_shape_count(au_shape shape) {
    long count = 1;
    for (int i = 0; i < shape.rank; i++) {
        if (shape.size[i] < 1 || __builtin_mul_overflow(count, shape.size[i], &count) || count > LONG_MAX / 16)
            return -1;
    }
    return count;
}

bool au_same_shape(au_shape a, au_shape b) {
    return a.rank == b.rank && !memcmp(a.size, b.size, (size_t)a.rank * sizeof(int));
}

int au_size(const au_tensor *tensor, int axis) {
    return tensor->shape.size[axis < 0 ? tensor->shape.rank + axis : axis];
}

static void append_shape(au_string *text, au_shape shape) {
    for (int i = 0; i < shape.rank; i++) au_append(text, "%s%d", i ? ", " : "[", shape.size[i]);
    au_append(text, "]");
}

au_tensor *au_shape_error(const char *op, const char *expected, const au_tensor *x, const au_tensor *other) {
    AU_SCOPE(scope);
    au_string found = {.arena = &scope};
    append_shape(&found, x->shape);
    if (other) {
        au_append(&found, " and ");
        append_shape(&found, other->shape);
    }
    if (au_string_text(&found)) au_set_error("%s: found %s, expected %s", op, found.text, expected);
    return NULL;
}

bool au_around_axis(const au_tensor *x, int *axis, au_broadcast *view) {
    if (!x) return false;
    if (*axis < 0) *axis += x->shape.rank;
    if (*axis < 0 || *axis >= x->shape.rank) {
        au_shape_error("axis", "a tensor that has the axis", x, NULL);
        return false;
    }
    *view = (au_broadcast){1, x->shape.size[*axis], 1, false};
    for (int i = 0; i < *axis; i++) view->outer *= x->shape.size[i];
    view->inner = x->count / view->outer / view->middle;
    return true;
}

au_status au_tape_open(au_engine *engine, au_tape **tape) {
    AU_ALLOC(&engine->arena, *tape, 1);
    **tape = (au_tape){.engine = engine, .device = engine->device};
    return AU_OK;
}

static au_tensor *owner_of(au_tensor *tensor) { return tensor->base ? tensor->base : tensor; }

static au_node *next_node(au_tape *tape, au_shape shape) {
    long count = au_shape_count(shape);
    if (count < 0)
        return (au_node *)au_shape_error("tensor", "sizes of 1 or more that fit in memory",
                                           &(au_tensor){.shape = shape}, NULL);
    au_arena *arena = &tape->engine->arena;
    if (tape->count == tape->nodes.count &&
        au_list_add(arena, &tape->nodes, au_alloc(arena, 1, sizeof(au_node))) != AU_OK)
        return NULL;
    au_node *node = tape->nodes.items[tape->count++];
    *node = (au_node){.out = {.shape = shape, .count = count}, .kept = count == 1};
    return node;
}

au_node *au_node_new(au_tape *tape, au_shape shape, au_status (*backward)(au_tape *, au_node *),
                     au_tensor *const in[AU_MAX_INPUTS]) {
    au_node *node = next_node(tape, shape);
    if (!node) return NULL;
    node->out.data = au_pool_alloc(tape->engine, (size_t)node->out.count * sizeof(float));
    if (!node->out.data) return NULL;
    for (int i = 0; i < AU_MAX_INPUTS; i++) {
        node->in[i] = in[i];
        if (!in[i] || !in[i]->requires_grad || !tape->recording) continue;
        owner_of(in[i])->waiting++;
        node->backward = backward;
        node->out.requires_grad = true;
    }
    return node;
}

au_tensor *au_view(au_tape *tape, au_tensor *x, au_shape shape) {
    au_node *node = next_node(tape, shape);
    if (!node) return NULL;
    node->out.data = x->data;
    node->out.requires_grad = x->requires_grad;
    node->out.base = owner_of(x);
    node->in[0] = x;
    return &node->out;
}

au_tensor *au_detach(au_tape *tape, au_tensor *x) {
    au_tensor *y = x ? au_view(tape, x, x->shape) : NULL;
    if (y) y->requires_grad = false;
    return y;
}

au_tensor *au_input(au_tape *tape, au_shape shape, const float *values) {
    au_node *node = au_node_new(tape, shape, NULL, AU_INPUTS(NULL));
    if (!node) return NULL;
    AU_RUN(tape->device, upload, node->out.data, values, (size_t)node->out.count * sizeof(float));
    return &node->out;
}

au_status au_read(au_tape *tape, const au_tensor *tensor, float *values) {
    AU_NEED(tensor);
    if (!tensor->data) return au_fail("a tensor was read after the backward pass had freed it");
    AU_RUN(tape->device, download, values, tensor->data, (size_t)tensor->count * sizeof(float));
    return au_device_status(tape->device);
}

static void free_node(au_tape *tape, au_node *node, bool with_data) {
    au_pool_free(tape->engine, node->saved);
    au_pool_free(tape->engine, node->out.grad);
    node->saved = node->out.grad = NULL;
    if (with_data && !node->out.base) au_pool_free(tape->engine, node->out.data);
    if (with_data) node->out.data = NULL;
}

/* Takes a node off the record; with `notify`, reports the parameters that no longer wait for anything. */
static au_status retire(au_tape *tape, au_node *node, bool notify) {
    node->backward = NULL;
    for (int i = 0; i < AU_MAX_INPUTS; i++) {
        if (!node->in[i] || !node->in[i]->requires_grad) continue;
        au_tensor *owner = owner_of(node->in[i]);
        if (--owner->waiting == 0 && notify && owner->name && owner->grad)
            AU_TRY(tape->on_gradient(tape->context, owner));
    }
    return AU_OK;
}

void au_tape_clear(au_tape *tape) {
    for (; tape->count > 0; tape->count--) {
        au_node *node = tape->nodes.items[tape->count - 1];
        if (node->backward) retire(tape, node, false);
        free_node(tape, node, true);
    }
}

au_tensor *au_free_intermediates(au_tape *tape, int mark, au_tensor *keep) {
    for (int i = mark; keep && !tape->recording && i < tape->count; i++) {
        au_node *node = tape->nodes.items[i];
        if (&node->out != keep && &node->out != keep->base) free_node(tape, node, true);
    }
    return keep;
}

au_status au_gradient_of(au_tape *tape, au_tensor *tensor, au_gradient *gradient) {
    *gradient = (au_gradient){0};
    if (!tensor || !tensor->requires_grad) return AU_OK;
    au_tensor *owner = owner_of(tensor);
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
    if (!tensor || !tensor->requires_grad) return AU_OK;
    au_tensor *owner = owner_of(tensor);
    if (owner->grad) {
        AU_RUN(tape->device, copy, 1, owner->count, node->out.grad, 0, owner->grad, 0, true);
    } else {
        owner->grad = node->out.grad;
        node->out.grad = NULL;
    }
    return AU_OK;
}

/* Only what the loss depends on is visited. The rest of the record stays, for another loss to use. */
au_status au_backward(au_tape *tape, au_tensor *loss, float weight) {
    AU_NEED(loss);
    if (loss->count != 1 || !loss->requires_grad) return au_fail("backward: expected a recorded loss of one element");
    au_gradient seed;
    AU_TRY(au_gradient_of(tape, loss, &seed));
    AU_RUN(tape->device, fill, 1, weight, seed.data);
    for (int i = tape->count - 1; i >= 0; i--) {
        au_node *node = tape->nodes.items[i];
        if (!node->backward || !node->out.grad) continue;
        AU_TRY(node->backward(tape, node));
        free_node(tape, node, !node->kept);
        AU_TRY(retire(tape, node, tape->on_gradient != NULL));
    }
    return au_device_status(tape->device);
}
