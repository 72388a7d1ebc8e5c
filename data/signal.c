#include "data/signal.h"

enum { OVERSAMPLING = 4 };

int au_kalman_onset(const float *response, int count, double delay) {
    const double process = 0.01, observation = 20, threshold = 0.005;
    int loudest = 0;
    for (int n = 0; n < count; n++) loudest = fabsf(response[n]) > fabsf(response[loudest]) ? n : loudest;
    double peak = fabsf(response[loudest]), estimate = 0, variance = 0;
    for (int n = -(int)AU_CLAMP(round(delay), 0, 500); n <= loudest; n++) {
        variance += process;
        double gain = variance / (variance + observation),
               correction = gain * ((n < 0 ? 0 : response[n] / peak) - estimate);
        if (fabs(correction) > threshold) return n;
        estimate += correction;
        variance *= 1 - gain;
    }
    /* The response starts before the gain has grown enough to fire. */
    int onset = 0;
    while (fabsf(response[onset]) < peak / 2) onset++;
    return onset;
}

/* The shortest length from `least` up that lasts a whole number of samples at both rates, or all but. */
static int common_length(int least, double ratio) {
    int length = least;
    while (fabs(length * ratio - round(length * ratio)) > 1e-5 * length * ratio) length++;
    return length;
}

au_status au_hrtf_resample(au_arena *arena, const au_hrtf *source, double rate, au_hrtf *hrtf) {
    if (source->rate == rate) {
        *hrtf = *source;
        return AU_OK;
    }
    AU_SCOPE(scope);
    double ratio = rate / source->rate;
    au_hrtf model = *source;
    model.rate = rate;
    model.samples = (int)ceil(source->samples * ratio);
    AU_TRY(au_hrtf_like(arena, &model, source->directions, hrtf));
    au_fft from, to;
    AU_TRY(au_fft_open(&scope, common_length(2 * source->samples, ratio), &from));
    AU_TRY(au_fft_open(&scope, AU_MAX((int)round(from.size * ratio), model.samples), &to));
    for (long i = 0; i < (long)source->directions.count * source->receivers; i++) {
        au_fft_of(&from, source->responses + i * source->samples, source->samples);
        for (int k = 0; k < to.bins; k++)
            to.spectrum[k] = k < from.bins ? from.spectrum[k] * (2 * k == from.size ? 0.5 : 1) : 0;
        au_fft_inverse(&to);
        for (int n = 0; n < hrtf->samples; n++) hrtf->responses[i * hrtf->samples + n] = (float)to.time[n];
        hrtf->delays[i] = source->delays[i] * ratio;
    }
    return AU_OK;
}

float au_level_at(const float *levels, int count, double position) {
    position = AU_CLAMP(position, 0, count - 1);
    int below = AU_MIN((int)position, count - 2);
    return levels[below] + (float)(position - below) * (levels[below + 1] - levels[below]);
}

au_status au_synthesiser_open(au_arena *arena, int samples, au_synthesiser *s) {
    AU_TRY(au_fft_open(arena, samples, &s->exact));
    return au_fft_open(arena, OVERSAMPLING * samples, &s->fine);
}

/* Leaves the logarithm of the minimum-phase spectrum in `fine`, by folding the real cepstrum onto positive times.
 * The finer grid keeps the cepstrum from wrapping round. */
static void log_minimum_phase(const au_synthesiser *s, const float *levels) {
    const au_fft *fine = &s->fine;
    for (int k = 0; k < fine->bins; k++)
        fine->spectrum[k] = au_level_at(levels, s->exact.bins, (double)k / OVERSAMPLING) * M_LN10 / 20;
    au_fft_inverse(fine);
    for (int n = 1; n < fine->size; n++) fine->time[n] *= 2 * n < fine->size ? 2 : 2 * n == fine->size;
    au_fft_forward(fine);
}

void au_synthesise(const au_synthesiser *s, const float *levels, double delay, float *response) {
    const au_fft *exact = &s->exact, *fine = &s->fine;
    log_minimum_phase(s, levels);
    for (int k = 0; k < fine->bins; k++)
        fine->spectrum[k] = cexp(fine->spectrum[k] - 2 * M_PI * I * k * delay / fine->size);
    au_fft_inverse(fine);
    /* Cutting the tail off changes the levels a little, so they are put back. */
    for (int n = 0; n < exact->size; n++) exact->time[n] = fine->time[n];
    au_fft_forward(exact);
    for (int k = 0; k < exact->bins; k++) {
        double found = cabs(exact->spectrum[k]);
        exact->spectrum[k] = (found > 0 ? exact->spectrum[k] / found : 1) * pow(10, levels[k] / 20);
    }
    au_fft_inverse(exact);
    for (int n = 0; n < exact->size; n++) response[n] = (float)exact->time[n];
}

double au_analyse(const au_synthesiser *s, const float *response, float *levels) {
    const au_fft *exact = &s->exact, *fine = &s->fine;
    au_fft_of(exact, response, exact->size);
    for (int k = 0; k < exact->bins; k++) levels[k] = au_to_decibels(cabs(exact->spectrum[k]));
    log_minimum_phase(s, levels);
    /* Their circular cross-correlation, interpolated by padding the spectrum. */
    for (int k = 0; k < exact->bins; k++) exact->spectrum[k] *= conj(cexp(fine->spectrum[(long)k * OVERSAMPLING]));
    for (int k = 0; k < fine->bins; k++) fine->spectrum[k] = k < exact->bins ? exact->spectrum[k] : 0;
    au_fft_inverse(fine);
    int peak = 0;
    for (int n = 0; n < fine->size; n++) peak = fabs(fine->time[n]) > fabs(fine->time[peak]) ? n : peak;
    double before = fine->time[(peak + fine->size - 1) % fine->size], after = fine->time[(peak + 1) % fine->size];
    double bend = before - 2 * fine->time[peak] + after;
    double delay = (peak + (bend != 0 ? (before - after) / (2 * bend) : 0)) / OVERSAMPLING;
    return delay > exact->size - 4 ? delay - exact->size : delay;
}
