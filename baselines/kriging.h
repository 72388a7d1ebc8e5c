/* Kriging around the mean listener: the plain baseline that learns from a collection. For each bin the covariance
 * between directions is half the collection's own, pooled over 9 bins, and half a kernel of the angle. */
#ifndef AU_BASELINES_KRIGING_H
#define AU_BASELINES_KRIGING_H

#include "data/magnitudes.h"

enum { AU_MAX_KRIGED = 1000 }; /* known directions */

typedef struct {
    au_directions known, wanted;
    int bins, listeners;
    float *prior; /* [listeners, known and then wanted directions, 2, bins], dB */
} au_kriging;

/* given: [count, known, 2, bins] -> magnitude_db: [count, wanted, 2, bins] */
au_status au_krige(const au_kriging *k, int count, const float *given, float *magnitude_db);

/* The same for one listener, from a collection's training listeners and their mirror images, all brought to its level.
 */
au_status au_krige_from(const au_collection *data, au_features features, au_directions known, const float *given,
                        au_directions wanted, float *magnitude_db);

#endif
