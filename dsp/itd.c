/* The ITD as the lag at which the cross-correlation of the ears' envelopes peaks:
 *
 *     envelope = |x + i Hilbert(x)|,   x = the response below 3 kHz
 *     ITD      = argmax over lag of sum over n of envelope_left[n + lag] envelope_right[n] */
#include "dsp/itd.h"
#include "dsp/interpolate.h"

#include <math.h>

au_status au_itd_estimator_open(au_arena *arena, int samples, au_itd_estimator *w) {
    AU_TRY(au_fft_open(arena, samples, &w->own));
    AU_TRY(au_fft_open(arena, 2 * samples, &w->padded));
    AU_ALLOC(arena, w->filtered, samples);
    AU_ALLOC(arena, w->envelope, w->padded.bins);
    return AU_OK;
}

/* The challenge's causal Butterworth low-pass of order 10 at 3 kHz, as five biquads. Each is the bilinear transform
 * of 1 / (s² + damping s + 1), in transposed direct form II. */
static void low_pass(double *x, int count, double rate) {
    double k = tan(M_PI * fmin(3000 / rate, 0.49));
    for (int section = 0; section < 5; section++) {
        double damping = 2 * sin(M_PI * (2 * section + 1) / 20);
        double norm = 1 / (1 + damping * k + k * k);
        double b = k * k * norm;
        double a1 = 2 * (k * k - 1) * norm;
        double a2 = (1 - damping * k + k * k) * norm;
        double s1 = 0;
        double s2 = 0;
        for (int n = 0; n < count; n++) {
            double y = b * x[n] + s1;
            s1 = 2 * b * x[n] - a1 * y + s2;
            s2 = b * x[n] - a2 * y;
            x[n] = y;
        }
    }
}

/* Leaves the spectrum of the low-passed response's Hilbert envelope in `padded`. */
static void transform_envelope(const au_itd_estimator *w, const float *response, int samples, double rate) {
    int size = w->own.size;
    for (int n = 0; n < size; n++) w->filtered[n] = n < samples ? response[n] : 0;
    low_pass(w->filtered, size, rate);
    for (int n = 0; n < size; n++) w->own.time[n] = w->filtered[n];
    au_fft_forward(&w->own);
    for (int k = 0; k < w->own.bins; k++) w->own.spectrum[k] *= k == 0 || 2 * k == size ? 0 : -I;
    au_fft_inverse(&w->own);
    for (int n = 0; n < 2 * size; n++) w->padded.time[n] = n < size ? hypot(w->filtered[n], w->own.time[n]) : 0;
    au_fft_forward(&w->padded);
}

double au_interaural_lag(const au_itd_estimator *w, const float *pair, int samples, double rate, bool fine) {
    const au_fft *padded = &w->padded;
    transform_envelope(w, pair, samples, rate);
    for (int k = 0; k < padded->bins; k++) w->envelope[k] = padded->spectrum[k];
    transform_envelope(w, pair + samples, samples, rate);
    for (int k = 0; k < padded->bins; k++) padded->spectrum[k] = w->envelope[k] * conj(padded->spectrum[k]);
    au_fft_inverse(padded);
    int peak = 0;
    for (int n = 0; n < padded->size; n++) peak = padded->time[n] > padded->time[peak] ? n : peak;
    double before = padded->time[(peak + padded->size - 1) % padded->size];
    double after = padded->time[(peak + 1) % padded->size];
    double fraction = fine ? au_parabola_vertex(before, padded->time[peak], after) : 0;
    return (peak < w->own.size ? peak : peak - padded->size) + fraction;
}
