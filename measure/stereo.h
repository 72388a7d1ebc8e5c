/* Two ears' sound in memory, and what its interaural cues say of its direction. */
#ifndef AU_MEASURE_STEREO_H
#define AU_MEASURE_STEREO_H

#include "sphere/direction.h"

typedef struct {
    const char *path; /* for messages */
    float *ears[2];   /* [frames] each */
    long frames;
    int rate;
} au_stereo;

/* Where a response first comes within 12 dB of its peak. */
long au_first_arrival(const float *samples, long count);

/* Of the left ear over the right, in dB. */
double au_level_difference(au_stereo responses);

/* The RMS difference of two pairs' levels from 1 to 12 kHz, in dB, over the first `seconds` of each. */
double au_stereo_distance_db(au_stereo first, au_stereo second, double seconds);

/* How badly the ILD and the ITD of a pair of responses fit a direction: about 1 for a head's own, and at most 20. */
double au_lateral_misfit(au_stereo responses, au_direction direction);

#endif
