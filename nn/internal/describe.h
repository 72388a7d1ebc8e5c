/* Words for tensors and nodes, in messages. */
#ifndef AU_NN_INTERNAL_DESCRIBE_H
#define AU_NN_INTERNAL_DESCRIBE_H

#include "base/text.h"
#include "nn/layers.h"

/* As "[2, 3]". */
void au_append_shape(au_string *text, au_shape shape);

/* The parameter that the fewest ops lie between it and one of the two tensors, of which `other` may be NULL. NULL if
 * there is none nearby. */
const au_tensor *au_nearest_parameter(const au_tensor *x, const au_tensor *other);

typedef struct {
    long count, nans, infinities;
    double min, max, mean, deviation; /* of the finite values; 0 if there are none */
} au_statistics;

au_statistics au_statistics_of(const float *values, long count);

/* Downloads device memory. Unlike au_read, it works on a tape that has failed. NULL on failure. */
float *au_download(au_arena *arena, au_device *device, const float *memory, long count);

/* Fails, with the nearest name, unless a parameter's name begins with the prefix. */
au_status au_check_prefix(const au_params *params, const char *prefix);

#endif
