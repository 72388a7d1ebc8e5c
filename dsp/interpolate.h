/* Reading between the samples of a sequence. */
#ifndef AU_DSP_INTERPOLATE_H
#define AU_DSP_INTERPOLATE_H

#include "base/arena.h"

/* values: [count], at positions 0, 1, 2... Linear between them, and constant beyond. */
static inline float au_interpolate_linear(const float *values, int count, double position) {
    position = AU_CLAMP(position, 0, count - 1);
    int below = AU_MIN((int)position, count - 2);
    return values[below] + (float)(position - below) * (values[below + 1] - values[below]);
}

#endif
