/* Spherical-harmonic interpolation of complex spectra. In each bin,
 *
 *     H(wanted) = exp(-iω τ(wanted)) · weights · (exp(iω τ(known)) H(known))
 *
 * where the weights are a least-squares fit's, and τ is a spherical head's delay, or 0 in bins that are not aligned.
 * The corrected variant (Arend et al. 2023) also interpolates the levels in auditory bands, and filters the result
 * to match those. */
#include "baselines/sh_upsample.h"

#include "data/spectra.h"
#include "data/transfer.h"
#include "dsp/auditory.h"
#include "dsp/decibels.h"
#include "dsp/interpolate.h"
#include "dsp/minimum_phase.h"
#include "sphere/harmonics.h"

#include <string.h>

static const double CROSSOVER_HZ = 2500;    /* as Tsui et al. (2020) have it */
static const double DEFAULT_PENALTY = 0.01; /* a round figure */

/* Bands are triangles one ERB apart, which reach past the highest rate that a file may have. */
enum { BANDS = 72 };

typedef struct {
    au_minimum_phase_plan minimum_phase;
    int bins;
    double spacing;      /* Hz */
    double aligned_from; /* Hz */
    float *erb_numbers;  /* [bins]: the auditory bands below each */
    float *correction;   /* [bins], dB */
    float *filter;       /* [samples] */
} workspace;

static au_status open_workspace(au_arena *arena, const au_hrtf *hrtf, au_sh_variant variant, workspace *w) {
    AU_TRY(au_minimum_phase_plan_open(arena, hrtf->samples, &w->minimum_phase));
    w->bins = w->minimum_phase.exact.bins;
    w->spacing = hrtf->rate / hrtf->samples;
    w->aligned_from = variant == AU_SH_CORRECTED ? 0 : variant == AU_SH_DUAL_BAND ? CROSSOVER_HZ : INFINITY;
    AU_ALLOC(arena, w->erb_numbers, w->bins);
    AU_ALLOC(arena, w->correction, w->bins);
    AU_ALLOC(arena, w->filter, hrtf->samples);
    for (int k = 0; k < w->bins; k++) w->erb_numbers[k] = (float)au_rounded_erb_number(k * w->spacing);
    return AU_OK;
}

static void band_levels(const workspace *w, const float complex *spectrum, float *magnitude_db) {
    double power[BANDS] = {0};
    double weight[BANDS] = {0};
    for (int k = 0; k < w->bins; k++) {
        int band = (int)w->erb_numbers[k];
        double upper = w->erb_numbers[k] - (float)band;
        double square = crealf(spectrum[k] * conjf(spectrum[k]));
        power[band] += (1 - upper) * square;
        weight[band] += 1 - upper;
        power[band + 1] += upper * square;
        weight[band + 1] += upper;
    }
    for (int band = 0; band < BANDS; band++)
        magnitude_db[band] = weight[band] > 0 ? au_to_decibels(sqrt(power[band] / weight[band])) : 0;
}

/* Applies the smooth minimum-phase filter that brings the spectrum's band levels to `wanted`. */
static void correct(const workspace *w, const float *wanted, float complex *spectrum) {
    float gains[BANDS];
    band_levels(w, spectrum, gains);
    for (int band = 0; band < BANDS; band++) gains[band] = wanted[band] - gains[band];
    for (int k = 0; k < w->bins; k++) w->correction[k] = au_interpolate_linear(gains, BANDS, w->erb_numbers[k]);
    const au_fft *fft = &w->minimum_phase.exact;
    au_minimum_phase_response(&w->minimum_phase, w->correction, 0, w->filter);
    au_fft_of(fft, w->filter, fft->size);
    for (int k = 0; k < w->bins; k++) spectrum[k] *= (float complex)fft->spectrum[k];
}

/* Delays all bins by `everywhere` samples, and the aligned ones by `aligned` more. */
static void delay(const workspace *w, double everywhere, double aligned, float complex *spectrum) {
    for (int k = 0; k < w->bins; k++) {
        double samples = everywhere + (k * w->spacing >= w->aligned_from ? aligned : 0);
        spectrum[k] *= cexpf((float)(-2 * M_PI * k * samples / w->minimum_phase.exact.size) * I);
    }
}

/* Each ear's delay by a fitted spherical head, less the mean of the two: [directions, 2], samples. */
static float *head_delays(au_arena *arena, const au_spectra *measured, double rate, au_directions directions) {
    au_spectra head = {directions, .delays = au_alloc(arena, 2 * (size_t)directions.count, sizeof(float))};
    if (!head.delays) return NULL;
    au_spectra_model_delays(measured, rate, true, &head);
    for (long d = 0; d < directions.count; d++) {
        head.delays[2 * d] = (head.delays[2 * d] - head.delays[2 * d + 1]) / 2;
        head.delays[2 * d + 1] = -head.delays[2 * d];
    }
    return head.delays;
}

au_status au_sh_resolve_options(au_directions known, au_sh_options *options) {
    if (options->penalty < 0)
        options->penalty =
            options->variant == AU_SH_REGULARISED || options->variant == AU_SH_CORRECTED ? DEFAULT_PENALTY : 0;
    return options->order < 0 ? au_harmonic_order(known, options->penalty, &options->order) : AU_OK;
}

au_status au_sh_upsample(au_arena *arena, const au_hrtf *sparse, au_directions wanted, au_sh_options *options,
                         au_hrtf *dense) {
    AU_SCOPE(scope);
    int known = sparse->directions.count;
    float *weights = NULL;
    workspace w;
    au_spectra measured;
    AU_TRY(au_sh_resolve_options(sparse->directions, options));
    AU_TRY(au_error_context(
        au_harmonic_weights(&scope, sparse->directions, wanted, options->order, options->penalty, &weights),
        sparse->path));
    AU_TRY(open_workspace(&scope, sparse, options->variant, &w));
    AU_TRY(au_spectra_of(&scope, sparse, &measured));
    const float *before = head_delays(&scope, &measured, sparse->rate, sparse->directions);
    const float *after = head_delays(&scope, &measured, sparse->rate, wanted);
    AU_NEED(before && after);

    const au_fft *fft = &w.minimum_phase.exact;
    AU_NEW(&scope, float complex, spectra, 2L * known * w.bins);
    AU_NEW(&scope, float, bands, 2L * known * BANDS);
    double common = au_min_delay(sparse);
    for (long i = 0; i < 2L * known; i++) {
        au_fft_of(fft, sparse->responses + i * sparse->samples, sparse->samples);
        for (int k = 0; k < w.bins; k++) spectra[i * w.bins + k] = (float complex)fft->spectrum[k];
        delay(&w, sparse->delays[i] - common, -before[i], spectra + i * w.bins);
        band_levels(&w, spectra + i * w.bins, bands + i * BANDS);
    }
    /* A penalty pulls a fit towards 0, and 0 dB means nothing. So levels are fitted about their mean. */
    float mean[2 * BANDS] = {0};
    float magnitude_db[2 * BANDS];
    for (long i = 0; i < 2L * known * BANDS; i++) mean[i % (2L * BANDS)] += bands[i] / (float)known;
    for (long i = 0; i < 2L * known * BANDS; i++) bands[i] -= mean[i % (2L * BANDS)];

    AU_TRY(au_hrtf_like(arena, sparse, wanted, dense));
    AU_NEW(&scope, float complex, pair, 2 * w.bins);
    for (int d = 0; d < wanted.count; d++) {
        au_weighted_sum(weights + (long)d * known, known, (const float *)spectra, 4L * w.bins, (float *)pair);
        au_weighted_sum(weights + (long)d * known, known, bands, 2L * BANDS, magnitude_db);
        for (int i = 0; i < 2 * BANDS; i++) magnitude_db[i] += mean[i];
        for (int ear = 0; ear < 2; ear++) {
            float complex *spectrum = pair + ear * w.bins;
            if (options->variant == AU_SH_CORRECTED) correct(&w, magnitude_db + ear * BANDS, spectrum);
            delay(&w, 0, after[2 * d + ear], spectrum);
            for (int k = 0; k < w.bins; k++) fft->spectrum[k] = spectrum[k];
            /* The bin at half the rate must be real. It keeps its size, which dropping its imaginary part would not. */
            if (fft->size % 2 == 0)
                fft->spectrum[w.bins - 1] = copysignf(cabsf(spectrum[w.bins - 1]), crealf(spectrum[w.bins - 1]));
            au_fft_inverse(fft);
            for (int n = 0; n < fft->size; n++) au_response(dense, d, ear)[n] = (float)fft->time[n];
            dense->delays[2 * d + ear] = common;
        }
    }
    return AU_OK;
}
