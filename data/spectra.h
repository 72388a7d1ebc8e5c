/* An HRTF as log-magnitudes and delays: the form in which it is interpolated. */
#ifndef AU_DATA_SPECTRA_H
#define AU_DATA_SPECTRA_H

#include "data/hrtf.h"

typedef struct {
    au_directions directions;
    int bins;            /* of an FFT at the responses' own length */
    float *magnitude_db; /* [directions, 2, bins], dB */
    float *delays;       /* [directions, 2], samples, with Data.Delay included */
} au_spectra;

au_status au_spectra_of(au_arena *arena, const au_hrtf *hrtf, au_spectra *spectra);

/* 1 if `hrtf`'s responses resemble their minimum-phase forms, or -1 if they resemble the negatives of those, as they do
 * where a loudspeaker or the microphones were wired the other way round. */
au_status au_hrtf_polarity(const au_hrtf *hrtf, float *polarity);

/* Barycentric interpolation of both. */
au_status au_spectra_interpolate(au_arena *arena, const au_spectra *known, au_directions wanted, au_spectra *spectra);

/* Gives `spectra` the delays of a spherical head (Woodworth's formula) about the listener's mean delay. With
 * `fit`, the head's radius is fitted to the known directions; otherwise, or if none is lateral, it is 8.75 cm. */
void au_spectra_model_delays(const au_spectra *known, double rate, bool fit, au_spectra *spectra);

/* Minimum-phase responses at the rate, length and polarity of `model`. The delays go into the samples; only the common
 * part that `model` kept in Data.Delay, or that the length has no room for, goes there. */
au_status au_spectra_to_hrtf(au_arena *arena, const au_spectra *spectra, const au_hrtf *model, au_hrtf *hrtf);

#endif
