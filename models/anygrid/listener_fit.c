/* Fitting the mean to a listener, from a few measurements. */
#include "models/anygrid/anygrid.h"

#include <string.h>

enum { STRETCHES = 21, MAX_COMPARED = 48 };
static const double WIDEST_STRETCH = 0.2, USUAL_STRETCH = 0.08; /* natural logarithms */

void au_anygrid_add_setup_offset(const au_anygrid *a, const au_site *site, int setup, float weight, float *pair) {
    float setup_offsets[AU_ANYGRID_MAX_BINS];
    long bins = a->features.bins;
    for (long ear = 0; ear < 2 && setup >= 0 && fabsf(weight) > 1e-3f; ear++) {
        au_barycentric_interpolate(site->cells[ear], a->setup_offsets + bins * setup * AU_PRIOR_CELLS, bins, setup_offsets);
        for (long k = 0; k < bins; k++) pair[ear * bins + k] += weight * setup_offsets[k];
    }
}

void au_anygrid_mean(const au_anygrid *a, const au_site *site, const au_listener_fit *listener_fit, float *pair) {
    float plain[2 * AU_ANYGRID_MAX_BINS];
    int bins = a->features.bins;
    for (long ear = 0; ear < 2; ear++) au_barycentric_interpolate(site->cells[ear], a->mean, bins, plain + ear * bins);
    au_augment_pair(plain, bins, false, listener_fit->stretch, 0, pair);
    for (int s = 0; s < AU_SETUPS; s++) au_anygrid_add_setup_offset(a, site, s, listener_fit->setups[s], pair);
}

/* The posterior mean over a grid of stretches. Neighbouring bins and directions are far from independent, so each
 * row counts as a few observations. Only the pinna's band, 3 to 16 kHz, is compared. */
static au_status find_stretch(const au_anygrid *a, const au_site *sites, int count, const float *given, int held,
                              double *stretch) {
    AU_SCOPE(scope);
    long bins = a->features.bins, used = AU_MIN(count, MAX_COMPARED);
    double spacing = a->features.rate / (2 * (double)bins), errors[STRETCHES], least = INFINITY, sum = 0, total = 0;
    int first = (int)(3000 / spacing), end = AU_MIN((int)(16000 / spacing), held);
    AU_NEW(&scope, float, pair, 2 * bins);
    AU_NEW(&scope, float, sums, bins);
    for (int s = 0; s < STRETCHES; s++) {
        double squares = 1e-3;
        memset(sums, 0, (size_t)bins * sizeof(float));
        for (long i = 0; i < used; i++) {
            au_anygrid_mean(a, &sites[i * count / used],
                            &(au_listener_fit){exp(WIDEST_STRETCH * (2.0 * s / (STRETCHES - 1) - 1))}, pair);
            const float *measured = given + 2 * (i * count / used) * bins;
            for (int k = first; k < end; k++) {
                float left = measured[k] - pair[k], right = measured[bins + k] - pair[bins + k];
                sums[k] += left + right, squares += (double)left * left + (double)right * right;
            }
        }
        for (int k = first; k < end; k++) squares -= (double)sums[k] * sums[k] / (2.0 * (double)used);
        least = fmin(least, errors[s] = fmax(squares, 1e-3));
    }
    for (int s = 0; s < STRETCHES; s++) {
        double logarithm = WIDEST_STRETCH * (2.0 * s / (STRETCHES - 1) - 1);
        double weight =
            exp(-4 * (double)AU_MIN(used, 24) * (errors[s] / least - 1) - pow(logarithm / USUAL_STRETCH, 2) / 2);
        sum += weight * logarithm, total += weight;
    }
    *stretch = exp(sum / total);
    return AU_OK;
}

/* The logarithm of how much likelier the departures are with a set-up's marks than without. Listeners differ by about
 * 1.5 dB at low frequencies and 5 dB at high ones, and by much the same over several bins. */
static au_status weigh_setup(const au_anygrid *a, const au_site *sites, int count, const float *given, int held,
                             double stretch, int setup, double *evidence) {
    AU_SCOPE(scope);
    long bins = a->features.bins, used = AU_MIN(count, MAX_COMPARED);
    AU_NEW(&scope, float, mean, 7 * bins);
    float *setup_offsets = mean + 2 * bins, *products = setup_offsets + 2 * bins, *residual_sums = products + bins,
          *offset_sums = residual_sums + bins;
    for (long i = 0; i < used; i++) {
        au_anygrid_mean(a, &sites[i * count / used], &(au_listener_fit){stretch}, mean);
        memset(setup_offsets, 0, 2 * (size_t)bins * sizeof(float));
        au_anygrid_add_setup_offset(a, &sites[i * count / used], setup, 1, setup_offsets);
        for (long j = 0; j < 2 * bins; j += bins) {
            for (long k = 0; k < bins; k++) {
                float residual = given[2 * (i * count / used) * bins + j + k] - mean[j + k] - setup_offsets[j + k] / 2;
                products[k] += residual * setup_offsets[j + k], residual_sums[k] += residual, offset_sums[k] += setup_offsets[j + k];
            }
        }
    }
    double spacing = a->features.rate / (2 * (double)bins);
    *evidence = 0;
    for (int k = 0; k < held && k * spacing < 16000; k++)
        *evidence += (products[k] - residual_sums[k] * offset_sums[k] / (2 * (double)used)) /
                     fmin(2 + pow(k * spacing / 1700, 2), 25) * spacing / 700;
    return AU_OK;
}

au_status au_anygrid_fit_listener(const au_anygrid *a, const au_site *sites, int count, const float *given, int held,
                           au_listener_fit *listener_fit) {
    double evidence[AU_SETUPS], most = 0, total = 0;
    AU_TRY(find_stretch(a, sites, count, given, held, &listener_fit->stretch));
    for (int s = 0; s < AU_SETUPS; s++) {
        AU_TRY(weigh_setup(a, sites, count, given, held, listener_fit->stretch, s, &evidence[s]));
        most = fmax(most, evidence[s]);
    }
    for (int s = 0; s < AU_SETUPS; s++) total += exp(evidence[s] - most);
    for (int s = 0; s < AU_SETUPS; s++) listener_fit->setups[s] = (float)(exp(evidence[s] - most) / (total + exp(-most)));
    return AU_OK;
}
