/* The prior, fitted to one listener's measurements. */
#ifndef AU_PRIOR_FITTED_LISTENER_H
#define AU_PRIOR_FITTED_LISTENER_H

#include "prior/band_process.h"

/* One listener's measurements, on the model's bins. */
typedef struct {
    const au_site *sites;
    int count;
    const float *magnitude_db; /* [count, 2, bins] */
    int valid_bins;            /* those within the file's band */
    const float *noise_db;     /* [count, 2, AU_NOISE_BANDS], as au_denoise gives it; or NULL */
    double noise_rate;         /* of the responses that it was given */
    int hidden_setup;          /* in training, one that is not to be recognised; otherwise -1 */
} au_measurements;

/* What follows from them, for any wanted direction. Spectra are in dB. */
typedef struct {
    const au_prior *prior;
    au_measurements measured;
    int valid_bins;
    float *setups; /* [prior->setup_count]: the probability of each */
    double stretch;
    float *means, *residuals;       /* [count, 2, bins]: the fitted mean, and the measurements less that and the next */
    float *equalisation;            /* [bins]: what all the measurements share */
    float *detail, *excess;         /* [bins]: how that differs from the set-up's own; its fine part, and all of it */
    float *spread;                  /* [bins]: the residuals' root mean square */
    float *noise_db, *noise_shares; /* [bins]: the mean noise, and its mean share of the power; NULL if there is none */
    au_band_process process;
} au_fitted_listener;

au_status au_fitted_listener_open(au_arena *arena, const au_prior *prior, au_measurements measured,
                                  au_fitted_listener *listener);

/* The mean listener, stretched and with the set-up's offset. pair: [2, bins] */
void au_fitted_mean(const au_fitted_listener *listener, const au_site *site, float *pair);

#endif
