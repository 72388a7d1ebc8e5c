/* Minimum-phase impulse responses from log-magnitudes, and back. */
#ifndef AU_DSP_MINIMUM_PHASE_H
#define AU_DSP_MINIMUM_PHASE_H

#include "dsp/fft.h"

/* Turns fft->spectrum from ln|H| into ln H of the minimum-phase filter with that magnitude. */
void au_fold_cepstrum(const au_fft *fft);

/* The transforms for responses of `exact.size` samples. `fine` is four times as long. */
typedef struct {
    au_fft exact, fine;
} au_minimum_phase_plan;

au_status au_minimum_phase_plan_open(au_arena *arena, int samples, au_minimum_phase_plan *plan);

/* The minimum-phase response with magnitude_db: [exact.bins], `delay` samples late. */
void au_minimum_phase_response(const au_minimum_phase_plan *plan, const float *magnitude_db, double delay,
                               float *response);

/* The inverse: fills magnitude_db, and returns the delay at which its minimum-phase response best matches `response`
 * or its negative. */
double au_minimum_phase_delay(const au_minimum_phase_plan *plan, const float *response, float *magnitude_db);

#endif
