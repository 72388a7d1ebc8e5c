/* A listener's measurements, in whatever form they come, as free-field responses. */
#ifndef AU_MEASURE_MEASUREMENTS_H
#define AU_MEASURE_MEASUREMENTS_H

#include "data/sofa.h"
#include "measure/direct_sound.h"

typedef struct {
    au_sofa_options sofa;
    const char *directions; /* a layout, for audio; or NULL */
    double window_ms;       /* as au_keep_direct_sound takes it */
    const char *names;      /* a pattern for the names in a folder; or NULL */
    const char *sweep;      /* of which audio is a recording; or NULL */
    bool balance;           /* even out the two microphones' gains */
} au_reading;

enum { AU_MAX_WINDOW_MS = 20 }; /* a longer gate would let in any room */

#define AU_USUAL_READING ((au_reading){.window_ms = -1})

/* path: a SOFA file, or audio as au_read_audio_responses takes it. A clean file comes out as it is, bit for
 * bit. Says what was done to any other, warns of what is suspect, and refuses what cannot be used. */
au_status au_read_measurements(au_arena *arena, const char *path, au_reading reading, au_hrtf *hrtf);

/* The same for responses that are in memory, which it may change. */
au_status au_clean_measurements(au_arena *arena, au_hrtf *hrtf);

/* Reads in silence, with the faults among the warnings. `recorded` is what there was before any cleaning. */
au_status au_describe_measurements(au_arena *arena, const char *path, au_reading reading, au_hrtf *recorded,
                                   au_hrtf *hrtf, au_cleaning *done);

#endif
