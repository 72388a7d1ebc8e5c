/* The interaural time difference as the LAP challenge measures it: the lag between the ears' envelopes below 3 kHz. */
#ifndef AU_DATA_ITD_H
#define AU_DATA_ITD_H

#include "data/fft.h"
#include "data/hrtf.h"

typedef struct {
    au_fft own, padded;
    double *filtered;         /* [own.size] */
    double complex *envelope; /* [padded.bins]: the spectrum of the left ear's */
} au_itd_meter;

au_status au_itd_meter_open(au_arena *arena, int samples, au_itd_meter *meter);

/* Seconds by which the left ear is later, with Data.Delay. The lag is in whole samples unless `fine`. */
double au_measure_itd(const au_itd_meter *meter, const au_hrtf *hrtf, int direction, bool fine);

#endif
