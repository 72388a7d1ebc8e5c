/* Errors of binaural audio, over both ears:
 *
 *     snr_db          = 10 log10(sum of reference² / sum of (reference - estimate)²)
 *     waveform_error  = mean of (reference - estimate)²
 *     magnitude_error = mean of ||R| - |E||, of spectrograms with windows of 40 ms every 10 ms
 *     phase_error     = mean of |arg(R conj(E))|, over the bins that are loud in both
 *     itd_us, ild_db  = the cues' mean absolute errors, over the windows in which the reference sounds */
#include "eval/binaural.h"

#include "data/audio.h"
#include "dsp/fft.h"

#include <math.h>

static const double CUE_SECONDS = 0.1;     /* a window of the cues */
static const double CUE_HIGHEST_HZ = 3000; /* as in the LAP challenge's ITD */
static const double LONGEST_ITD = 1e-3;    /* seconds: more than any head gives */
static const double QUIET = 1e-3;          /* of the mean power: a window 30 dB down is silent */
static const double LOUD_BIN = 0.2;        /* of the mean magnitude */
enum { MAX_FRAMES = 500000000 };

/* Transforms `width` samples about `centre` under a Hann window, and returns their energy. */
static double transform(const au_fft *fft, const au_binaural_pair *p, int which, int ear, long centre, int width) {
    double energy = 0;
    for (int n = 0; n < fft->size; n++) {
        long at = centre - width / 2 + n;
        fft->time[n] = n < width && at >= 0 && at < p->frames
                           ? p->signals[which][2 * at + ear] * (0.5 - 0.5 * cos(2 * M_PI * n / width))
                           : 0;
        energy += fft->time[n] * fft->time[n];
    }
    au_fft_forward(fft);
    return energy;
}

static int power_of_two_from(double minimum) { return 1 << (int)ceil(log2(minimum)); }

/* The first pass finds the reference's mean magnitude, which says in the second whose phase counts. */
static au_status score_spectra(const au_binaural_pair *p, au_binaural_scores *scores) {
    AU_SCOPE(scope);
    au_fft fft[2];
    int width = p->rate / 25;
    int hop = p->rate / 100;
    for (int i = 0; i < 2; i++) AU_TRY(au_fft_open(&scope, power_of_two_from(width), &fft[i]));
    long windows = p->frames / hop + 1;
    double mean = 0;
    double count = 2.0 * (double)windows * fft[0].bins;
    double loud = 0;
    for (int pass = 0; pass < 2; pass++) {
        for (long i = 0; i < 2 * windows; i++) {
            for (int which = 0; which <= pass; which++)
                transform(&fft[which], p, which, (int)(i % 2), i / 2 * hop, width);
            for (int k = 0; k < fft[0].bins; k++) {
                double a = cabs(fft[0].spectrum[k]);
                double b = pass ? cabs(fft[1].spectrum[k]) : 0;
                if (pass)
                    scores->magnitude_error += fabs(a - b) / count;
                else
                    mean += a / count;
                if (pass && fmin(a, b) > LOUD_BIN * mean) {
                    scores->phase_error += fabs(carg(fft[0].spectrum[k] * conj(fft[1].spectrum[k])));
                    loud++;
                }
            }
        }
    }
    scores->phase_error /= fmax(loud, 1);
    return AU_OK;
}

/* The peak of the ears' cross-correlation below 3 kHz, between samples by a parabola. Overwrites `right`. */
static double time_difference(const au_fft *left, const au_fft *right, int rate) {
    for (int k = 0; k < right->bins; k++)
        right->spectrum[k] *= (double)k * rate / right->size <= CUE_HIGHEST_HZ ? conj(left->spectrum[k]) : 0;
    au_fft_inverse(right);
    int size = right->size;
    int max_lag = (int)(LONGEST_ITD * rate);
    int peak = size;
    const double *c = right->time;
    for (int lag = size - max_lag; lag <= size + max_lag; lag++) peak = c[lag % size] > c[peak % size] ? lag : peak;
    double before = c[(peak - 1) % size];
    double after = c[(peak + 1) % size];
    double curvature = before - 2 * c[peak % size] + after;
    return 1e6 * (peak - size + (curvature < 0 ? AU_CLAMP((before - after) / (2 * curvature), -0.5, 0.5) : 0)) / rate;
}

static au_status score_cues(au_arena *arena, const au_binaural_pair *p, double power, au_binaural_scores *scores) {
    AU_SCOPE(scope);
    au_fft fft[2];
    int width = (int)(CUE_SECONDS * p->rate);
    int hop = width / 2;
    for (int i = 0; i < 2; i++) AU_TRY(au_fft_open(&scope, power_of_two_from(1.1 * width), &fft[i]));
    AU_ALLOC(arena, scores->cues, p->frames / hop + 1);
    for (long centre = 0; centre <= p->frames; centre += hop) {
        au_cues cues = {(double)centre / p->rate};
        bool sounds = true;
        for (int which = 0; sounds && which < 2; which++) {
            double left = transform(&fft[0], p, which, 0, centre, width);
            double right = transform(&fft[1], p, which, 1, centre, width);
            sounds = which || left + right > QUIET * power * width * 0.375; /* 3/8 is a Hann window's mean square */
            cues.ild_db[which] = 10 * log10((left + 1e-30) / (right + 1e-30));
            cues.itd_us[which] = time_difference(&fft[0], &fft[1], p->rate);
        }
        if (sounds) scores->cues[scores->cue_count++] = cues;
    }
    for (const au_cues *c = scores->cues; c < scores->cues + scores->cue_count; c++) {
        scores->itd_us += fabs(c->itd_us[0] - c->itd_us[1]) / scores->cue_count;
        scores->ild_db += fabs(c->ild_db[0] - c->ild_db[1]) / scores->cue_count;
    }
    return AU_OK;
}

au_status au_binaural_score(au_arena *arena, const float *reference, const float *estimate, long frames, int rate,
                            au_binaural_scores *scores) {
    double energy = 0;
    double error_energy = 0;
    for (long i = 0; i < 2 * frames; i++) {
        energy += (double)reference[i] * reference[i];
        error_energy += pow(reference[i] - estimate[i], 2);
    }
    if (!(energy > 0)) return au_fail("the reference is silent, so there is nothing to score against");
    *scores = (au_binaural_scores){-10 * log10(error_energy / energy + 1e-20), error_energy / (2 * (double)frames)};
    au_binaural_pair p = {{reference, estimate}, frames, rate};
    AU_TRY(score_spectra(&p, scores));
    return score_cues(arena, &p, energy / (double)frames, scores);
}

au_status au_read_binaural_pair(au_arena *arena, const char *reference, const char *estimate, au_binaural_pair *p) {
    AU_SCOPE(scope);
    au_audio a;
    au_audio b;
    AU_TRY(au_audio_open(&scope, reference, 2, &a));
    AU_TRY(au_audio_open(&scope, estimate, 2, &b));
    if (a.rate != b.rate)
        return au_fail("%s is at %d Hz and %s at %d Hz; expected one rate", a.path, a.rate, b.path, b.rate);
    if (a.frames != b.frames)
        return au_fail("%s has %ld samples and %s has %ld; expected one length", a.path, a.frames, b.path, b.frames);
    if (a.frames > MAX_FRAMES)
        return au_fail("%s: has %ld samples, over the limit of %d", a.path, a.frames, MAX_FRAMES);
    AU_NEW(arena, float, samples, 4 * a.frames);
    *p = (au_binaural_pair){{samples, samples + 2 * a.frames}, a.frames, a.rate};
    AU_TRY(au_audio_read(&a, 0, a.frames, samples));
    return au_audio_read(&b, 0, a.frames, samples + 2 * a.frames);
}
