/* The faults of a measurement at home, drawn at random for training. */
#include "dsp/decibels.h"
#include "dsp/denoise.h"
#include "models/anygrid/examples.h"

static const double MIN_SNR_DB = 12;
static const double MAX_SNR_DB = 30;
static const double MIN_GATE_MS = 1.5; /* after the peak */
static const double MAX_GATE_MS = 3.5;

static bool happens(au_rng *rng, double share) { return au_rng_uniform(rng, 0, 1) < share; }

void au_add_colour(int bins, int cosines, double deviation_db, au_rng *rng, float *gains_db) {
    for (int j = 0; j < cosines; j++) {
        float size = (float)(deviation_db * au_rng_normal(rng) / (1 + j));
        for (int k = 0; k < bins; k++) gains_db[k] += size * cosf((float)(M_PI * j * k / bins));
    }
}

void au_draw_equipment(au_features features, double share, au_rng *rng, float *gains_db) {
    int bins = features.bins;
    double spacing = au_bin_hz(features);
    if (happens(rng, share)) au_add_colour(bins, 24, au_rng_uniform(rng, 2, 10), rng, gains_db);
    /* Butterworth filters: a small loudspeaker's lower limit, and half as often an upper one. */
    double lowest = happens(rng, share) ? au_rng_uniform(rng, 100, 500) : 0;
    double highest = happens(rng, share / 2) ? au_rng_uniform(rng, 13000, 20000) : INFINITY;
    for (int k = 0; k < bins; k++) {
        double hertz = (k + 1) * spacing;
        if (lowest > 0 || isfinite(highest))
            gains_db[k] -= (float)(10 * log10(1 + pow(lowest / hertz, 8) + pow(hertz / highest, 24)));
        gains_db[bins + k] = gains_db[k];
    }
    if (happens(rng, share)) au_add_colour(bins, 6, 1.5, rng, gains_db + (long)bins * au_rng_below(rng, 2));
}

/* Half a cosine takes the response from 1 to 0 over the last third of `length` samples after the peak. It stays 0 until
 * half a millisecond before the peak. */
static void gate(float *response, int samples, double rate, int length) {
    int peak = 0;
    for (int n = 0; n < samples; n++) peak = fabsf(response[n]) > fabsf(response[peak]) ? n : peak;
    for (int n = 2 * length / 3; n < samples - (int)(0.5e-3 * rate); n++)
        response[(peak + n) % samples] *= n < length ? 0.5f + 0.5f * cosf((float)(M_PI * (3.0 * n / length - 2))) : 0;
}

/* Noise at one level for all, or sometimes at one ratio to each response; white, or falling with frequency. */
static au_status add_noise(float *responses, long rows, int samples, au_rng *rng) {
    AU_SCOPE(scope);
    double ratio = pow(10, -au_rng_uniform(rng, MIN_SNR_DB, MAX_SNR_DB) / 10);
    bool follows_each = happens(rng, 0.25);
    float pole = happens(rng, 0.3) ? (float)au_rng_uniform(rng, 0, 0.9) : 0;
    double mean_power = 0;
    AU_NEW(&scope, float, noise, samples);
    AU_NEW(&scope, double, powers, rows);
    for (long row = 0; row < rows; row++) {
        for (long n = row * samples; n < (row + 1) * samples; n++)
            powers[row] += (double)responses[n] * responses[n] / samples;
        mean_power += powers[row] / (double)rows;
    }
    for (long row = 0; row < rows; row++) {
        au_rng_normals(rng, noise, samples,
                       (float)sqrt(ratio * (follows_each ? powers[row] : mean_power) * (1 - pole * pole)));
        for (int n = 0; n < samples; n++) {
            noise[n] += n ? pole * noise[n - 1] : 0;
            responses[row * samples + n] += noise[n];
        }
    }
    return AU_OK;
}

au_status au_record_badly(au_arena *arena, au_features features, const au_training_listener *listener, const int *picks,
                          int count, double share, au_rng *rng, float *magnitude_db, float **noise_db) {
    AU_SCOPE(scope);
    bool noisy = happens(rng, 1.5 * share);
    bool gated = happens(rng, share / 2);
    if (!noisy && !gated) return AU_OK;
    long bins = features.bins;
    long rows = 2L * count;
    int samples = 2 * features.bins;
    au_fft fft;
    AU_TRY(au_fft_open(&scope, samples, &fft));
    AU_NEW(&scope, float, responses, rows *samples);
    for (long row = 0; row < rows; row++) {
        const float *phases = listener->phases + (2L * picks[row / 2] + row % 2) * bins;
        fft.spectrum[0] = 0;
        for (long k = 0; k < bins; k++)
            fft.spectrum[k + 1] =
                expf((float)AU_NEPERS_PER_DB * magnitude_db[row * bins + k]) * (cosf(phases[k]) + I * sinf(phases[k]));
        au_fft_inverse(&fft);
        for (int n = 0; n < samples; n++) responses[row * samples + n] = (float)fft.time[n];
    }
    if (noisy) AU_TRY(add_noise(responses, rows, samples, rng));
    int length = (int)(au_rng_uniform(rng, MIN_GATE_MS, MAX_GATE_MS) * features.rate / 1e3);
    if (gated) {
        for (long row = 0; row < rows; row++) gate(responses + row * samples, samples, features.rate, length);
    }
    AU_NEW(arena, float, levels, rows *AU_NOISE_BANDS);
    AU_TRY(au_denoise(responses, (int)rows, samples, features.rate, levels, &noisy));
    if (noisy) *noise_db = levels;
    for (long row = 0; row < rows; row++) {
        au_fft_of(&fft, responses + row * samples, samples);
        for (long k = 0; k < bins; k++)
            magnitude_db[row * bins + k] = au_decibels_of((float complex)fft.spectrum[k + 1]);
    }
    return AU_OK;
}
