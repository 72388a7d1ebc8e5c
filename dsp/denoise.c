/* A Wiener filter in time and frequency. A head's response lasts a millisecond or two, and noise lasts the whole
 * recording, so most of it can go. Each band x of a response is multiplied by
 *
 *     gain[n] = max(1 - 1.3 noise power / (x² averaged over 0.4 ms around n), 0)
 *
 * The noise is measured in the quietest eighths of the recording. Bands are sine windows, applied before and after, so
 * their squares sum to 1. */
#include "dsp/denoise.h"

#include <math.h>
#include <string.h>

enum { SEGMENTS = 8, MAX_MEASURED = 12, MIN_SAMPLES = 64 }; /* of a recording; responses whose noise is measured */
static const double NEGLIGIBLE = 4e-3; /* -24 dB, beside the responses' mean power: labs' files have up to that */
static const double STEADY = 1.7;      /* a segment within this factor of the quietest holds noise alone */
static const double OVERSUBTRACTION = 1.3;
static const double TRACE = 0.03; /* of the input stays, so that no bin is empty */
static const double SMOOTHING_SECONDS = 0.4e-3;

typedef struct {
    au_fft fft;
    double *windows;                /* [bands, bins] */
    double shares[AU_NOISE_BANDS];  /* of white noise's power */
    double complex *whole, *result; /* [bins] */
    double *powers;                 /* [bins]: of the measured responses */
    double *squares;                /* [samples] */
    double noise[AU_NOISE_BANDS];   /* its power, in the mean response */
    bool quiet[SEGMENTS];
} denoiser;

static au_status open_denoiser(au_arena *arena, int samples, denoiser *d) {
    AU_TRY(au_fft_open(arena, samples, &d->fft));
    long bins = d->fft.bins;
    AU_ALLOC(arena, d->windows, AU_NOISE_BANDS * bins);
    AU_ALLOC(arena, d->whole, bins);
    AU_ALLOC(arena, d->result, bins);
    AU_ALLOC(arena, d->powers, bins);
    AU_ALLOC(arena, d->squares, samples);
    for (long i = 0; i < AU_NOISE_BANDS * bins; i++) {
        long band = i / bins;
        double distance = fabs((double)(i % bins) * (AU_NOISE_BANDS - 1) / (double)(bins - 1) - (double)band);
        d->windows[i] = distance < 1 ? cos(M_PI / 2 * distance) : 0;
        d->shares[band] += d->windows[i] * d->windows[i] / (double)bins;
    }
    return AU_OK;
}

static void transform(const denoiser *d, const float *response) {
    au_fft_of(&d->fft, response, d->fft.size);
    memcpy(d->whole, d->fft.spectrum, (size_t)d->fft.bins * sizeof *d->whole);
}

/* Leaves that band of the transformed response in fft.time. */
static void isolate(const denoiser *d, long band) {
    for (int k = 0; k < d->fft.bins; k++) d->fft.spectrum[k] = d->whole[k] * d->windows[band * d->fft.bins + k];
    au_fft_inverse(&d->fft);
}

/* The mean of the segments' powers that are near the least, which it marks as `quiet`. */
static double steady_power(const double *powers, bool *quiet) {
    double least = INFINITY;
    double sum = 0;
    int count = 0;
    for (int s = 0; s < SEGMENTS; s++) least = fmin(least, powers[s]);
    for (int s = 0; s < SEGMENTS; s++) {
        quiet[s] = powers[s] <= STEADY * least;
        sum += quiet[s] ? powers[s] : 0;
        count += quiet[s];
    }
    return sum / AU_MAX(count, 1);
}

/* Returns whether the noise matters in half of the bands or more: rumble alone is left. */
static bool measure_noise(denoiser *d, const float *responses, long count) {
    double powers[AU_NOISE_BANDS + 1][SEGMENTS] = {0}; /* the last is of all bands */
    double total = 0;
    long used = AU_MIN(count, MAX_MEASURED);
    long length = d->fft.size / SEGMENTS;
    for (long i = 0; i < used; i++) {
        transform(d, responses + i * count / used * d->fft.size);
        for (int k = 0; k < d->fft.bins; k++) d->powers[k] += creal(d->whole[k] * conj(d->whole[k])) / (double)used;
        for (int band = 0; band < AU_NOISE_BANDS; band++) {
            isolate(d, band);
            for (long s = 0; s < SEGMENTS; s++) {
                double power = 0;
                for (long n = s * length; n < (s + 1) * length; n++) power += d->fft.time[n] * d->fft.time[n];
                power /= (double)(length * used);
                powers[band][s] += power;
                powers[AU_NOISE_BANDS][s] += power;
                total += power / SEGMENTS;
            }
        }
    }
    int noisy_bands = 0;
    for (int band = 0; band < AU_NOISE_BANDS; band++) {
        d->noise[band] = steady_power(powers[band], d->quiet);
        noisy_bands += d->noise[band] > NEGLIGIBLE * total * d->shares[band];
    }
    steady_power(powers[AU_NOISE_BANDS], d->quiet);
    return 2 * noisy_bands >= AU_NOISE_BANDS;
}

static double quiet_energy(const denoiser *d, const float *response) {
    long length = d->fft.size / SEGMENTS;
    double energy = 1e-30;
    for (long s = 0; s < SEGMENTS; s++) {
        if (d->quiet[s]) {
            for (long n = s * length; n < (s + 1) * length; n++) energy += (double)response[n] * response[n];
        }
    }
    return energy;
}

/* Multiplies fft.time by its gains, and returns their mean. The average wraps round, and reaches `reach` either way. */
static double apply_gains(const denoiser *d, double noise, int reach) {
    int size = d->fft.size;
    double threshold = OVERSUBTRACTION * noise * (2 * reach + 1);
    double energy = 0;
    double sum = 0;
    for (int n = 0; n < size; n++) d->squares[n] = d->fft.time[n] * d->fft.time[n];
    for (int n = -reach; n <= reach; n++) energy += d->squares[n < 0 ? n + size : n];
    for (int n = 0; n < size; n++) {
        double gain = energy > threshold ? 1 - threshold / energy : 0;
        int entering = n + reach + 1;
        int leaving = n - reach;
        d->fft.time[n] *= gain;
        sum += gain;
        energy += d->squares[entering < size ? entering : entering - size];
        energy -= d->squares[leaving < 0 ? leaving + size : leaving];
    }
    return sum / size;
}

/* Whether a bin holds far less than its band's noise, as beyond a steep filter. The gains would spill sound into it. */
static bool in_stop_band(const denoiser *d, long bin) {
    double noise = 0;
    for (long band = 0; band < AU_NOISE_BANDS; band++) {
        double window = d->windows[band * d->fft.bins + bin];
        noise += window * window * d->noise[band] * d->fft.size / d->shares[band];
    }
    return d->powers[bin] < noise / 5;
}

/* `level` is this response's noise beside the mean one's. The lowest band's long periods need a longer average. */
static void filter(const denoiser *d, double rate, double level, float *response, float *noise_db) {
    int size = d->fft.size;
    transform(d, response);
    memset(d->result, 0, (size_t)d->fft.bins * sizeof *d->result);
    for (long band = 0; band < AU_NOISE_BANDS; band++) {
        double noise = level * d->noise[band];
        int reach = AU_MIN((int)((band ? 1 : 3) * SMOOTHING_SECONDS * rate / 2), size / 4);
        isolate(d, band);
        double kept = fmax(apply_gains(d, noise, reach), 4.0 / size);
        noise_db[band] = (float)(10 * log10(kept * noise * size / d->shares[band] + 1e-30));
        au_fft_forward(&d->fft);
        for (int k = 0; k < d->fft.bins; k++) d->result[k] += d->fft.spectrum[k] * d->windows[band * d->fft.bins + k];
    }
    for (int k = 0; k < d->fft.bins; k++) {
        double untouched = in_stop_band(d, k) ? 1 : TRACE;
        d->fft.spectrum[k] = (1 - untouched) * d->result[k] + untouched * d->whole[k];
    }
    au_fft_inverse(&d->fft);
    for (int n = 0; n < size; n++) response[n] = (float)d->fft.time[n];
}

au_status au_denoise(float *responses, int count, int samples, double rate, float *noise_db, bool *noisy) {
    AU_SCOPE(scope);
    denoiser d = {0};
    *noisy = false;
    if (samples < MIN_SAMPLES) return AU_OK;
    AU_TRY(open_denoiser(&scope, samples, &d));
    *noisy = measure_noise(&d, responses, count);
    long used = AU_MIN(count, MAX_MEASURED);
    double usual = 0;
    for (long i = 0; i < used; i++) usual += quiet_energy(&d, responses + i * count / used * samples) / (double)used;
    if (*noisy) {
        for (long i = 0; i < count; i++) {
            float *response = responses + i * samples;
            filter(&d, rate, quiet_energy(&d, response) / usual, response, noise_db + i * AU_NOISE_BANDS);
        }
    }
    return AU_OK;
}
