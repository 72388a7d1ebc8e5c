/* New listeners, drawn from the prior. */
#ifndef AU_PRIOR_SAMPLE_H
#define AU_PRIOR_SAMPLE_H

#include "base/random.h"
#include "prior/prior.h"

/* What all the listeners share. Matrices have a row for each direction, as a left ear's. */
typedef struct au_sampler {
    const au_prior *prior;
    au_directions directions;
    au_site *sites;
    int *mirrors;                /* [directions]: each one's mirror image */
    float complex *eigenvectors; /* [bands, AU_RANK, AU_COVARIANCE_CELLS], conjugated */
    au_band_basis *bases;        /* [directions, bands] */
    float *local_factor;         /* [directions, directions]: the Cholesky factor of the local correlation */
    float *itd_factor;           /* the same of the ITD's covariance, in ms */
    float *itd_bias;             /* [directions], ms: what the minimum-phase responses add to the lag between them */
} au_sampler;

au_status au_sampler_open(au_arena *arena, const au_prior *prior, au_sampler *sampler);

/* Minimum-phase responses at the prior's rate, with no attributes. Threads may share the sampler. */
au_status au_draw_listener(au_arena *arena, const au_sampler *sampler, au_rng rng, au_hrtf *hrtf);

#endif
