/* Adam, AdamW, Muon and SGD, with gradient clipping and accumulation. */
#ifndef AU_NN_OPTIMISER_H
#define AU_NN_OPTIMISER_H

#include "nn/layers.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double rate, beta1, beta2, epsilon;
    double weight_decay;
    bool decoupled; /* AdamW; otherwise the decay is Adam's L2 term */
    double clip;    /* largest norm of the gradient; 0 for any */
} au_adam_options;

typedef struct {
    au_engine *engine;
    const char *prefix;
    au_list tensors;
    au_adam_slot *slots;
    au_adam_options options;
    double rate_factor; /* the schedule's */
    long steps;
} au_optimiser;

/* Takes charge of the parameters whose names begin with `prefix`, and allocates their moments. */
au_status au_optimiser_open(au_optimiser *optimiser, au_params *params, const char *prefix, au_adam_options options);

/* Gives Muon the weight matrices whose sides are both 16 or more. The other parameters stay with Adam, and only those
 * are clipped. Both methods take the same rate, decay and beta1. */
void au_optimiser_use_muon(au_optimiser *optimiser);

/* Makes it torch.optim.SGD, with beta1 as the momentum, and the weight decay added to the gradient. */
void au_optimiser_use_sgd(au_optimiser *optimiser);

/* Adds `share` times the gradient of `loss`. With `update`, then steps the weights and forgets the gradients. */
au_status au_minimise(au_optimiser *optimiser, au_tape *tape, au_tensor *loss, float share, bool update);

/* The same for `count` optimisers as the parameter groups of one. A parameter that several of them hold follows the one
 * with the longest prefix. The gradient is clipped over all groups together, so they must have one limit. */
au_status au_minimise_groups(au_optimiser *groups, int count, au_tape *tape, au_tensor *loss, float share, bool update);

/* Steps the weights by the gradients that au_backward has left, and forgets those. */
au_status au_optimiser_step(au_optimiser *optimiser);

/* A frozen parameter passes gradients on, and has none computed for itself. */
void au_freeze(au_optimiser *optimiser, bool frozen);

#ifdef __cplusplus
}
#endif

#endif
