/* What is done to a listener's responses last, for the player that will load them. */
#ifndef AU_MEASURE_FINISHING_H
#define AU_MEASURE_FINISHING_H

#include "data/hrtf.h"

/* Zeros and NULL leave each as it is. Without a length, equalising makes the responses longer if they have no room for
 * its filter. */
typedef struct {
    double rate; /* Hz */
    int length;  /* samples */
    bool diffuse_field;
    au_hrtf *headphones; /* their measured responses */
} au_finishing;

/* path: a SOFA file, such as SimpleHeadphoneIR with several wearings, or stereo audio, which may be a recording of
 * `sweep`. That may be NULL. */
au_status au_read_headphones(au_arena *arena, const char *path, const char *sweep, au_hrtf **headphones);

au_status au_finish(au_arena *arena, au_finishing how, au_hrtf *hrtf);

/* Cuts the end off with a short fade, or pads it with zeros. Silence that all responses begin with goes first. */
au_status au_set_length(au_arena *arena, int length, au_hrtf *hrtf);

/* The least power of 2 that holds all but a millionth of the energy. */
int au_sounding_length(const au_hrtf *hrtf);

#endif
