/* Between impulse responses and transfer functions. */
#ifndef AU_DATA_TRANSFER_H
#define AU_DATA_TRANSFER_H

#include "data/hrtf.h"

#include <complex.h>

static inline int au_frequency_count(const au_hrtf *transfer) { return transfer->samples / 2; }

static inline float complex *au_transfer_at(const au_hrtf *transfer, int direction, int ear) {
    return (float complex *)au_response(transfer, direction, ear);
}

/* The least of Data.Delay, in samples: the part that all responses share. */
double au_min_delay(const au_hrtf *hrtf);

/* Transfer functions pass through. Of responses, the FFT's bins, with each delay beyond the least in their phase. */
au_status au_to_transfer(au_arena *arena, const au_hrtf *source, au_hrtf *transfer);

/* The inverse, at the rate and length of the responses in `model`. */
au_status au_from_transfer(au_arena *arena, const au_hrtf *transfer, const au_hrtf *model, au_hrtf *hrtf);

/* Whether these are two ears' responses, or transfer functions that determine them: evenly spaced from 0 Hz up. */
bool au_can_be_responses(const au_hrtf *source);

/* Responses pass through. Fails, with the reason, unless au_can_be_responses. */
au_status au_to_responses(au_arena *arena, const au_hrtf *source, au_hrtf *hrtf);

/* Mixes the known values at one frequency with weights: [result's directions, known]. */
void au_transfer_mix(const au_hrtf *known, const float *weights, int frequency, const au_hrtf *result);

#endif
