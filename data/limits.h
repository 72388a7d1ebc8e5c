/* The sample rates and lengths that every reader, writer and function accepts. */
#ifndef AU_DATA_LIMITS_H
#define AU_DATA_LIMITS_H

#include <stdbool.h>

enum {
    AU_MIN_RATE = 4000,   /* Hz: half of a telephone's */
    AU_MAX_RATE = 768000, /* Hz: the highest that audio interfaces have */
    AU_MIN_SAMPLES = 8    /* of a response; data/sofa.h has the other end */
};

/* False for NaN. */
static inline bool au_is_sample_rate(double hertz) { return hertz >= AU_MIN_RATE && hertz <= AU_MAX_RATE; }

#endif
