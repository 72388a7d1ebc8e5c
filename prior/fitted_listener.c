/* Fits the prior to one listener's measurements: which set-up made them, how the listener's frequencies are stretched,
 * how much of each bin is noise, and the Gaussian process on what is left. */
#include "prior/fitted_listener.h"

#include "dsp/decibels.h"
#include "dsp/denoise.h"
#include "dsp/interpolate.h"

#include <string.h>

enum { MAX_FOR_STRETCH = 12 };          /* directions */
static const float NOISE_VARIANCE = 40; /* dB², of a bin that is all noise; one that is partly has its share of this */

void au_fitted_mean(const au_fitted_listener *l, const au_site *site, float *pair) {
    au_mean_listener_at(&l->prior->mean, &site->location, &(au_listener_fit){l->stretch}, pair);
    for (int s = 0; s < l->prior->setup_count; s++) au_add_offset(l->prior, site, s, l->setups[s], pair);
}

/* variances: [count, 2, bins]. A bin's own level is smoothed first, since noise is what makes it ragged. */
static au_status weigh_noise(au_arena *arena, au_fitted_listener *l, float **variances) {
    au_features features = l->prior->mean.features;
    long bins = features.bins;
    long rows = 2L * l->measured.count;
    double bands_per_bin = (AU_NOISE_BANDS - 1) * features.rate / l->measured.noise_rate / (double)bins;
    AU_ALLOC(arena, *variances, rows * bins);
    AU_ALLOC(arena, l->noise_db, bins);
    AU_ALLOC(arena, l->noise_shares, bins);
    for (long row = 0; row < rows; row++) {
        const float *given = l->measured.magnitude_db + row * bins;
        for (long k = 0; k < l->valid_bins; k++) {
            float noise_db = au_interpolate_linear(l->measured.noise_db + row * AU_NOISE_BANDS, AU_NOISE_BANDS,
                                                   (double)(k + 1) * bands_per_bin);
            float level = (given[AU_MAX(k - 2, 0)] + given[k] + given[AU_MIN(k + 2, l->valid_bins - 1)]) / 3;
            float share = 1 / (1 + expf((float)AU_LOG_POWER_PER_DB * AU_MIN(level - noise_db, 100)));
            (*variances)[row * bins + k] = NOISE_VARIANCE * share;
            l->noise_db[k] += noise_db / (float)rows;
            l->noise_shares[k] += share / (float)rows;
        }
    }
    return AU_OK;
}

/* A softmax of the log-odds, beside 0 for a set-up that is none of these. */
static au_status find_setups(const au_fitted_listener *l, const float *noise) {
    const au_measurements *m = &l->measured;
    int count = l->prior->setup_count;
    AU_TRY(au_recognise_setups(l->prior, m->sites, m->count, m->magnitude_db, noise, l->valid_bins, l->setups));
    if (m->hidden_setup >= 0) l->setups[m->hidden_setup] = -INFINITY;
    float largest = 0;
    for (int s = 0; s < count; s++) largest = fmaxf(largest, l->setups[s]);
    float total = expf(-largest);
    for (int s = 0; s < count; s++) total += expf(l->setups[s] - largest);
    for (int s = 0; s < count; s++) l->setups[s] = expf(l->setups[s] - largest) / total;
    return AU_OK;
}

static au_status find_stretch(au_fitted_listener *l) {
    AU_SCOPE(scope);
    const au_measurements *m = &l->measured;
    long width = 2L * l->prior->mean.features.bins;
    long used = AU_MIN(m->count, MAX_FOR_STRETCH);
    au_location locations[MAX_FOR_STRETCH];
    au_listener_fit fit;
    AU_NEW(&scope, float, given, used *width);
    for (long i = 0; i < used; i++) {
        long pick = i * m->count / used;
        locations[i] = m->sites[pick].location;
        memcpy(given + i * width, m->magnitude_db + pick * width, (size_t)width * sizeof(float));
        for (int s = 0; s < l->prior->setup_count; s++)
            au_add_offset(l->prior, &m->sites[pick], s, -l->setups[s], given + i * width);
    }
    AU_TRY(au_fit_listener(&l->prior->mean, locations, (int)used, given, l->valid_bins, &fit));
    l->stretch = fit.stretch;
    return AU_OK;
}

/* The equalisation holds the listener's own resonances too, and what chance put into these few directions. The network
 * is shown its fine detail, which a loudspeaker or a microphone seldom has. */
static void compare_equalisation(const au_fitted_listener *l) {
    long bins = l->prior->mean.features.bins;
    long rows = 2L * l->measured.count;
    for (int k = 0; k < l->valid_bins; k++) {
        l->excess[k] = l->equalisation[k];
        for (int s = 0; s < l->prior->setup_count; s++)
            l->excess[k] -= l->setups[s] * l->prior->setups[s].equalisation[k];
        for (long row = 0; row < rows; row++)
            l->spread[k] += l->residuals[row * bins + k] * l->residuals[row * bins + k];
        l->spread[k] = sqrtf(l->spread[k] / (float)rows);
    }
    float level = au_broadband_level(l->prior->mean.features, l->excess, 1);
    for (int k = 0; k < l->valid_bins; k++) l->detail[k] = l->excess[k] -= level;
    au_keep_detail(l->detail, l->valid_bins);
}

au_status au_fitted_listener_open(au_arena *arena, const au_prior *prior, au_measurements measured,
                                  au_fitted_listener *l) {
    long bins = prior->mean.features.bins;
    long rows = 2L * measured.count;
    float *noise = NULL;
    *l = (au_fitted_listener){prior, measured, measured.valid_bins};
    AU_ALLOC(arena, l->setups, prior->setup_count);
    AU_ALLOC(arena, l->means, rows * bins);
    AU_ALLOC(arena, l->residuals, rows * bins);
    AU_ALLOC(arena, l->equalisation, bins);
    AU_ALLOC(arena, l->detail, bins);
    AU_ALLOC(arena, l->excess, bins);
    AU_ALLOC(arena, l->spread, bins);
    if (measured.noise_db) AU_TRY(weigh_noise(arena, l, &noise));
    AU_TRY(find_setups(l, noise));
    AU_TRY(find_stretch(l));
    for (long i = 0; i < measured.count; i++) au_fitted_mean(l, &measured.sites[i], l->means + 2 * i * bins);
    for (long row = 0; row < rows; row++) {
        for (long k = 0; k < l->valid_bins; k++)
            l->residuals[row * bins + k] = measured.magnitude_db[row * bins + k] - l->means[row * bins + k];
    }
    AU_TRY(au_band_process_open(arena, prior, measured.sites, measured.count, noise, &l->process));
    AU_TRY(au_band_process_observe(&l->process, l->residuals, l->equalisation));
    compare_equalisation(l);
    return AU_OK;
}
