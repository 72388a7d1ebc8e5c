/* Where an impulse response begins. */
#ifndef AU_DSP_ONSET_H
#define AU_DSP_ONSET_H

/* The sample at which a Kalman filter that tracks the noise floor first fails to predict the response.
 * The filter's gain grows with time, so it starts `delay` samples early: as if the delay were in the samples. */
int au_kalman_onset(const float *response, int count, double delay);

/* The largest magnitude among the samples. It is never quite 0, so one may divide by it. */
float au_peak(const float *samples, long count);

#endif
