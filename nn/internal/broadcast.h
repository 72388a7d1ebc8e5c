/* NumPy's broadcasting, for the ops that need it. */
#ifndef AU_NN_INTERNAL_BROADCAST_H
#define AU_NN_INTERNAL_BROADCAST_H

#include "nn/tape.h"

/* The shape that both stretch to, but for their last `ignored` axes, which get the size 1. False if there is none. */
bool au_broadcast_shape(au_shape a, au_shape b, int ignored, au_shape *shape);

/* A copy of x that is stretched to a shape; x itself if it has that shape. In ONNX this leaves x as it is, so the op
 * that reads the result must broadcast there. */
au_tensor *au_broadcast_to(au_tape *tape, au_tensor *x, au_shape shape);

#endif
