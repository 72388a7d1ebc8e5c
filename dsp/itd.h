/* The interaural time difference as the LAP challenge measures it: the lag between the ears' envelopes below 3 kHz. */
#ifndef AU_DSP_ITD_H
#define AU_DSP_ITD_H

#include "dsp/fft.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    au_fft own, padded;
    double *filtered;          /* [own.size] */
    double _Complex *envelope; /* [padded.bins]: the spectrum of the left ear's */
} au_itd_estimator;

au_status au_itd_estimator_open(au_arena *arena, int samples, au_itd_estimator *meter);

/* The samples by which the left ear is later: a whole number unless `fine`. pair: [2, samples], at `rate` Hz. */
double au_interaural_lag(const au_itd_estimator *estimator, const float *pair, int samples, double rate, bool fine);

#ifdef __cplusplus
}
#endif

#endif
