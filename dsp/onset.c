#include "dsp/onset.h"

#include "base/arena.h"

#include <math.h>

int au_kalman_onset(const float *response, int count, double delay) {
    const double process = 0.01, observation = 20, threshold = 0.005;
    int loudest = 0;
    for (int n = 0; n < count; n++) loudest = fabsf(response[n]) > fabsf(response[loudest]) ? n : loudest;
    double peak = fabsf(response[loudest]), estimate = 0, variance = 0;
    for (int n = -(int)AU_CLAMP(round(delay), 0, 500); n <= loudest; n++) {
        variance += process;
        double gain = variance / (variance + observation),
               correction = gain * ((n < 0 ? 0 : response[n] / peak) - estimate);
        if (fabs(correction) > threshold) return n;
        estimate += correction;
        variance *= 1 - gain;
    }
    /* The response starts before the gain has grown enough to fire. */
    int onset = 0;
    while (fabsf(response[onset]) < peak / 2) onset++;
    return onset;
}
