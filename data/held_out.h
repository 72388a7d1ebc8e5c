/* Scoring a way of upsampling levels on a collection's validation listeners. */
#ifndef AU_DATA_HELD_OUT_H
#define AU_DATA_HELD_OUT_H

#include "data/levels.h"

typedef struct {
    const au_collection *data;
    au_features features;
    const char *layout; /* of the known directions */
    int most_wanted;    /* an even sample of each listener's directions is scored */
    int scored_bins;    /* the first this many */
    bool squared;       /* the mean squared error, and not the LSD */
    void *context;      /* for the method */
} au_trial;

/* given: [known, 2, bins] -> levels: [wanted, 2, bins] */
typedef au_status au_level_method(const au_trial *trial, au_directions known, const float *given, au_directions wanted,
                                  float *levels);

au_level_method au_barycentric_levels, au_kriged_levels;

au_status au_score_held_out(const au_trial *trial, au_level_method *method, double *error);

#endif
