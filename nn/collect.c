/* Garbage collection on a tape, by mark and sweep. A node's inputs come before it, so one walk back marks all. */
#include "nn/internal/collect.h"

#include "nn/internal/node.h"

static au_node *node_at(const au_tape *tape, int index) { return tape->nodes.items[index]; }

static void mark(au_tensor *tensor) {
    if (tensor && tensor->on_tape) au_node_of(tensor)->reached = true;
}

/* Sets `reached` on the nodes that stay, and `kept` on those whose memory is held. */
static void mark_needed(au_tape *tape) {
    for (int i = 0; i < tape->count; i++) {
        au_node *node = node_at(tape, i);
        node->reached = node->holders > 0;
        node->kept = node->holders > 0;
    }
    for (int i = tape->count - 1; i >= 0; i--) {
        au_node *node = node_at(tape, i);
        if (!node->reached) continue;
        mark(node->out.base);
        mark(node->grad_base);
        if (node->holders) au_retain(&node->out);
        for (int j = 0; j < AU_MAX_INPUTS; j++) {
            if (node->backward)
                mark(node->in[j]);
            else if (node->in[j] && node->in[j]->on_tape)
                node->in[j] = NULL; /* it may be about to go */
        }
    }
}

void au_tape_collect(au_tape *tape) {
    mark_needed(tape);
    for (int i = tape->count - 1; i >= 0; i--) {
        if (!node_at(tape, i)->reached) au_node_discard(tape, node_at(tape, i));
    }
    /* Those that go move behind the others, where new ops will use them again. */
    int staying = 0;
    for (int i = 0; i < tape->count; i++) {
        au_node *node = node_at(tape, i);
        if (!node->reached) continue;
        tape->nodes.items[i] = tape->nodes.items[staying];
        tape->nodes.items[staying] = node;
        node->index = staying++;
    }
    tape->count = staying;
    tape->observed = staying;
    (void)au_free_unsaved(tape, &(au_tensor){0});
}
