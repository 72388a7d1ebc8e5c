/* Cuts a head's own responses out of recordings that have a room, noise and uneven distances in them. */
#ifndef AU_MEASURE_DIRECT_SOUND_H
#define AU_MEASURE_DIRECT_SOUND_H

#include "data/hrtf.h"

typedef struct {
    const char *summary; /* of what was done, in one line; NULL if the responses were left as they were */
    double gate_ms;      /* after the onset; 0 if there was no gate */
} au_cleaning;

/* window_ms: the gate's length; negative to find it, and 0 for no cleaning at all. Adds to the warnings what should be
 * measured again. */
au_status au_keep_direct_sound(au_arena *arena, double window_ms, au_hrtf *hrtf, au_cleaning *done);

/* decay_db: [count], the mean power from each measurement's onset on, beside its peak, in steps of a sample. */
au_status au_mean_decay(const au_hrtf *hrtf, int count, double *decay_db);

#endif
