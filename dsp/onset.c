/* Finds an onset with a scalar Kalman filter, as the SRGAN's authors do. On the response x, scaled to a peak of 1,
 *
 *     variance += process;   gain = variance / (variance + observation);   correction = gain (x[n] - estimate)
 *
 * and the onset is the first n whose |correction| passes the threshold. The three constants are theirs. */
#include "dsp/onset.h"

#include "base/arena.h"

#include <math.h>

int au_kalman_onset(const float *response, int count, double delay) {
    const double process = 0.01;
    const double observation = 20;
    const double threshold = 0.005;
    int loudest = 0;
    for (int n = 0; n < count; n++) loudest = fabsf(response[n]) > fabsf(response[loudest]) ? n : loudest;
    double peak = fabsf(response[loudest]);
    double estimate = 0;
    double variance = 0;
    for (int n = -(int)AU_CLAMP(round(delay), 0, 500); n <= loudest; n++) {
        variance += process;
        double gain = variance / (variance + observation);
        double correction = gain * ((n < 0 ? 0 : response[n] / peak) - estimate);
        if (fabs(correction) > threshold) return n;
        estimate += correction;
        variance *= 1 - gain;
    }
    /* The response starts before the gain has grown enough to fire. */
    int onset = 0;
    while (fabsf(response[onset]) < peak / 2) onset++;
    return onset;
}

float au_peak(const float *samples, long count) {
    float peak = 1e-30f;
    for (long n = 0; n < count; n++) peak = fmaxf(peak, fabsf(samples[n]));
    return peak;
}
