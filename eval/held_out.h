/* Scoring a way of upsampling log-magnitudes on a collection's validation listeners. */
#ifndef AU_EVAL_HELD_OUT_H
#define AU_EVAL_HELD_OUT_H

#include "data/magnitudes.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const au_collection *data;
    au_features features;
    const char *layout; /* of the known directions */
    int max_wanted;     /* an even sample of each listener's directions is scored */
    int scored_bins;    /* the first this many */
    bool squared;       /* the mean squared error, and not the LSD */
    void *context;      /* for the method */
} au_held_out_task;

/* given: [known, 2, bins] -> magnitude_db: [wanted, 2, bins] */
typedef au_status au_magnitude_method(const au_held_out_task *task, au_directions known, const float *given,
                                      au_directions wanted, float *magnitude_db);

au_magnitude_method au_barycentric_magnitudes;
au_magnitude_method au_kriged_magnitudes;

au_status au_score_held_out(const au_held_out_task *task, au_magnitude_method *method, double *error);

#ifdef __cplusplus
}
#endif

#endif
