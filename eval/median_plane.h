/* Baumgartner, Majdak and Laback's (2014) model of localisation in the median plane. */
#ifndef AU_EVAL_MEDIAN_PLANE_H
#define AU_EVAL_MEDIAN_PLANE_H

#include "data/hrtf.h"

/* Responses fall on the polar angles -90, -85 ... 265 degrees: 0 is the front, 90 above and 180 the back. */
enum { AU_RESPONSE_ANGLES = 72 };

typedef enum {
    AU_MEDIAN_DTF,  /* the model as published: on directional transfer functions */
    AU_MEDIAN_HRTF, /* on the responses as they are */
    AU_MEDIAN_TSUI  /* as Tsui et al. (2020) use it: the same, in the frontal half only, and with zero phase */
} au_median_plane_variant;

typedef struct {
    double quadrant_error_percent; /* of the responses, those 90 degrees or more from their target */
    double polar_error_deg;        /* the RMS error of the others */
    int target_count;
    double *target_angles; /* [target_count]: polar angles in degrees, rising */
    double *probabilities; /* [target_count, AU_RESPONSE_ANGLES]: of each response */
} au_median_plane_scores;

/* How a listener whose own HRTF is `own` would localise sounds that were filtered by `heard`.
 * Fails if either has fewer than four directions within 2.5 degrees of the plane. */
au_status au_median_plane_score(au_arena *arena, const au_hrtf *own, const au_hrtf *heard,
                                au_median_plane_variant variant, au_median_plane_scores *scores);

#endif
