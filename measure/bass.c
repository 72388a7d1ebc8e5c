/* Both work on the bins of an FFT at the responses' own length. */
#include "measure/bass.h"

#include "data/spectra.h"
#include "dsp/dtft.h"
#include "dsp/minimum_phase.h"

enum { MATCHED_BINS = 5, MAX_COMPARED = 32, TURN_STEPS = 25 };
static const double PROBE = 0.25;     /* bins: where the level is compared */
static const double MAX_TURN = 0.5;   /* radians, of one response's first bin */
static const double TURN_COST_DB = 2; /* a radian: no turn is made for a smaller gain */

/* The spectrum at a frequency in bins, as if the response began at sample `start`. */
static double complex value_at(const float *x, int samples, double bin, double start) {
    return au_dtft(x, samples, bin, samples) * cexp(2 * M_PI * I * bin * start / samples);
}

/* The level in dB and the phase beyond the response's delay go evenly, from those of the first trusted bin to the mean
 * level and to no phase at 0 Hz. For each bin k below the trusted one, with share = k / trusted,
 *
 *     level_db    = mean_db + share (the trusted bin's level - mean_db)
 *     spectrum[k] = polarity · 10^(level_db / 20) · exp(i (share · phase - 2π k delay / samples)) */
au_status au_extend_bass(const au_hrtf *hrtf, double hertz) {
    AU_SCOPE(scope);
    au_spectra spectra;
    au_fft fft;
    float polarity = 1;
    AU_TRY(au_spectra_of(&scope, hrtf, &spectra));
    AU_TRY(au_fft_open(&scope, hrtf->samples, &fft));
    AU_TRY(au_hrtf_polarity(hrtf, &polarity));
    long count = 2L * hrtf->directions.count;
    int trusted = AU_MIN((int)ceil(hertz * hrtf->samples / hrtf->rate), fft.bins - 1);
    double mean_db = 0;
    for (long i = 0; i < count; i++) mean_db += spectra.magnitude_db[i * fft.bins + trusted] / (double)count;
    for (long i = 0; i < count; i++) {
        float *x = hrtf->responses + i * fft.size;
        double delay = spectra.delays[i] - hrtf->delays[i];
        double phase = carg(polarity * value_at(x, fft.size, trusted, delay));
        au_fft_of(&fft, x, fft.size);
        for (int k = 0; k < trusted; k++) {
            double share = (double)k / trusted;
            double level_db = mean_db + share * (spectra.magnitude_db[i * fft.bins + trusted] - mean_db);
            fft.spectrum[k] =
                polarity * pow(10, level_db / 20) * cexp(I * (share * phase - 2 * M_PI * k * delay / fft.size));
        }
        au_fft_inverse(&fft);
        for (int n = 0; n < fft.size; n++) x[n] = (float)fft.time[n];
    }
    return AU_OK;
}

/* turns: [MATCHED_BINS], from the measurements' minimum-phase forms to themselves. Returns those forms' loss in dB. */
static au_status compare_with_minimum_phase(const au_hrtf *measured, double complex *turns, double *loss_db) {
    AU_SCOPE(scope);
    au_minimum_phase_plan plan;
    float polarity = 1;
    int size = measured->samples;
    long count = 2L * measured->directions.count;
    long compared = AU_MIN(count, MAX_COMPARED);
    AU_TRY(au_minimum_phase_plan_open(&scope, size, &plan));
    AU_TRY(au_hrtf_polarity(measured, &polarity));
    AU_NEW(&scope, float, magnitude_db, plan.exact.bins);
    AU_NEW(&scope, float, rebuilt, size);
    *loss_db = 0;
    for (long i = 0; i < compared; i++) {
        const float *x = measured->responses + i * count / compared * size;
        au_minimum_phase_response(&plan, magnitude_db, au_minimum_phase_delay(&plan, x, magnitude_db), rebuilt);
        for (int k = 0; k < MATCHED_BINS; k++)
            turns[k] += polarity * value_at(x, size, k, 0) * conj(value_at(rebuilt, size, k, 0));
        *loss_db +=
            20 * log10(cabs(value_at(x, size, PROBE, 0)) / cabs(value_at(rebuilt, size, PROBE, 0))) / (double)compared;
    }
    return AU_OK;
}

/* Of one ear at the probe, in dB: the measurements', weighted by the inverse fourth power of their distance. */
static double level_near(const au_hrtf *measured, const double *levels_db, au_direction at, int ear) {
    double sum = 0;
    double weights = 0;
    for (int m = 0; m < measured->directions.count; m++) {
        double weight = 1 / pow(1.000001 - au_dot(at, measured->directions.at[m]), 2);
        sum += weight * levels_db[2 * m + ear];
        weights += weight;
    }
    return sum / weights;
}

/* The spectrum at the probe of the sinusoid that has `value` in the first bin. */
static double complex first_bin_at_probe(double complex value, int size) {
    double complex whole = 1 - cexp(-2 * M_PI * I * PROBE);
    double complex positive = whole / (1 - cexp(2 * M_PI * I * (1 - PROBE) / size));
    double complex negative = whole / (1 - cexp(2 * M_PI * I * (-1 - PROBE) / size));
    return (value * positive + conj(value) * negative) / size;
}

/* A response whose peak is at its middle has next to no bass. This turns the first bin until the level is `level_db`,
 * or as near as MAX_TURN allows. */
static void turn_first_bin(float *x, int size, double level_db) {
    double complex first = value_at(x, size, 1, 0);
    double complex rest = value_at(x, size, PROBE, 0) - first_bin_at_probe(first, size);
    double complex change = 0;
    double best = INFINITY;
    for (int step = -TURN_STEPS; step <= TURN_STEPS; step++) {
        double turn = MAX_TURN * step / TURN_STEPS;
        double complex turned = first * cexp(I * turn);
        double miss_db =
            fabs(20 * log10(cabs(rest + first_bin_at_probe(turned, size))) - level_db) + TURN_COST_DB * fabs(turn);
        if (miss_db < best) change = turned - first;
        best = fmin(best, miss_db);
    }
    for (int n = 0; n < size; n++) x[n] += (float)(2 * creal(change * cexp(2 * M_PI * I * n / size)) / size);
}

au_status au_match_bass(const au_hrtf *measured, const au_hrtf *predicted) {
    AU_SCOPE(scope);
    double complex turns[MATCHED_BINS] = {0};
    double loss_db = 0;
    au_fft fft;
    if (measured->samples < 8 * MATCHED_BINS) return AU_OK;
    AU_TRY(compare_with_minimum_phase(measured, turns, &loss_db));
    if (!(fabs(loss_db) > 1)) return AU_OK;
    AU_TRY(au_fft_open(&scope, predicted->samples, &fft));
    AU_NEW(&scope, double, levels_db, 2L * measured->directions.count);
    for (long i = 0; i < 2L * measured->directions.count; i++)
        levels_db[i] = 20 * log10(cabs(value_at(measured->responses + i * fft.size, fft.size, PROBE, 0)) + 1e-12);
    for (long i = 0; i < 2L * predicted->directions.count; i++) {
        float *x = predicted->responses + i * fft.size;
        au_fft_of(&fft, x, fft.size);
        for (int k = 0; k < MATCHED_BINS; k++) fft.spectrum[k] *= cexp(I * carg(turns[k]));
        au_fft_inverse(&fft);
        for (int n = 0; n < fft.size; n++) x[n] = (float)fft.time[n];
        turn_first_bin(x, fft.size, level_near(measured, levels_db, predicted->directions.at[i / 2], (int)(i % 2)));
    }
    return AU_OK;
}
