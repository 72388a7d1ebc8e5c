/* The Gaussian process with the learned covariance: one for each ear in each band. */
#ifndef AU_PRIOR_BAND_PROCESS_H
#define AU_PRIOR_BAND_PROCESS_H

#include "prior/prior.h"

enum { AU_BANDS_PER_VARIANCE = 4 }; /* the posterior variance is costly, and changes slowly with frequency */

/* The prior at some sites, for both ears. The left ear's points come first, and then the right ear's. */
typedef struct {
    int count;                /* of points */
    au_direction *directions; /* [count]; a right ear's are mirrored */
    au_band_basis *bases;     /* [count, bands] */
} au_band_points;

typedef struct {
    const au_prior *prior;
    int count;                   /* of measured directions */
    au_band_points known;        /* 2 × count */
    float complex *whitening;    /* [2, bands, count, count]: the inverse of k_known's Cholesky factor */
    float complex *coefficients; /* [2, bands, columns, count]: the adjoint of k_known⁻¹ · values */
} au_band_process;

/* Each is [rows, bins]. Row r is ear r % 2 at site r / 2. */
typedef struct {
    float complex *log_spectra; /* the interpolated residual: dB, and its phase in the same unit */
    float *of_spectra;          /* dB: the residual if spectra are interpolated, and not their logarithms */
    float *mirrored;            /* dB: what the other ear's measurements say of this row's mirror image */
    float *weight_sums;         /* the share of a constant that the interpolation keeps */
    float *deviations;          /* dB: the posterior's */
    float *unexplained;         /* [rows]: the posterior's variance over the prior's, 0 at a clean measurement */
} au_band_estimates;

/* The direction of a row as a left ear's. */
static inline au_direction au_row_direction(const au_site *sites, long row) {
    au_direction d = sites[row / 2].location.direction;
    return row % 2 ? au_mirrored(d) : d;
}

/* The covariance's parts at a site, for one ear. bases: [bands] */
void au_band_bases_at(const au_prior *prior, const au_site *site, int ear, au_band_basis *bases);

/* Between two directions, of what the loadings leave. */
float au_local_correlation(au_direction a, au_direction b);

/* One ear's prior covariance in a band, between sites. k: [count, count] */
au_status au_band_covariance(const au_prior *prior, const au_site *sites, int count, int ear, int band,
                             float complex *k);

/* noise: [count, 2, bins], variances in dB²; or NULL. */
au_status au_band_process_open(au_arena *arena, const au_prior *prior, const au_site *sites, int count,
                               const float *noise, au_band_process *process);

/* Takes equalisation: [bins] out of residuals: [count, 2, bins], and conditions the process on the rest. */
au_status au_band_process_observe(const au_band_process *process, float *residuals, float *equalisation);

/* For both ears at each of `count` sites. */
au_status au_band_process_predict(au_arena *arena, const au_band_process *process, const au_site *sites, int count,
                                  au_band_estimates *estimates);

#endif
