/* Minimum-phase impulse responses from log-magnitudes, and back. */
#ifndef AU_DSP_MINIMUM_PHASE_H
#define AU_DSP_MINIMUM_PHASE_H

#include "dsp/fft.h"

/* Makes responses of `exact.size` samples. */
typedef struct {
    au_fft exact, fine;
} au_minimum_phase_plan;

au_status au_minimum_phase_plan_open(au_arena *arena, int samples, au_minimum_phase_plan *s);

/* The minimum-phase response with these levels (dB, [exact.bins]), `delay` samples late. */
void au_minimum_phase_response(const au_minimum_phase_plan *s, const float *magnitude_db, double delay, float *response);

/* The inverse: a response's levels, and the delay at which their minimum-phase response matches it best. */
double au_minimum_phase_delay(const au_minimum_phase_plan *s, const float *response, float *magnitude_db);

#endif
