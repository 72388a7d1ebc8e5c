/* Binaural rendering by convolution. Each measured response is split into a delay and a filter, and libmysofa
 * interpolates both for the source's direction. From one pose to the next, for each ear,
 *
 *     delayed = the propagated sound, through a delay that moves evenly from the old one to the new
 *     out[n]  = (1 - n / N) (old filter * delayed)[n] + n / N (new filter * delayed)[n]
 *
 * Where two filters' arrivals differ within a band, their mix cancels there. So their levels in broad bands are
 * interpolated too, and a minimum-phase filter lifts the mix wherever it falls short of those. */
#include "baselines/dsp_renderer.h"

#include "data/propagation.h"
#include "dsp/decibels.h"
#include "dsp/interpolate.h"
#include "dsp/minimum_phase.h"

#undef I /* libmysofa has a field of that name */
#include <mysofa.h>
#include <string.h>

enum { LEAD = 8 }; /* samples of silence before every filter, into which a fractional shift can ring */

enum { BANDS = 14, EXTRAS = 1 + BANDS }; /* half an octave apart, from LOWEST_BAND_HZ */
static const double LOWEST_BAND_HZ = 200;
static const float TOLERATED_DIP_DB = 0.4f;

/* Each filter is followed by its delay and its bands' levels, so that libmysofa interpolates all with the same weights.
 */
struct au_filter_bank {
    struct MYSOFA_HRTF hrtf;
    struct MYSOFA_LOOKUP *lookup;
    struct MYSOFA_NEIGHBORHOOD *neighbours;
    int rate, taps, latency;
    double longest_delay;
    int fft_size;
    float *bands; /* [fft_size / 2 + 1]: where each bin lies among the bands */
};

static void close_bank(void *resource) {
    au_filter_bank *bank = resource;
    if (bank->neighbours) mysofa_neighborhood_free(bank->neighbours);
    if (bank->lookup) mysofa_lookup_free(bank->lookup);
}

/* Leaves the filter's spectrum in `fft`. Bands are triangles. */
static void measure_bands(const au_filter_bank *bank, const au_fft *fft, const float *filter, float *levels_db) {
    double powers[BANDS + 1] = {0};
    au_fft_of(fft, filter, bank->taps);
    for (int k = 0; k < fft->bins; k++) {
        int band = (int)bank->bands[k];
        double upper = bank->bands[k] - (float)band;
        double power =
            creal(fft->spectrum[k]) * creal(fft->spectrum[k]) + cimag(fft->spectrum[k]) * cimag(fft->spectrum[k]);
        powers[band] += (1 - upper) * power;
        powers[band + 1] += upper * power;
    }
    for (int band = 0; band < BANDS; band++) levels_db[band] = (float)(10 * log10(powers[band] + 1e-30));
}

static au_status describe_bands(au_arena *arena, au_filter_bank *bank) {
    AU_SCOPE(scope);
    au_fft fft;
    for (bank->fft_size = 256; bank->fft_size < bank->taps + bank->taps / 2;) bank->fft_size *= 2;
    AU_TRY(au_fft_open(&scope, bank->fft_size, &fft));
    AU_ALLOC(arena, bank->bands, fft.bins);
    for (int k = 1; k < fft.bins; k++)
        bank->bands[k] = (float)AU_CLAMP(2 * log2((double)k * bank->rate / fft.size / LOWEST_BAND_HZ), 0, BANDS - 1);
    for (long i = 0; i < 2L * bank->hrtf.M; i++) {
        float *filter = bank->hrtf.DataIR.values + i * bank->hrtf.N;
        measure_bands(bank, &fft, filter, filter + bank->taps + 1);
    }
    return AU_OK;
}

/* Moves every response forward until it starts with the earliest. */
static au_status align_filters(const au_hrtf *hrtf, au_filter_bank *bank) {
    AU_SCOPE(scope);
    long count = 2L * hrtf->directions.count;
    au_minimum_phase_plan s;
    au_fft fft;
    AU_TRY(au_minimum_phase_plan_open(&scope, hrtf->samples, &s));
    AU_TRY(au_fft_open(&scope, 2 * bank->taps, &fft));
    AU_NEW(&scope, float, magnitude_db, s.exact.bins);
    AU_NEW(&scope, double, onsets, count);
    double earliest = INFINITY;
    double min_delay = INFINITY;
    double mean = 0;
    for (long i = 0; i < count; i++) {
        onsets[i] = au_minimum_phase_delay(&s, hrtf->responses + i * hrtf->samples, magnitude_db);
        earliest = fmin(earliest, onsets[i]);
        min_delay = fmin(min_delay, onsets[i] + hrtf->delays[i]);
        mean += (onsets[i] + hrtf->delays[i]) / (double)count;
    }
    for (long i = 0; i < count; i++) {
        au_fft_of(&fft, hrtf->responses + i * hrtf->samples, hrtf->samples);
        for (int k = 0; k < fft.bins; k++)
            fft.spectrum[k] *= cexp(2 * M_PI * _Complex_I * k * (onsets[i] - earliest - LEAD) / fft.size);
        au_fft_inverse(&fft);
        float *filter = bank->hrtf.DataIR.values + i * bank->hrtf.N;
        for (int n = 0; n < bank->taps; n++) filter[n] = (float)fft.time[n];
        filter[bank->taps] = (float)(onsets[i] + hrtf->delays[i] - min_delay + AU_MIN_DELAY);
        bank->longest_delay = fmax(bank->longest_delay, filter[bank->taps]);
    }
    bank->latency = (int)lround(fmax(mean - min_delay + earliest + LEAD + AU_MIN_DELAY, 0));
    return AU_OK;
}

au_status au_filter_bank_open(au_arena *arena, const au_hrtf *hrtf, int rate, au_filter_bank **opened) {
    AU_SCOPE(scope);
    static struct MYSOFA_ATTRIBUTE cartesian = {.name = "Type", .value = "cartesian"};
    static float no_delays[2];
    au_hrtf same;
    AU_TRY(au_hrtf_resample(&scope, hrtf, rate, &same));
    AU_NEW(arena, au_filter_bank, bank, 1);
    *opened = bank;
    bank->rate = rate;
    bank->taps = same.samples + LEAD;
    unsigned count = (unsigned)same.directions.count;
    unsigned length = (unsigned)bank->taps + EXTRAS;
    bank->hrtf = (struct MYSOFA_HRTF){.I = 1,
                                      .C = 3,
                                      .R = 2,
                                      .E = 1,
                                      .N = length,
                                      .M = count,
                                      .SourcePosition = {.elements = 3 * count, .attributes = &cartesian},
                                      .DataIR = {.elements = 2 * count * length},
                                      .DataDelay = {no_delays, 2}};
    AU_ALLOC(arena, bank->hrtf.SourcePosition.values, 3 * count);
    AU_ALLOC(arena, bank->hrtf.DataIR.values, 2L * count * length);
    for (long d = 0; d < count; d++)
        au_store_direction(same.directions.at[d], bank->hrtf.SourcePosition.values + 3 * d);
    AU_TRY(align_filters(&same, bank));
    AU_TRY(describe_bands(arena, bank));
    AU_TRY(au_defer(arena, close_bank, bank));
    bank->lookup = mysofa_lookup_init(&bank->hrtf);
    if (bank->lookup) bank->neighbours = mysofa_neighborhood_init(&bank->hrtf, bank->lookup);
    return bank->neighbours ? AU_OK : au_fail("%s: libmysofa cannot index its directions", hrtf->path);
}

typedef struct {
    au_filter_bank *bank;
    au_propagation propagation;
    au_history head, ears[2];
    float *filters[2]; /* [2, taps + EXTRAS]: of the last pose and of this one */
    au_fft filter_fft, gain_fft;
    float *mixed; /* [2, samples_per_pose] */
    bool started;
} dsp;

AU_VECTORISED static void convolve(const float *x, int count, const float *filter, int taps, float *y) {
    memset(y, 0, (size_t)count * sizeof(float));
    int t = 0;
    for (; t + 4 <= taps; t += 4) {
        float a = filter[t];
        float b = filter[t + 1];
        float c = filter[t + 2];
        float d = filter[t + 3];
        const float *from = x - t;
#pragma omp simd
        for (int n = 0; n < count; n++) y[n] += (a * from[n] + b * from[n - 1]) + (c * from[n - 2] + d * from[n - 3]);
    }
    for (; t < taps; t++) {
        for (int n = 0; n < count; n++) y[n] += filter[t] * x[n - t];
    }
}

static void look_up(au_filter_bank *bank, au_direction direction, float *filters) {
    float xyz[3];
    float delays[2];
    au_store_direction(direction, xyz);
    int nearest = AU_MAX(mysofa_lookup(bank->lookup, xyz), 0);
    const float *found =
        mysofa_interpolate(&bank->hrtf, xyz, nearest, mysofa_neighborhood(bank->neighbours, nearest), filters, delays);
    if (found != filters) memcpy(filters, found, 2 * (size_t)bank->hrtf.N * sizeof(float));
}

static void fill_dips(const dsp *d, float *filter) {
    float gains_db[BANDS];
    bool dips = false;
    measure_bands(d->bank, &d->filter_fft, filter, gains_db);
    for (int band = 0; band < BANDS; band++) {
        float dip = filter[d->bank->taps + 1 + band] - gains_db[band];
        gains_db[band] = AU_CLAMP(2 * (dip - TOLERATED_DIP_DB), 0, fmaxf(dip, 0)); /* with no step where it sets in */
        dips |= gains_db[band] > 0;
    }
    if (!dips) return;
    for (int k = 0; k < d->gain_fft.bins; k++)
        d->gain_fft.spectrum[k] = AU_NEPERS_PER_DB * au_interpolate_linear(gains_db, BANDS, d->bank->bands[k]);
    au_fold_cepstrum(&d->gain_fft);
    for (int k = 0; k < d->gain_fft.bins; k++)
        d->filter_fft.spectrum[k] *= cexpf((float _Complex)d->gain_fft.spectrum[k]);
    au_fft_inverse(&d->filter_fft);
    for (int n = 0; n < d->bank->taps; n++) filter[n] = (float)d->filter_fft.time[n];
}

static void run(void *state, const float *mono, const au_relative_pose *relative_pose, float *stereo) {
    dsp *d = state;
    int samples_per_pose = d->head.block_size;
    int taps = d->bank->taps;
    float *after = d->filters[0];
    float *before = d->started ? d->filters[1] : after;
    d->filters[0] = d->filters[1];
    d->filters[1] = after;
    d->started = true;
    look_up(d->bank, relative_pose->direction, after);
    au_propagate(&d->propagation, mono, relative_pose->distance, au_history_advance(&d->head));
    for (int ear = 0; ear < 2; ear++, before += taps + EXTRAS, after += taps + EXTRAS) {
        fill_dips(d, after);
        float *delayed = au_history_advance(&d->ears[ear]);
        au_delay_line_read(&d->head, before[taps], after[taps], delayed);
        convolve(delayed, samples_per_pose, before, taps, d->mixed);
        convolve(delayed, samples_per_pose, after, taps, d->mixed + samples_per_pose);
        for (int n = 0; n < samples_per_pose; n++)
            stereo[2 * n + ear] =
                d->mixed[n] + (d->mixed[samples_per_pose + n] - d->mixed[n]) * (float)n / (float)samples_per_pose;
    }
}

static void clear(void *state) {
    dsp *d = state;
    au_propagation_clear(&d->propagation);
    au_history_clear(&d->head);
    for (int ear = 0; ear < 2; ear++) au_history_clear(&d->ears[ear]);
    d->started = false;
}

au_status au_dsp_renderer_open(au_arena *arena, const au_filter_bank *bank, au_renderer *renderer) {
    AU_NEW(arena, dsp, d, 1);
    int samples_per_pose = bank->rate / AU_POSE_RATE;
    d->bank = (au_filter_bank *)bank; /* libmysofa only reads it, though its functions do not say so */
    AU_TRY(au_propagation_open(arena, bank->rate, &d->propagation));
    AU_TRY(au_delay_line_open(arena, samples_per_pose, bank->longest_delay, &d->head));
    AU_TRY(au_fft_open(arena, bank->fft_size, &d->filter_fft));
    AU_TRY(au_fft_open(arena, bank->fft_size, &d->gain_fft));
    AU_ALLOC(arena, d->mixed, 2 * samples_per_pose);
    for (int i = 0; i < 2; i++) {
        AU_TRY(au_history_open(arena, samples_per_pose, bank->taps, &d->ears[i]));
        AU_ALLOC(arena, d->filters[i], 2 * (bank->taps + EXTRAS));
    }
    *renderer = (au_renderer){bank->rate, samples_per_pose, bank->latency, d, run, clear};
    return AU_OK;
}
