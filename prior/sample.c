/* Draws a listener from the prior. For each ear, taken as a left one, in dB:
 *
 *     magnitude_db(d, f) = mean(d, f / stretch) + equalisation(f) + Re learned(d, f) + local(d, f)
 *     learned            = loadings · eigenvectorsᴴ · noise     noise: [cells, bins], complex
 *     local              = s(d) / √2 · local_factor · noise     noise: [directions, bins], real
 *
 * The noise is white over the sphere, so in each band the two terms have the covariance of process.c. The √2 is there
 * because that covariance is of complex log-spectra, whose magnitude has half of the variance.
 *
 * The prior says nothing of how one band goes with the next. So the noise is smooth along frequency, and partly shared
 * by the ears. Going through the eigenvectors keeps that smoothness across the bands' edges, since it cancels their
 * arbitrary order and phase. The ITD is drawn from the Gaussian process of timing.c. */
#include "prior/sample.h"

#include "kernels/host.h"
#include "prior/band_process.h"
#include "prior/complex_matrix.h"

#include <lapacke.h>

/* Read off the training listeners of ARI, HUTUBS and SONICOM. */
static const double LOG_STRETCH_DEVIATION = 0.06;
static const double MAX_DEVIATIONS = 2.5;      /* of the stretch: no real pinna lies further out */
static const float EARS_SHARE = 0.35f;         /* of the residuals' variance, which both ears have in common */
static const float BROADBAND_SHARE = 0.12f;    /* of it, which all frequencies have in common */
static const double RELATIVE_COHERENCE = 0.25; /* a residual's correlation falls to 1/e over this share of f, */
static const double MIN_COHERENCE_HZ = 350;    /* but over no less than this, */
static const double MAX_COHERENCE_HZ = 1400;   /* and no more than this */
static const double PHASE_TURN = 0.6;          /* radians by which its phase falls meanwhile, as a causal one's does */
static const double ALIKE_BELOW_HZ = 1400;  /* residuals fade towards 0 Hz, which the first band is too wide to tell */
static const double EQUALISATION_HZ = 2600; /* over which the equalisation's correlation falls to 1/e */
static const double MIN_EQUALISATION_DB = 0.4;   /* its deviation at 0 Hz, */
static const double MAX_EQUALISATION_DB = 2.6;   /* which rises in a line to this, */
static const double FULL_EQUALISATION_HZ = 8000; /* here */

/* A fractional delay rings for long where there is sound near half the rate. So that rolls off, as in a measurement. */
static const double ROLL_OFF_START = 0.8; /* of half the rate */
static const double ROLL_OFF_DB = 30;     /* at half the rate */

static const double DISTANCE = 1.2;   /* metres */
static const double ARRIVAL_MS = 0.9; /* of the two ears' mean, which leaves room for half of any ITD */
static const float JITTER = 1e-4f;    /* on a covariance's diagonal, as a share of it */
static const float ELEVATION_STEP = 7.5f;
enum { LOWEST_RING = -6, HIGHEST_RING = 12, DENSEST_RING = 72 }; /* in steps; directions in a ring */

/* Rings from -45 degrees, below which few real listeners were measured, to the top. They hold the horizontal and the
 * median plane, LAP's layouts, and each direction's mirror image. */
static au_status lay_out_rings(au_arena *arena, au_directions *directions) {
    *directions = (au_directions){0};
    AU_ALLOC(arena, directions->at, (HIGHEST_RING - LOWEST_RING + 1) * DENSEST_RING);
    for (int ring = LOWEST_RING; ring <= HIGHEST_RING; ring++) {
        double elevation = ring * ELEVATION_STEP;
        int count = elevation <= 45 ? DENSEST_RING : elevation <= 60 ? 48 : elevation <= 75 ? 24 : 12;
        if (ring == HIGHEST_RING) count = 1;
        for (int i = 0; i < count; i++)
            directions->at[directions->count++] = au_direction_at(360.0 * i / count, elevation);
    }
    return AU_OK;
}

/* Turns a symmetric k: [n, n] into its lower triangular factor. LAPACK reads by columns, and so calls that upper. */
static au_status cholesky(long n, float *k) {
    for (long i = 0; i < n; i++) k[i * n + i] *= 1 + JITTER;
    if (LAPACKE_spotrf(LAPACK_COL_MAJOR, 'U', (int)n, k, (int)n))
        return au_fail("the prior's covariance is not positive definite");
    for (long i = 0; i < n; i++) {
        for (long j = i + 1; j < n; j++) k[i * n + j] = 0;
    }
    return AU_OK;
}

/* The prior keeps loadings = eigenvector · √(eigenvalue · variance), so this undoes both scales. */
static void find_eigenvectors(const au_prior *prior, float complex *eigenvectors) {
    for (long band = 0; band < prior->bands; band++) {
        for (long j = 0; j < AU_RANK; j++) {
            float complex *vector = eigenvectors + (band * AU_RANK + j) * AU_COVARIANCE_CELLS;
            float squares = 1e-20f;
            for (long cell = 0; cell < AU_COVARIANCE_CELLS; cell++) {
                const au_band_basis *basis = &prior->covariance[cell * prior->bands + band];
                vector[cell] = conjf(basis->loadings[j]) / sqrtf(basis->variance);
                squares += crealf(vector[cell] * conjf(vector[cell]));
            }
            for (long cell = 0; cell < AU_COVARIANCE_CELLS; cell++) vector[cell] /= sqrtf(squares);
        }
    }
}

/* The mean listener, stretched, in the form that is synthesised. Bin 0 is left for `synthesise`. */
static au_status stretch_mean(au_arena *arena, const au_sampler *s, double stretch, au_spectra *spectra) {
    long bins = s->prior->mean.features.bins;
    *spectra = (au_spectra){s->directions, (int)bins + 1};
    AU_ALLOC(arena, spectra->magnitude_db, 2L * s->directions.count * spectra->bins);
    AU_ALLOC(arena, spectra->delays, 2L * s->directions.count);
    for (long d = 0; d < s->directions.count; d++) {
        float pair[2 * AU_PRIOR_MAX_BINS];
        au_mean_listener_at(&s->prior->mean, &s->sites[d].location, &(au_listener_fit){stretch}, pair);
        for (long ear = 0; ear < 2; ear++) {
            float *row = spectra->magnitude_db + (2 * d + ear) * spectra->bins;
            for (long k = 0; k < bins; k++) row[k + 1] = pair[ear * bins + k];
        }
    }
    return AU_OK;
}

/* itd_residuals: [directions], ms. */
static au_status synthesise(au_arena *arena, const au_sampler *s, const au_spectra *spectra, const float *itd_residuals,
                            au_hrtf *hrtf) {
    au_features features = s->prior->mean.features;
    for (long d = 0; d < s->directions.count; d++) {
        double lag =
            au_mean_timing(&s->prior->mean, &s->sites[d].location, AU_TIMING_ITD) + itd_residuals[d] - s->itd_bias[d];
        spectra->delays[2 * d] = (float)((ARRIVAL_MS + lag / 2) * features.rate / 1e3);
        spectra->delays[2 * d + 1] = (float)((ARRIVAL_MS - lag / 2) * features.rate / 1e3);
    }
    for (long row = 0; row < 2L * s->directions.count; row++)
        spectra->magnitude_db[row * spectra->bins] = spectra->magnitude_db[row * spectra->bins + 1];
    /* A pair of impulses gives the form: the rate, the length, the distance and a positive polarity. */
    au_hrtf form = {.path = "a sample listener",
                    .distances = &(double){DISTANCE},
                    .receivers = 2,
                    .samples = 2 * features.bins,
                    .rate = features.rate};
    AU_TRY(au_hrtf_like(arena, &form, (au_directions){s->directions.at, 1}, &form));
    for (int ear = 0; ear < 2; ear++) au_response(&form, 0, ear)[0] = 1;
    return au_spectra_to_hrtf(arena, spectra, &form, hrtf);
}

/* The far ear's minimum-phase response lags the near one's by itself. The mean listener shows by how much. */
static au_status find_itd_bias(const au_sampler *s) {
    AU_SCOPE(scope);
    au_spectra spectra;
    au_hrtf mean;
    au_itd_estimator estimator;
    AU_NEW(&scope, float, no_residuals, s->directions.count);
    AU_TRY(stretch_mean(&scope, s, 1, &spectra));
    AU_TRY(synthesise(&scope, s, &spectra, no_residuals, &mean));
    AU_TRY(au_itd_estimator_open(&scope, mean.samples, &estimator));
    for (int d = 0; d < s->directions.count; d++)
        s->itd_bias[d] = (float)(1e3 * au_hrtf_itd(&estimator, &mean, d, true)) -
                         au_mean_timing(&s->prior->mean, &s->sites[d].location, AU_TIMING_ITD);
    return AU_OK;
}

au_status au_sampler_open(au_arena *arena, const au_prior *prior, au_sampler *s) {
    AU_SCOPE(scope);
    *s = (au_sampler){prior};
    AU_TRY(lay_out_rings(arena, &s->directions));
    AU_TRY(au_find_sites(arena, prior, s->directions, &s->sites));
    long count = s->directions.count;
    AU_ALLOC(arena, s->mirrors, count);
    AU_ALLOC(arena, s->eigenvectors, (long)prior->bands * AU_RANK * AU_COVARIANCE_CELLS);
    AU_ALLOC(arena, s->bases, count * prior->bands);
    AU_ALLOC(arena, s->local_factor, count * count);
    AU_ALLOC(arena, s->itd_factor, count * count);
    AU_ALLOC(arena, s->itd_bias, count);
    AU_NEW(&scope, au_location, locations, count);
    for (long d = 0; d < count; d++) {
        locations[d] = s->sites[d].location;
        s->mirrors[d] = au_nearest(s->directions, au_mirrored(s->directions.at[d]));
        au_band_bases_at(prior, &s->sites[d], 0, s->bases + d * prior->bands);
        for (long j = 0; j < count; j++)
            s->local_factor[d * count + j] = au_local_correlation(s->directions.at[d], s->directions.at[j]);
    }
    find_eigenvectors(prior, s->eigenvectors);
    AU_TRY(au_itd_covariance(&prior->mean, locations, (int)count, s->itd_factor));
    AU_TRY(cholesky(count, s->local_factor));
    AU_TRY(cholesky(count, s->itd_factor));
    return find_itd_bias(s);
}

/* Of variance 1. */
static float complex draw_complex(au_rng *rng) {
    double radius = sqrt(-log(1 - au_rng_uniform(rng, 0, 1)));
    float angle = (float)au_rng_uniform(rng, 0, 2 * M_PI);
    return (float)radius * (cosf(angle) + I * sinf(angle));
}

/* noise: [rows, bins], of variance 1. Each row is a constant, plus an autoregression along frequency:
 *
 *     x[k] = pole[k] x[k - 1] + √(1 - |pole[k]|²) white[k] */
static void draw_smooth_noise(au_features features, au_rng *rng, long rows, float complex *noise) {
    float complex poles[AU_PRIOR_MAX_BINS];
    float gains[AU_PRIOR_MAX_BINS];
    double bin_hz = au_bin_hz(features);
    for (int k = 0; k < features.bins; k++) {
        double step = bin_hz / AU_CLAMP(RELATIVE_COHERENCE * (k + 1) * bin_hz, MIN_COHERENCE_HZ, MAX_COHERENCE_HZ);
        poles[k] = (float complex)cexp(-step - I * PHASE_TURN * step);
        gains[k] = (float)sqrt(1 - exp(-2 * step));
    }
    for (long row = 0; row < rows; row++) {
        float complex broadband = sqrtf(BROADBAND_SHARE) * draw_complex(rng);
        float complex x = draw_complex(rng);
        for (long k = 0; k < features.bins; k++) {
            x = poles[k] * x + gains[k] * draw_complex(rng);
            noise[row * features.bins + k] = broadband + sqrtf(1 - BROADBAND_SHARE) * x;
        }
    }
}

/* noise: [cells + directions, bins] -> residuals: [directions, bins], dB. */
static au_status shape_noise(const au_sampler *s, float complex *noise, float *residuals) {
    AU_SCOPE(scope);
    int count = s->directions.count;
    int bands = s->prior->bands;
    long bins = s->prior->mean.features.bins;
    AU_NEW(&scope, float, white, count *bins);
    AU_NEW(&scope, float, local, count *bins);
    AU_NEW(&scope, float complex, coefficients, AU_RANK *AU_BAND_SPAN);
    AU_NEW(&scope, float complex, learned, count *AU_BAND_SPAN);
    /* The real part of the noise has a variance of 1/2 already. */
    for (long i = 0; i < count * bins; i++) white[i] = crealf(noise[AU_COVARIANCE_CELLS * bins + i]);
    au_host_product(count, count, (int)bins, s->local_factor, count, white, local, false);
    for (long band = 0; band < bands; band++) {
        int first = au_band_first_bin(s->prior, band);
        au_matrix eigenvectors = {s->eigenvectors + band * AU_RANK * AU_COVARIANCE_CELLS, AU_COVARIANCE_CELLS};
        au_matrix loadings = {s->bases[band].loadings, (long)bands * AU_BASIS_SIZE};
        au_complex_product(AU_RANK, AU_BAND_SPAN, AU_COVARIANCE_CELLS, eigenvectors, (au_matrix){noise + first, bins},
                           (au_matrix){coefficients, AU_BAND_SPAN}, AU_PLAIN);
        au_complex_product(count, AU_BAND_SPAN, AU_RANK, loadings, (au_matrix){coefficients, AU_BAND_SPAN},
                           (au_matrix){learned, AU_BAND_SPAN}, AU_PLAIN);
        for (int k = 0; k < AU_BAND_SPAN; k++) {
            float share = au_band_share(bands, (int)band, first + k);
            for (long d = 0; d < count; d++) {
                long at = d * bins + first + k;
                float deviation = s->bases[d * bands + band].local_deviation;
                residuals[at] += share * (crealf(learned[d * AU_BAND_SPAN + k]) + deviation * local[at]);
            }
        }
    }
    return AU_OK;
}

static au_status add_residuals(const au_sampler *s, au_rng *rng, const au_spectra *spectra) {
    AU_SCOPE(scope);
    au_features features = s->prior->mean.features;
    long bins = features.bins;
    long rows = AU_COVARIANCE_CELLS + s->directions.count;
    AU_NEW(&scope, float complex, shared, rows *bins);
    AU_NEW(&scope, float complex, noise, rows *bins);
    draw_smooth_noise(features, rng, rows, shared);
    for (long ear = 0; ear < 2; ear++) {
        AU_NEW(&scope, float, residuals, s->directions.count *bins);
        draw_smooth_noise(features, rng, rows, noise);
        for (long i = 0; i < rows * bins; i++)
            noise[i] = sqrtf(EARS_SHARE) * shared[i] + sqrtf(1 - EARS_SHARE) * noise[i];
        AU_TRY(shape_noise(s, noise, residuals));
        for (long d = 0; d < s->directions.count; d++) {
            const float *own = residuals + (ear ? s->mirrors[d] : d) * bins;
            float *row = spectra->magnitude_db + (2 * d + ear) * spectra->bins;
            for (long k = 0; k < bins; k++)
                row[k + 1] += own[k] * (float)fmin((double)(k + 1) * au_bin_hz(features) / ALIKE_BELOW_HZ, 1);
        }
    }
    return AU_OK;
}

/* What all of a listener's directions share, such as the resonances of the ear canal and the concha. */
static void add_equalisation(const au_sampler *s, au_rng *rng, const au_spectra *spectra) {
    double bin_hz = au_bin_hz(s->prior->mean.features);
    double pole = exp(-bin_hz / EQUALISATION_HZ);
    double x = au_rng_normal(rng);
    for (long k = 1; k < spectra->bins; k++) {
        double rise = fmin((double)k * bin_hz / FULL_EQUALISATION_HZ, 1);
        double deviation = MIN_EQUALISATION_DB + rise * (MAX_EQUALISATION_DB - MIN_EQUALISATION_DB);
        double beyond = fmax(((double)k / (spectra->bins - 1) - ROLL_OFF_START) / (1 - ROLL_OFF_START), 0);
        x = pole * x + sqrt(1 - pole * pole) * au_rng_normal(rng);
        for (long row = 0; row < 2L * s->directions.count; row++)
            spectra->magnitude_db[row * spectra->bins + k] += (float)(deviation * x - ROLL_OFF_DB * beyond * beyond);
    }
}

au_status au_draw_listener(au_arena *arena, const au_sampler *s, au_rng rng, au_hrtf *hrtf) {
    AU_SCOPE(scope);
    int count = s->directions.count;
    double size = au_rng_normal(&rng);
    au_spectra spectra;
    AU_TRY(stretch_mean(&scope, s, exp(LOG_STRETCH_DEVIATION * AU_CLAMP(size, -MAX_DEVIATIONS, MAX_DEVIATIONS)),
                        &spectra));
    add_equalisation(s, &rng, &spectra);
    AU_TRY(add_residuals(s, &rng, &spectra));
    AU_NEW(&scope, float, white, count);
    AU_NEW(&scope, float, itd_residuals, count);
    au_rng_normals(&rng, white, count, 1);
    au_host_product(count, count, 1, s->itd_factor, count, white, itd_residuals, false);
    return synthesise(arena, s, &spectra, itd_residuals, hrtf);
}
