/* Fits the mean listener to a few measurements: the factor by which its frequencies are stretched, and the
 * probability that each learned set-up measured them.
 *
 *     fitted mean(direction, f) = mean(direction, f / stretch) + sum over set-ups of probability · offset(direction, f)
 */
#include "prior/mean_listener.h"

#include <string.h>

enum { STRETCHES = 21, MAX_COMPARED = 48 };       /* points of the grid; directions that are compared */
static const double MAX_LOG_STRETCH = 0.2;        /* the grid's ends: about ±20% */
static const double LOG_STRETCH_DEVIATION = 0.08; /* of the prior: pinnae differ by about 8% in size */

void au_add_setup_offset(const au_mean_listener *mean, const au_location *location, int setup, float weight,
                         float *pair) {
    float setup_offsets[AU_PRIOR_MAX_BINS];
    long bins = mean->features.bins;
    if (setup >= 0 && fabsf(weight) > 1e-3f) {
        for (long ear = 0; ear < 2; ear++) {
            au_barycentric_interpolate(location->cells[ear], mean->setup_offsets + bins * setup * AU_PRIOR_CELLS, bins,
                                       setup_offsets);
            for (long k = 0; k < bins; k++) pair[ear * bins + k] += weight * setup_offsets[k];
        }
    }
}

void au_mean_listener_at(const au_mean_listener *mean, const au_location *location, const au_listener_fit *listener_fit,
                         float *pair) {
    float plain[2 * AU_PRIOR_MAX_BINS];
    int bins = mean->features.bins;
    for (long ear = 0; ear < 2; ear++)
        au_barycentric_interpolate(location->cells[ear], mean->magnitude_db, bins, plain + ear * bins);
    au_augment_pair(plain, bins, false, listener_fit->stretch, 0, pair);
    for (int s = 0; s < AU_SETUPS; s++) au_add_setup_offset(mean, location, s, listener_fit->setups[s], pair);
}

/* The posterior mean of log(stretch) over a grid. The error is the sum of squared residuals over the pinna's band, 3
 * to 16 kHz, less each bin's mean, which is an equalisation.
 *
 *     weight = exp(-4 min(directions, 24) (error / min error - 1)) exp(-(log(stretch) / deviation)² / 2)
 *
 * Neighbouring bins and directions are far from independent, so a direction counts as only 8 observations. */
static au_status find_stretch(const au_mean_listener *mean, const au_location *locations, int count, const float *given,
                              int valid_bins, double *stretch) {
    AU_SCOPE(scope);
    long bins = mean->features.bins;
    long used = AU_MIN(count, MAX_COMPARED);
    double spacing = au_bin_hz(mean->features);
    double errors[STRETCHES];
    double min_error = INFINITY;
    double sum = 0;
    double total = 0;
    int first = (int)(3000 / spacing);
    int end = AU_MIN((int)(16000 / spacing), valid_bins);
    AU_NEW(&scope, float, pair, 2 * bins);
    AU_NEW(&scope, float, sums, bins);
    for (int s = 0; s < STRETCHES; s++) {
        double squares = 1e-3;
        memset(sums, 0, (size_t)bins * sizeof(float));
        for (long i = 0; i < used; i++) {
            au_mean_listener_at(mean, &locations[i * count / used],
                                &(au_listener_fit){exp(MAX_LOG_STRETCH * (2.0 * s / (STRETCHES - 1) - 1))}, pair);
            const float *measured = given + 2 * (i * count / used) * bins;
            for (int k = first; k < end; k++) {
                float left = measured[k] - pair[k];
                float right = measured[bins + k] - pair[bins + k];
                sums[k] += left + right;
                squares += (double)left * left + (double)right * right;
            }
        }
        for (int k = first; k < end; k++) squares -= (double)sums[k] * sums[k] / (2.0 * (double)used);
        errors[s] = fmax(squares, 1e-3);
        min_error = fmin(min_error, errors[s]);
    }
    for (int s = 0; s < STRETCHES; s++) {
        double logarithm = MAX_LOG_STRETCH * (2.0 * s / (STRETCHES - 1) - 1);
        double weight = exp(-4 * (double)AU_MIN(used, 24) * (errors[s] / min_error - 1) -
                            pow(logarithm / LOG_STRETCH_DEVIATION, 2) / 2);
        sum += weight * logarithm;
        total += weight;
    }
    *stretch = exp(sum / total);
    return AU_OK;
}

/* log p(residuals | the set-up's offset) - log p(residuals | none), for Gaussian residuals r and the offset o, both
 * less their means over the directions:
 *
 *     sum over bins up to 16 kHz, and over directions, of (r - o / 2) o / variance(f) · bin width / 700 Hz
 *
 * Listeners differ by about 1.5 dB at low frequencies and 5 dB at high ones, so variance(f) = min(2 + (f / 1700
 * Hz)², 25) dB². They differ by much the same over 700 Hz, which so counts as one observation. */
static au_status setup_log_likelihood(const au_mean_listener *mean, const au_location *locations, int count,
                                      const float *given, int valid_bins, double stretch, int setup, double *evidence) {
    AU_SCOPE(scope);
    long bins = mean->features.bins;
    long used = AU_MIN(count, MAX_COMPARED);
    AU_NEW(&scope, float, expected, 7 * bins);
    float *setup_offsets = expected + 2 * bins;
    float *products = setup_offsets + 2 * bins;
    float *residual_sums = products + bins;
    float *offset_sums = residual_sums + bins;
    for (long i = 0; i < used; i++) {
        au_mean_listener_at(mean, &locations[i * count / used], &(au_listener_fit){stretch}, expected);
        memset(setup_offsets, 0, 2 * (size_t)bins * sizeof(float));
        au_add_setup_offset(mean, &locations[i * count / used], setup, 1, setup_offsets);
        for (long j = 0; j < 2 * bins; j += bins) {
            for (long k = 0; k < bins; k++) {
                float residual =
                    given[2 * (i * count / used) * bins + j + k] - expected[j + k] - setup_offsets[j + k] / 2;
                products[k] += residual * setup_offsets[j + k];
                residual_sums[k] += residual;
                offset_sums[k] += setup_offsets[j + k];
            }
        }
    }
    double spacing = au_bin_hz(mean->features);
    *evidence = 0;
    for (int k = 0; k < valid_bins && k * spacing < 16000; k++)
        *evidence += (products[k] - residual_sums[k] * offset_sums[k] / (2 * (double)used)) /
                     fmin(2 + pow(k * spacing / 1700, 2), 25) * spacing / 700;
    return AU_OK;
}

/* The probabilities are a softmax of the log-likelihoods, beside 0 for a set-up that is none of these. */
au_status au_fit_listener(const au_mean_listener *mean, const au_location *locations, int count, const float *given,
                          int valid_bins, au_listener_fit *listener_fit) {
    double evidence[AU_SETUPS];
    double max_evidence = 0;
    double total = 0;
    *listener_fit = (au_listener_fit){1};
    AU_TRY(find_stretch(mean, locations, count, given, valid_bins, &listener_fit->stretch));
    if (!mean->setup_offsets) return AU_OK;
    for (int s = 0; s < AU_SETUPS; s++) {
        AU_TRY(setup_log_likelihood(mean, locations, count, given, valid_bins, listener_fit->stretch, s, &evidence[s]));
        max_evidence = fmax(max_evidence, evidence[s]);
    }
    for (int s = 0; s < AU_SETUPS; s++) total += exp(evidence[s] - max_evidence);
    for (int s = 0; s < AU_SETUPS; s++)
        listener_fit->setups[s] = (float)(exp(evidence[s] - max_evidence) / (total + exp(-max_evidence)));
    return AU_OK;
}
