/* From recordings of a sweep to impulse responses. */
#ifndef AU_MEASURE_DECONVOLVE_H
#define AU_MEASURE_DECONVOLVE_H

#include "measure/stereo.h"

typedef struct {
    au_stereo responses;  /* from a little before the direct sound, with the room's first reflections */
    double seconds;       /* into the recording, at which the sweep began */
    double snr_db;        /* of the direct sound, over the noise in as long a time */
    double treble_lag_ms; /* after the middle frequencies; near 0 if the sweep is the one that was played */
    bool is_clipped;      /* the recording is */
} au_found_sweep;

/* Finds each time that the sound in the file `sweep` was played in a recording. found: of au_found_sweep, in order.
 * `clock_ppm` gets how much faster the recorder's clock ran than the player's, or NaN if the pauses do not tell. */
au_status au_deconvolve(au_arena *arena, const char *sweep, au_stereo recording, au_list *found, double *clock_ppm);

/* Such a lag is no loudspeaker's. */
#define AU_MAX_TREBLE_LAG_MS 1.0

/* Whether a sound rises in pitch, as a sweep does and no impulse response. */
au_status au_is_sweep(const float *samples, long count, int rate, bool *is_sweep);

#endif
