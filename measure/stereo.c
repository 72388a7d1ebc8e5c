/* The cues of a usual head, at a lateral angle a whose sine is y:  ILD = 12 y dB,  ITD = 0.26 (a + y) ms  (Woodworth).
 */
#include "measure/stereo.h"

#include "dsp/dtft.h"

static const double ILD_AT_THE_SIDE_DB = 12;
static const double HEAD_RADIUS_MS = 0.26;
static const double ILD_DEVIATION_DB = 4; /* among heads and elevations */
static const double ITD_DEVIATION_MS = 0.08;
static const double MAX_MISFIT = 20;

long au_first_arrival(const float *samples, long count) {
    float peak = 0;
    long onset = 0;
    for (long n = 0; n < count; n++) peak = fmaxf(peak, fabsf(samples[n]));
    while (onset + 1 < count && fabsf(samples[onset]) < peak / 4) onset++;
    return onset;
}

double au_level_difference(au_stereo responses) {
    double energies[2] = {1e-30, 1e-30};
    for (int ear = 0; ear < 2; ear++) {
        for (long n = 0; n < responses.frames; n++) energies[ear] += pow(responses.ears[ear][n], 2);
    }
    return 10 * log10(energies[0] / energies[1]);
}

double au_lateral_misfit(au_stereo r, au_direction direction) {
    double lead_ms =
        1e3 * (double)(au_first_arrival(r.ears[1], r.frames) - au_first_arrival(r.ears[0], r.frames)) / r.rate;
    double itd_miss =
        (lead_ms - HEAD_RADIUS_MS * (asin(AU_CLAMP(direction.y, -1, 1)) + direction.y)) / ITD_DEVIATION_MS;
    double ild_miss = (au_level_difference(r) - ILD_AT_THE_SIDE_DB * direction.y) / ILD_DEVIATION_DB;
    return (fmin(itd_miss * itd_miss, MAX_MISFIT) + fmin(ild_miss * ild_miss, MAX_MISFIT)) / 2;
}

static double level_at(au_stereo responses, int ear, double hertz, double seconds) {
    long count = AU_MIN(lround(seconds * responses.rate), responses.frames);
    return 20 * log10(cabs(au_dtft(responses.ears[ear], count, hertz, responses.rate)) + 1e-30);
}

double au_stereo_distance_db(au_stereo first, au_stereo second, double seconds) {
    enum { FREQUENCIES = 45, LOWEST_HZ = 1000, STEP_HZ = 250 };
    double sum = 0;
    for (int ear = 0; ear < 2; ear++) {
        for (int k = 0; k < FREQUENCIES; k++) {
            double hertz = LOWEST_HZ + k * STEP_HZ;
            sum += pow(level_at(first, ear, hertz, seconds) - level_at(second, ear, hertz, seconds), 2);
        }
    }
    return sqrt(sum / (2 * FREQUENCIES));
}
