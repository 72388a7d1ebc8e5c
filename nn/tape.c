/* The record of ops, and the lifetime of their results. backward.c walks it. */
#define AU_NO_CALL_SITES
#include "nn/tape.h"

#include "nn/internal/node.h"
#include "nn/internal/observer.h"

au_status au_tape_open(au_engine *engine, au_tape **tape) {
    AU_ALLOC(&engine->arena, *tape, 1);
    **tape = (au_tape){.engine = engine, .device = engine->device};
    au_forget_failure(*tape);
    return AU_OK;
}

static au_status check_readable(const au_tensor *tensor) {
    if (tensor->data) return AU_OK;
    if (tensor->name && !tensor->on_tape)
        return au_fail("%s has no values: it was neither loaded nor made by au_params_create", tensor->name);
    return au_fail(
        "a tensor was read after the backward pass had freed it, or the tape had; read it before, or keep it "
        "with au_retain, or keep the whole graph with tape->retain_graph");
}

/* Nodes are reused from step to step, so a steady step allocates none. */
static au_node *next_node(au_tape *tape, au_shape shape) {
    if (au_tape_status(tape) != AU_OK) return NULL;
    tape->error_mark = au_error_mark();
    long count = shape.rank >= 0 && shape.rank <= AU_MAX_AXES ? au_shape_count(shape) : -1;
    if (count < 0) {
        shape.rank = AU_CLAMP(shape.rank, 0, AU_MAX_AXES);
        au_shape_error("tensor", "up to 6 sizes of 1 or more that fit in memory", &(au_tensor){.shape = shape}, NULL);
        return NULL;
    }
    au_arena *arena = &tape->engine->arena;
    if (tape->count == tape->nodes.count &&
        au_list_add(arena, &tape->nodes, au_alloc(arena, 1, sizeof(au_node))) != AU_OK)
        return NULL;
    au_node *node = tape->nodes.items[tape->count];
    *node =
        (au_node){.out = {.shape = shape, .count = count, .on_tape = true}, .kept = count == 1, .index = tape->count};
    node->call = ++tape->calls;
    tape->count++;
    return node;
}

/* Every input waits for a recorded op, even one that needs no gradient: the backward step may read its values. */
static void record(au_node *node, au_status (*backward)(au_tape *, au_node *)) {
    node->backward = backward;
    node->out.requires_grad = true;
    for (int i = 0; i < AU_MAX_INPUTS; i++) {
        if (!node->in[i]) continue;
        au_tensor *owner = au_data_owner(node->in[i]);
        owner->waiting++;
        node->input_versions[i] = owner->version;
    }
}

static au_node *make_node(au_tape *tape, au_shape shape, au_status (*backward)(au_tape *, au_node *),
                          au_tensor *const in[AU_MAX_INPUTS]) {
    for (int i = 0; i < AU_MAX_INPUTS; i++) {
        if (in[i] && check_readable(in[i]) != AU_OK) return NULL;
    }
    au_node *node = next_node(tape, shape);
    if (!node) return NULL;
    node->out.data = au_pool_alloc(tape->engine, (size_t)node->out.count * sizeof(float));
    if (!node->out.data) return NULL;
    bool differentiable = false;
    for (int i = 0; i < AU_MAX_INPUTS; i++) {
        node->in[i] = in[i];
        node->differentiates[i] = tape->recording && in[i] && in[i]->requires_grad;
        differentiable |= node->differentiates[i];
    }
    if (differentiable && backward) record(node, backward);
    return node;
}

au_node *au_node_new(au_tape *tape, au_shape shape, au_status (*backward)(au_tape *, au_node *),
                     au_tensor *const in[AU_MAX_INPUTS]) {
    au_node *node = make_node(tape, shape, backward, in);
    if (!node) au_tape_fail(tape);
    return node;
}

au_tensor *au_view(au_tape *tape, au_tensor *x, au_shape shape) {
    au_node *node = x && check_readable(x) == AU_OK ? next_node(tape, shape) : NULL;
    if (!node) return au_tape_fail(tape);
    au_tensor *owner = au_data_owner(x);
    node->in[0] = x;
    node->out.data = x->data;
    node->out.requires_grad = x->requires_grad;
    node->out.base = owner;
    node->grad_base = x->requires_grad ? au_grad_owner(x) : NULL;
    if (owner->on_tape) {
        node->next_view = au_node_of(owner)->next_view;
        au_node_of(owner)->next_view = node;
    }
    return &node->out;
}

au_tensor *au_retain(au_tensor *x) {
    if (x && au_data_owner(x)->on_tape) au_node_of(au_data_owner(x))->kept = true;
    return x;
}

au_tensor *au_input(au_tape *tape, au_shape shape, const float *values) {
    au_node *node = values ? au_node_new(tape, shape, NULL, AU_INPUTS(NULL)) : NULL;
    if (!node) return NULL;
    AU_RUN(tape->device, upload, node->out.data, values, (size_t)node->out.count * sizeof(float));
    return &node->out;
}

au_status au_read(au_tape *tape, const au_tensor *tensor, float *values) {
    AU_TRY(au_check_tensor(tape, tensor, "au_read"));
    AU_TRY(check_readable(tensor));
    AU_RUN(tape->device, download, values, tensor->data, (size_t)tensor->count * sizeof(float));
    if (tape->observer && tape->observer->after_read) tape->observer->after_read(tape, tensor);
    return au_device_status(tape->device);
}

void au_node_free_data(au_tape *tape, au_node *node) {
    if (node->out.base) {
        node->out.data = NULL;
        return;
    }
    au_pool_free(tape->engine, node->out.data);
    for (au_node *sharer = node; sharer; sharer = sharer->next_view) sharer->out.data = NULL;
    node->next_view = NULL;
}

void au_node_free_gradient(au_tape *tape, au_node *node) {
    au_pool_free(tape->engine, node->out.grad);
    node->out.grad = NULL;
}

void au_node_free_saved(au_tape *tape, au_node *node) {
    au_pool_free(tape->engine, node->saved);
    node->saved = NULL;
}

void au_node_discard(au_tape *tape, au_node *node) {
    if (node->backward) {
        for (int i = 0; i < AU_MAX_INPUTS; i++) {
            if (node->in[i]) au_data_owner(node->in[i])->waiting--;
        }
    }
    node->backward = NULL;
    /* A view is in its owner's list, unless the owner's data has gone. The newest comes first. */
    au_node *before = node->out.base && node->out.base->on_tape ? au_node_of(node->out.base) : NULL;
    while (before && before->next_view != node) before = before->next_view;
    if (before) before->next_view = node->next_view;
    au_node_free_saved(tape, node);
    au_node_free_gradient(tape, node);
    au_node_free_data(tape, node);
}

void au_tape_clear(au_tape *tape) {
    au_forget_failure(tape);
    tape->observed = 0;
    for (; tape->count > 0; tape->count--) au_node_discard(tape, tape->nodes.items[tape->count - 1]);
}

au_tensor *au_free_intermediates(au_tape *tape, int mark, au_tensor *keep) {
    if (keep && !tape->recording) {
        for (int i = mark; i < tape->count; i++) {
            au_node *node = tape->nodes.items[i];
            bool needed = node->backward || node->out.waiting || node->kept || &node->out == au_data_owner(keep);
            if (needed || node->out.base) continue;
            au_node_free_saved(tape, node);
            au_node_free_data(tape, node);
        }
    }
    return keep;
}

au_tensor *au_free_unsaved(au_tape *tape, au_tensor *keep) {
    if (!keep) return NULL;
    for (int i = 0; i < tape->count; i++) {
        au_node *node = tape->nodes.items[i];
        node->read_later = false; /* its readers come after it */
        if (!node->backward || node->ignores_values) continue;
        for (int j = 0; j < AU_MAX_INPUTS; j++) {
            au_tensor *owner = node->in[j] ? au_data_owner(node->in[j]) : NULL;
            if (owner && owner->on_tape) au_node_of(owner)->read_later = true;
        }
    }
    for (int i = tape->count - 1; i >= 0; i--) {
        au_node *node = tape->nodes.items[i];
        bool reads_itself = node->backward && !node->ignores_result;
        bool needed = node->read_later || reads_itself || node->kept || &node->out == au_data_owner(keep);
        if (!needed && !node->out.base) au_node_free_data(tape, node);
    }
    return keep;
}
