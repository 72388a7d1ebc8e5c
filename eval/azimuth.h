/* May, van de Par and Kohlrausch's (2011) model of localisation in the front half of the horizontal plane. */
#ifndef AU_EVAL_AZIMUTH_H
#define AU_EVAL_AZIMUTH_H

#include "data/hrtf.h"
#include "eval/binaural_cues.h"
#include "eval/gaussian_mixture.h"

enum { AU_AZIMUTH_CLASSES = 37 }; /* from 90 degrees left to 90 degrees right, in steps of 5 */

/* What a listener has learned: how the cues (ITD in ms, ILD in dB) of each band are spread for each azimuth. */
typedef struct {
    au_gaussian_mixture mixtures[AU_CUE_BANDS][AU_AZIMUTH_CLASSES];
} au_azimuth_model;

/* Learns from noises that are heard through `own`, each with a second noise from nearby. It takes a few seconds. */
au_status au_azimuth_model_train(const au_hrtf *own, au_azimuth_model *model);

typedef enum {
    AU_STIMULUS_NOISE,   /* 0.2 s of white noise */
    AU_STIMULUS_IMPULSE, /* the response itself, then silence */
    AU_STIMULUS_TSUI     /* the same with zero phase, and so with no ITD, as Tsui et al. (2020) use it */
} au_azimuth_stimulus;

typedef struct {
    double azimuth_error_deg; /* the mean absolute error, over the directions that have an estimate */
    int count;
    double *targets;   /* [count]: azimuths in degrees, positive to the left */
    double *estimates; /* [count]; NaN where the votes have no peak */
} au_azimuth_scores;

/* Where the model hears each of the directions of `heard` that lie at elevation 0, within 90 degrees of the front.
 * If there are none, it takes the nearest ring, up to 5 degrees away. */
au_status au_azimuth_score(au_arena *arena, const au_azimuth_model *model, const au_hrtf *heard,
                           au_azimuth_stimulus stimulus, au_azimuth_scores *scores);

/* The sound at both ears. signal: [2, samples] */
au_status au_azimuth_render(au_arena *arena, const au_hrtf *hrtf, int direction, au_azimuth_stimulus stimulus,
                            double **signal, int *samples);

#endif
