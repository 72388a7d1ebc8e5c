/* Watching a tape: how `train --check` and the search for a value that is not finite see each op. */
#ifndef AU_NN_INTERNAL_OBSERVER_H
#define AU_NN_INTERNAL_OBSERVER_H

#include "nn/tape.h"

/* Any function may be NULL, and one that fails makes the tape fail. An observer's own state begins with this. While a
 * tape has one, every gradient is stored before an optimiser takes it. */
typedef struct au_tape_observer {
    au_status (*after_forward)(au_tape *tape, const au_node *node);
    au_status (*before_backward)(au_tape *tape, const au_tensor *loss, float weight);
    au_status (*after_backward)(au_tape *tape, const au_node *node); /* its inputs' gradients have had their share */
    au_status (*after_pass)(au_tape *tape);                          /* the whole backward pass is done */
    au_tensor *(*detach)(au_tape *tape, au_tensor *x);               /* gives what au_detach then takes in place of x */
    void (*after_call)(au_tape *tape, au_call_site site);            /* of an op, even one that made no node */
    void (*after_read)(au_tape *tape, const au_tensor *tensor);
    bool skips_backward, skips_update;
} au_tape_observer;

/* Shows the observer the nodes that it has not seen. */
au_status au_observe_forward(au_tape *tape);

#endif
