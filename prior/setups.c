/* A measuring set-up leaves the same ripple on all its listeners: reflections, and each loudspeaker's own response.
 * This reads those offsets, and recognises a set-up by them. */
#include "dsp/auditory.h"
#include "prior/prior.h"

#include <string.h>

enum { MAX_COMPARED = 12 };             /* directions */
static const float EVIDENCE_UNIT = 6;   /* bins are far from independent, so the log-likelihoods are divided by this */
static const float PRIOR_LOG_ODDS = -2; /* of any one set-up */
static const float MAX_OTHER_EQUALISATION = 8; /* a set-up's files may have been equalised afresh: that costs no more */
static const float EQUALISATION_VARIANCE = 0.06f; /* of a listener's own equalisation, beside that of one row */

void au_add_offset(const au_prior *prior, const au_site *site, int setup, float weight, float *pair) {
    long width = 2L * prior->mean.features.bins;
    if (setup >= 0 && fabsf(weight) > 1e-3f) {
        for (int i = 0; i < 3; i++) {
            const au_barycentric_weights *blend = &site->setups[setup];
            const float *offset =
                prior->setups[setup].rows + blend->index[i] * (AU_SETUP_COLUMNS + width) + AU_SETUP_COLUMNS;
            float share = weight * blend->weight[i];
            if (share == 0) continue;
#pragma omp simd
            for (long k = 0; k < width; k++) pair[k] += share * offset[k];
        }
    }
}

float au_itd_offset(const au_prior *prior, const au_site *site, const float *probabilities) {
    long width = AU_SETUP_COLUMNS + 2L * prior->mean.features.bins;
    float offset = 0;
    for (int s = 0; s < prior->setup_count; s++) {
        const au_barycentric_weights *blend = &site->setups[s];
        for (int i = 0; i < 3; i++)
            offset +=
                probabilities[s] * blend->weight[i] * prior->setups[s].rows[blend->index[i] * width + AU_SETUP_ITD];
    }
    return offset;
}

/* Turns rows: [count, bins] into their slopes from bin to bin, and moves what they share to common: [bins]. */
static void to_slopes(float *rows, long count, long bins, float *common) {
    memset(common, 0, (size_t)bins * sizeof(float));
    for (long i = 0; i < count; i++) {
        for (long k = 0; k < bins - 1; k++) {
            rows[i * bins + k] = rows[i * bins + k + 1] - rows[i * bins + k];
            common[k] += rows[i * bins + k] / (float)count;
        }
    }
    for (long i = 0; i < count; i++) {
        for (long k = 0; k < bins - 1; k++) rows[i * bins + k] -= common[k];
    }
}

/* log p(slopes | offsets) - log p(slopes | 0), by Student's t with 4 degrees of freedom, since notches have long
 * tails. All are [count]. */
static float log_likelihood_ratio(const float *slopes, const float *offsets, const float *variances, int count) {
    double logarithm = 0;
    double ratio = 1;
    for (int k = 0; k < count; k++) {
        float miss = slopes[k] - offsets[k];
        ratio *= (2 * variances[k] + slopes[k] * slopes[k]) / (2 * variances[k] + miss * miss);
        if (k % 16 < 15 && k + 1 < count) continue; /* one logarithm serves 16 bins */
        logarithm += log(ratio);
        ratio = 1;
    }
    return (float)(2.5 * logarithm);
}

/* Spectral slopes are compared, since listeners differ smoothly and set-ups do not. Between listeners, a slope over
 * 187.5 Hz has a variance of about min(0.3 + (f / 5 kHz)², 5) dB². */
au_status au_recognise_setups(const au_prior *prior, const au_site *sites, int count, const float *magnitude_db,
                              const float *noise, int valid_bins, float *log_odds) {
    AU_SCOPE(scope);
    long bins = prior->mean.features.bins;
    long used = AU_MIN(count, MAX_COMPARED);
    double spacing = au_bin_hz(prior->mean.features);
    int compared = AU_MIN(valid_bins, (int)(AU_HIGHEST_AUDIBLE_HZ / spacing)) - 1;
    AU_NEW(&scope, float, slopes, (6 * used + 3) * bins);
    float *offsets = slopes + 2 * used * bins;
    float *variances = offsets + 2 * used * bins;
    float *common = variances + 2 * used * bins;
    float *common_offset = common + bins;
    float *common_variance = common_offset + bins;
    for (long row = 0; row < 2 * used; row++) {
        long site = row / 2 * count / used;
        long first = (2 * site + row % 2) * bins;
        au_barycentric_interpolate(sites[site].location.cells[row % 2], prior->mean.magnitude_db, bins, offsets);
        for (long k = 0; k < bins; k++) {
            float kilohertz = (float)((double)k * spacing / 1000);
            float usual = fminf(0.3f + kilohertz * kilohertz / 25, 5);
            slopes[row * bins + k] = magnitude_db[first + k] - offsets[k];
            variances[row * bins + k] = usual + (noise ? noise[first + k] / 4 : 0);
            common_variance[k] +=
                (variances[row * bins + k] / (float)(2 * used) + EQUALISATION_VARIANCE * usual) / (float)(2 * used);
        }
    }
    to_slopes(slopes, 2 * used, bins, common);
    for (int s = 0; s < prior->setup_count; s++) {
        const float *equalisation = prior->setups[s].equalisation;
        memset(offsets, 0, (size_t)(2 * used * bins) * sizeof(float));
        for (long i = 0; i < used; i++) au_add_offset(prior, &sites[i * count / used], s, 1, offsets + 2 * i * bins);
        to_slopes(offsets, 2 * used, bins, common_offset);
        for (int k = 0; k < compared; k++) common_offset[k] += equalisation[k + 1] - equalisation[k];
        float evidence =
            fmaxf(log_likelihood_ratio(common, common_offset, common_variance, compared) / 2, -MAX_OTHER_EQUALISATION);
        for (long row = 0; row < 2 * used; row++)
            evidence +=
                log_likelihood_ratio(slopes + row * bins, offsets + row * bins, variances + row * bins, compared);
        log_odds[s] = PRIOR_LOG_ODDS + evidence / EVIDENCE_UNIT;
    }
    return AU_OK;
}
