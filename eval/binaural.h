/* Scores of one binaural signal against another. */
#ifndef AU_EVAL_BINAURAL_H
#define AU_EVAL_BINAURAL_H

#include "base/arena.h"

/* The cues of one window, in the reference and in the estimate. Positive means that the left ear leads, or is louder.
 */
typedef struct {
    double seconds, itd_us[2], ild_db[2];
} au_cues;

typedef struct {
    double snr_db, waveform_error, magnitude_error, phase_error;
    double itd_us, ild_db; /* mean absolute errors over `cues` */
    au_cues *cues;         /* the windows in which the reference sounds */
    int cue_count;
} au_binaural_scores;

/* Both signals are [frames, 2]. Fails if the reference is silent. */
au_status au_binaural_score(au_arena *arena, const float *reference, const float *estimate, long frames, int rate,
                            au_binaural_scores *scores);

typedef struct {
    const float *signals[2]; /* the reference and the estimate, each [frames, 2] */
    long frames;
    int rate;
} au_binaural_pair;

/* Two stereo files, which must agree in rate and length. */
au_status au_read_binaural_pair(au_arena *arena, const char *reference, const char *estimate, au_binaural_pair *pair);

#endif
