/* Losses, made of ops. Each gives one element: the mean over everything. */
#ifndef AU_NN_LOSSES_H
#define AU_NN_LOSSES_H

#include "nn/ops.h"

typedef enum { AU_SQUARED_ERROR, AU_ABSOLUTE_ERROR, AU_SMOOTH_ABSOLUTE_ERROR } au_distance;

au_tensor *au_distance_loss(au_tape *tape, au_distance kind, au_tensor *estimate, au_tensor *target);

/* Binary cross-entropy on logits, all of which have the same label. */
au_tensor *au_logit_loss(au_tape *tape, au_tensor *logits, bool label);

/* The root mean square of `error` along its last axis. */
au_tensor *au_rms_loss(au_tape *tape, au_tensor *error);

#endif
