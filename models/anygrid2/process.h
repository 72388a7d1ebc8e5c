/* The Gaussian process with the learned covariance: one for each ear in each band. */
#ifndef AU_MODELS_ANYGRID2_PROCESS_H
#define AU_MODELS_ANYGRID2_PROCESS_H

#include "models/anygrid2/prior.h"

enum { AU_BANDS_PER_VARIANCE = 4 }; /* the posterior variance is costly, and changes slowly with frequency */

typedef struct {
    const au_prior *prior;
    int count;                   /* measured directions */
    au_direction *directions;    /* [2, count]: each ear's, the right one's mirrored */
    float complex *bases;        /* [2, count, bands, AU_BASIS] */
    float complex *factors;      /* [2, bands, count, count]: the inverse of k_known's Cholesky factor */
    float complex *coefficients; /* [2, bands, columns, count]: the adjoint of k_known⁻¹ · values */
} au_band_process;

/* Each is [rows, bins]. */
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

/* The covariance's parts at a site, for one ear. basis: [bands, AU_BASIS] gets each band's loadings, and then its
 * variance + i the deviation that the loadings leave. */
void au_band_basis(const au_prior *prior, const au_site *site, int ear, float complex *basis);

/* Of one band's basis. */
static inline float au_local_deviation(const float complex *basis) { return cimagf(basis[AU_RANK]); }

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
