/* The LAP challenge's metrics, each a mean over directions:
 *
 *     lsd_db = mean over ears of sqrt(mean over bins from 20 Hz to 20 kHz of (20 log10 |reference / estimate|)²)
 *     ild_db = |ILD of the reference - ILD of the estimate|,   ILD = 10 log10(left energy / right energy)
 *     itd_us = |ITD of the reference - ITD of the estimate|,   by dsp/itd.h, in whole samples */
#include "eval/lap.h"

#include "dsp/auditory.h"
#include "dsp/decibels.h"
#include "dsp/itd.h"
#include "eval/match.h"
#include "eval/psd.h"
#include "sphere/barycentric.h"

/* Fills magnitude_db: [2, bins] from bin `first`, and returns the level difference between the ears in dB. */
static double measure_magnitudes(const au_fft *fft, const au_hrtf *hrtf, int direction, int first, int bins,
                                 float *magnitude_db) {
    double energy[2] = {0, 0};
    for (int ear = 0; ear < 2; ear++) {
        au_fft_of(fft, au_response(hrtf, direction, ear), hrtf->samples);
        for (int n = 0; n < fft->size; n++) energy[ear] += fft->time[n] * fft->time[n];
        for (int k = 0; k < bins; k++) magnitude_db[ear * bins + k] = au_to_decibels(cabs(fft->spectrum[first + k]));
    }
    return 10 * log10(energy[0] / energy[1]);
}

double au_spectral_distance(const float *a, const float *b, long rows, int width) {
    double total = 0;
    for (long row = 0; row < rows; row++, a += width, b += width) {
        float squares = 0;
#pragma omp simd reduction(+ : squares)
        for (int k = 0; k < width; k++) squares += (a[k] - b[k]) * (a[k] - b[k]);
        total += sqrt((double)squares / width);
    }
    return total / (double)rows;
}

double au_mean_squared_error(const float *a, const float *b, long rows, int width) {
    double total = 0;
    for (long row = 0; row < rows; row++)
        total += pow(au_spectral_distance(a + row * width, b + row * width, 1, width), 2);
    return total / (double)rows;
}

au_status au_lap_score(const au_hrtf *reference, const au_hrtf *estimate, au_directions excluded, bool tsui,
                       au_lap_scores *scores) {
    AU_SCOPE(scope);
    if (reference->rate != estimate->rate)
        return au_fail("%s is at %g Hz and %s at %g Hz; expected one sample rate", reference->path, reference->rate,
                       estimate->path, estimate->rate);
    int size = AU_MAX(reference->samples, estimate->samples);
    int first = (int)ceil(20 * size / reference->rate);
    int bins = AU_MIN((int)((double)AU_HIGHEST_AUDIBLE_HZ * size / reference->rate), (size - 1) / 2) - first + 1;
    if (bins < 1) return au_fail("%s: too short to have a frequency bin from 20 Hz to 20 kHz", reference->path);
    au_itd_estimator w;
    AU_TRY(au_itd_estimator_open(&scope, size, &w));

    au_lap_scores sum = {0};
    int *matches = NULL;
    AU_TRY(au_match_directions(&scope, reference, estimate, excluded, &matches, &sum.directions));
    long size_of_set = 2L * bins * sum.directions;
    AU_NEW(&scope, float, all, 2 * size_of_set);
    AU_NEW(&scope, double, solid_angles, reference->directions.count);
    AU_NEW(&scope, double, row_weights, 2L * sum.directions);
    if (tsui) AU_TRY(au_solid_angles(reference->directions, solid_angles));
    float *magnitude_db = all;
    for (int d = 0; d < reference->directions.count; d++) {
        int match = matches[d];
        if (match < 0) continue;
        sum.ild_db += fabs(measure_magnitudes(&w.own, reference, d, first, bins, magnitude_db) -
                           measure_magnitudes(&w.own, estimate, match, first, bins, magnitude_db + size_of_set));
        sum.lsd_db += au_spectral_distance(magnitude_db, magnitude_db + size_of_set, 2, bins);
        sum.itd_us += 1e6 * fabs(au_hrtf_itd(&w, reference, d, false) - au_hrtf_itd(&w, estimate, match, false));
        for (int ear = 0; ear < 2; ear++) row_weights[(magnitude_db - all) / bins + ear] = solid_angles[d];
        magnitude_db += 2L * bins;
    }
    *scores = (au_lap_scores){sum.lsd_db / sum.directions, sum.ild_db / sum.directions, sum.itd_us / sum.directions,
                              sum.directions};
    au_spectra_pair pair = {.reference = all,
                            .estimate = all + size_of_set,
                            .rows = 2L * sum.directions,
                            .bins = bins,
                            .first_hz = first * reference->rate / size,
                            .spacing_hz = reference->rate / size,
                            .row_weights = tsui ? row_weights : NULL};
    return au_perceptual_difference(pair, &scores->psd_sones);
}
