/* What the Bayesian localisation model hears of a direction, and the template that it knows of all directions. */
#ifndef AU_EVAL_BAYESIAN_FEATURES_H
#define AU_EVAL_BAYESIAN_FEATURES_H

#include "data/hrtf.h"

/* A direction's features: the warped ITD, the ILD in dB, and then each ear's level in dB in every band. */
enum { AU_CUE_ITD, AU_CUE_ILD, AU_CUE_LEVELS };
enum { AU_CUE_BANDS = 28, AU_CUES = AU_CUE_LEVELS + 2 * AU_CUE_BANDS };

/* features: [directions, AU_CUES] */
au_status au_bayesian_features(au_arena *arena, const au_hrtf *hrtf, float **features);

/* Interpolates the features at `known` to `wanted`, which may cover the whole sphere. result: [wanted, AU_CUES] */
au_status au_bayesian_template(au_directions known, const float *features, au_directions wanted, float *result);

#endif
