/* Onsets, resampling and minimum phase. */
#ifndef AU_DATA_SIGNAL_H
#define AU_DATA_SIGNAL_H

#include "data/fft.h"
#include "data/hrtf.h"

/* The sample at which a Kalman filter that tracks the noise floor first fails to predict the response.
 * The filter's gain grows with time, so it starts `delay` samples early: as if the delay were in the samples. */
int au_kalman_onset(const float *response, int count, double delay);

/* The same transfer functions at another rate, band-limited to the lower of the two. */
au_status au_hrtf_resample(au_arena *arena, const au_hrtf *source, double rate, au_hrtf *hrtf);

/* levels: [count], at first + 0, 1, 2... on some axis. Linear between them, and constant beyond. */
float au_level_at(const float *levels, int count, double position);

static inline float au_to_decibels(double magnitude) { return 20 * log10f(fmaxf((float)magnitude, 1e-10f)); }

/* The natural logarithm is several times faster than the common one. */
static inline float au_decibels_of(float complex value) {
    float power = crealf(value) * crealf(value) + cimagf(value) * cimagf(value);
    return (float)(10 / M_LN10) * logf(power < 1e-20f ? 1e-20f : power);
}

/* Makes responses of `exact.size` samples. */
typedef struct {
    au_fft exact, fine;
} au_synthesiser;

au_status au_synthesiser_open(au_arena *arena, int samples, au_synthesiser *s);

/* The minimum-phase response with these levels (dB, [exact.bins]), `delay` samples late. */
void au_synthesise(const au_synthesiser *s, const float *levels, double delay, float *response);

/* The inverse: a response's levels, and the delay at which their minimum-phase response matches it best. */
double au_analyse(const au_synthesiser *s, const float *response, float *levels);

#endif
