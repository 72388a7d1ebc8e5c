/* The front end of May, van de Par and Kohlrausch's (2011) model: the ITD and the ILD of each auditory band and frame.
 */
#ifndef AU_EVAL_BINAURAL_CUES_H
#define AU_EVAL_BINAURAL_CUES_H

#include "base/arena.h"

enum { AU_CUE_BANDS = 32 }; /* from 80 Hz to 5 kHz, evenly on the ERB scale */

/* Sizes in samples. */
typedef struct {
    double rate; /* Hz */
    int frame;   /* 20 ms */
    int hop;     /* 10 ms */
    int max_lag; /* 1 ms */
} au_cue_framing;

au_cue_framing au_cue_framing_at(double rate);
int au_cue_frame_count(au_cue_framing framing, int samples); /* whole frames only */

/* One band's gammatone filter, advanced so that the envelopes of all bands peak together. x and y: [samples] */
void au_gammatone(int band, double rate, const double *x, int samples, double *y);

/* The hair cells: sqrt(max(x, 0)), in place. */
void au_rectify(double *x, long count);

/* Both are positive for a source on the right. */
typedef struct {
    double itd_seconds;
    double ild_db;
    double coherence; /* the peak of the normalised cross-correlation */
} au_frame_cues;

/* left and right: one frame of the hair cells' output. Rates up to 192 kHz. */
au_frame_cues au_measure_frame_cues(au_cue_framing framing, const double *left, const double *right);

#endif
