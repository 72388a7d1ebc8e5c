/* What the tape and the backward pass share. */
#ifndef AU_NN_INTERNAL_NODE_H
#define AU_NN_INTERNAL_NODE_H

#include "nn/tape.h"

/* The tensor whose memory this one uses, and the one whose gradient it uses. Either may be itself. */
static inline au_tensor *au_data_owner(au_tensor *tensor) { return tensor->base ? tensor->base : tensor; }

static inline au_tensor *au_grad_owner(au_tensor *tensor) {
    return tensor->on_tape && au_node_of(tensor)->grad_base ? au_node_of(tensor)->grad_base : tensor;
}

/* As au_gradient_of, for a kernel that may write over the node's own gradient: a tensor of that size with none yet
 * takes over its memory. Read node->out.grad first. */
au_status au_gradient_in_place(au_tape *tape, au_node *node, au_tensor *tensor, au_gradient *gradient);

/* Forgets the tape's failure, and any that waits for a tape. */
void au_forget_failure(au_tape *tape);

/* Fails if the tape has failed, or `function` has been given NULL for a tensor. */
au_status au_check_tensor(au_tape *tape, const au_tensor *tensor, const char *function);

/* Returns the node's result to the pool. It and its views then have no data, so that reading them is an error. */
void au_node_free_data(au_tape *tape, au_node *node);
void au_node_free_gradient(au_tape *tape, au_node *node);
void au_node_free_saved(au_tape *tape, au_node *node);

/* Frees all three, and takes the node off the record. Its readers and its views must have gone before it. */
void au_node_discard(au_tape *tape, au_node *node);

#endif
