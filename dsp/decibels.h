/* From magnitudes and complex values to decibels. Anything below -200 dB counts as that. */
#ifndef AU_DSP_DECIBELS_H
#define AU_DSP_DECIBELS_H

#include <complex.h>
#include <math.h>

#define AU_NEPERS_PER_DB (M_LN10 / 20)    /* magnitude = exp(AU_NEPERS_PER_DB · dB) */
#define AU_LOG_POWER_PER_DB (M_LN10 / 10) /* power = exp(AU_LOG_POWER_PER_DB · dB) */

/* 20 log10(magnitude) */
static inline float au_to_decibels(double magnitude) { return 20 * log10f(fmaxf((float)magnitude, 1e-10f)); }

/* 10 log10(re² + im²), through the natural logarithm, which is several times faster than the common one. */
static inline float au_decibels_of(float complex value) {
    float power = crealf(value) * crealf(value) + cimagf(value) * cimagf(value);
    return (float)(10 / M_LN10) * logf(power < 1e-20f ? 1e-20f : power);
}

#endif
