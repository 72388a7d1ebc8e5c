/* Cuts a head's own responses out of recordings that have a room, noise and uneven distances in them. */
#ifndef AU_MEASURE_DIRECT_SOUND_H
#define AU_MEASURE_DIRECT_SOUND_H

#include "data/hrtf.h"

typedef struct {
    const char *summary; /* of what was done, in one line; NULL if the responses were left as they were */
    double gate_ms;      /* after the onset; 0 if there was no gate */
    double *snr_db;      /* [directions] of a deconvolved recording; or NULL */
    double clock_ppm;    /* with it: how much faster the recorder's clock ran than the player's; NaN if unknown */
} au_cleaning;

typedef struct {
    double window_ms;    /* the gate's length; negative to find it, and 0 for no cleaning at all */
    bool is_audio;       /* from audio files, each of which may have a latency of its own */
    bool is_deconvolved; /* and so ends in noise */
} au_gating;

/* Sets the summary and the gate of `done`, if it changes anything. Adds to the warnings what should be measured again.
 */
au_status au_keep_direct_sound(au_arena *arena, au_gating how, au_hrtf *hrtf, au_cleaning *done);

/* decay_db: [count], the mean power from each measurement's onset on, beside its peak, in steps of a sample. */
au_status au_mean_decay(const au_hrtf *hrtf, int count, double *decay_db);

#endif
