#include "eval/lap.h"

#include "data/signal.h"
#include "eval/match.h"

typedef struct {
    au_fft own, padded;
    double *filtered;         /* [samples] */
    double complex *envelope; /* [padded.bins]: the spectrum of the left ear's */
} workspace;

/* A causal Butterworth low-pass of order 10 at 3 kHz, as five biquads. */
static void low_pass(double *x, int count, double rate) {
    double k = tan(M_PI * fmin(3000 / rate, 0.49));
    for (int section = 0; section < 5; section++) {
        double damping = 2 * sin(M_PI * (2 * section + 1) / 20), norm = 1 / (1 + damping * k + k * k);
        double b = k * k * norm, a1 = 2 * (k * k - 1) * norm, a2 = (1 - damping * k + k * k) * norm, s1 = 0, s2 = 0;
        for (int n = 0; n < count; n++) {
            double y = b * x[n] + s1;
            s1 = 2 * b * x[n] - a1 * y + s2;
            s2 = b * x[n] - a2 * y;
            x[n] = y;
        }
    }
}

/* Leaves the spectrum of the low-passed response's Hilbert envelope in `padded`. */
static void transform_envelope(const workspace *w, const au_hrtf *hrtf, int direction, int ear) {
    int size = w->own.size;
    for (int n = 0; n < size; n++) w->filtered[n] = n < hrtf->samples ? au_response(hrtf, direction, ear)[n] : 0;
    low_pass(w->filtered, size, hrtf->rate);
    for (int n = 0; n < size; n++) w->own.time[n] = w->filtered[n];
    au_fft_forward(&w->own);
    for (int k = 0; k < w->own.bins; k++) w->own.spectrum[k] *= k == 0 || 2 * k == size ? 0 : -I;
    au_fft_inverse(&w->own);
    for (int n = 0; n < 2 * size; n++) w->padded.time[n] = n < size ? hypot(w->filtered[n], w->own.time[n]) : 0;
    au_fft_forward(&w->padded);
}

/* Seconds by which the left ear is later. */
static double time_difference(const workspace *w, const au_hrtf *hrtf, int direction) {
    const au_fft *padded = &w->padded;
    transform_envelope(w, hrtf, direction, 0);
    for (int k = 0; k < padded->bins; k++) w->envelope[k] = padded->spectrum[k];
    transform_envelope(w, hrtf, direction, 1);
    for (int k = 0; k < padded->bins; k++) padded->spectrum[k] = w->envelope[k] * conj(padded->spectrum[k]);
    au_fft_inverse(padded);
    int peak = 0;
    for (int n = 0; n < padded->size; n++) peak = padded->time[n] > padded->time[peak] ? n : peak;
    const double *delays = hrtf->delays + 2L * direction;
    return ((peak < w->own.size ? peak : peak - padded->size) + delays[0] - delays[1]) / hrtf->rate;
}

/* Fills levels: [2, bins] from bin `first`, and returns the level difference between the ears in dB. */
static double measure_levels(const au_fft *fft, const au_hrtf *hrtf, int direction, int first, int bins,
                             float *levels) {
    double energy[2] = {0, 0};
    for (int ear = 0; ear < 2; ear++) {
        au_fft_of(fft, au_response(hrtf, direction, ear), hrtf->samples);
        for (int n = 0; n < fft->size; n++) energy[ear] += fft->time[n] * fft->time[n];
        for (int k = 0; k < bins; k++) levels[ear * bins + k] = au_to_decibels(cabs(fft->spectrum[first + k]));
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

au_status au_lap_score(const au_hrtf *reference, const au_hrtf *estimate, au_directions excluded,
                       au_lap_scores *scores) {
    AU_SCOPE(scope);
    if (reference->rate != estimate->rate)
        return au_fail("%s is at %g Hz and %s at %g Hz; expected one sample rate", reference->path, reference->rate,
                       estimate->path, estimate->rate);
    int size = AU_MAX(reference->samples, estimate->samples);
    int first = (int)ceil(20 * size / reference->rate),
        bins = AU_MIN((int)(20000.0 * size / reference->rate), (size - 1) / 2) - first + 1;
    if (bins < 1) return au_fail("%s: too short to have a frequency bin from 20 Hz to 20 kHz", reference->path);
    workspace w;
    AU_TRY(au_fft_open(&scope, size, &w.own));
    AU_TRY(au_fft_open(&scope, 2 * size, &w.padded));
    AU_ALLOC(&scope, w.filtered, size);
    AU_ALLOC(&scope, w.envelope, w.padded.bins);
    AU_NEW(&scope, float, levels, 4 * bins);
    au_lap_scores sum = {0};
    int *matches = NULL;
    AU_TRY(au_match_directions(&scope, reference, estimate, excluded, &matches, &sum.directions));
    for (int d = 0; d < reference->directions.count; d++) {
        int match = matches[d];
        if (match < 0) continue;
        sum.ild_db += fabs(measure_levels(&w.own, reference, d, first, bins, levels) -
                           measure_levels(&w.own, estimate, match, first, bins, levels + 2L * bins));
        sum.lsd_db += au_spectral_distance(levels, levels + 2L * bins, 2, bins);
        sum.itd_us += 1e6 * fabs(time_difference(&w, reference, d) - time_difference(&w, estimate, match));
    }
    *scores = (au_lap_scores){sum.lsd_db / sum.directions, sum.ild_db / sum.directions, sum.itd_us / sum.directions,
                              sum.directions};
    return AU_OK;
}
