/* For a caller that keeps some of a tape's tensors for as long as it likes, and so cannot clear the tape. */
#ifndef AU_NN_INTERNAL_COLLECT_H
#define AU_NN_INTERNAL_COLLECT_H

#include "nn/tape.h"

/* Removes every node that has no holder, unless a held one is a view of it or may send it a gradient. Of the nodes that
 * stay, frees the values that nobody holds and no backward step reads. Held values then outlast any backward pass. */
void au_tape_collect(au_tape *tape);

#endif
