/* A prediction of least error is blurred: its peaks and notches are shallower than any listener's, and those are the
 * cues to elevation and to front and back. So they are deepened, by as much as the prediction is unsure:
 *
 *     directional = prediction - equalisation
 *     prediction += amount · (directional - directional smoothed over a few auditory bands)
 *     amount      = MAX_AMOUNT · min(expected LSD / FULL_LSD, 1)² · cos⁴(lateral angle) / (1 + (hertz / CORNER_HZ)²)
 *
 * It would add to the LSD and help little to the side, where the cones of confusion are narrow, and at high
 * frequencies, where many bins share one auditory band. */
#include "dsp/auditory.h"
#include "models/anygrid/anygrid.h"

/* On training listeners of ARI, this costs 0.005 dB of LSD and saves a point of quadrant errors. */
static const float MAX_AMOUNT = 0.45f;
static const float FULL_LSD_DB = 3;
static const float CORNER_HZ = 6000;
static const double SMOOTHING_ERBS = 2; /* the deviation of a Gaussian window */

/* filter: [bins, bins] gives a spectrum less its smoothed form, times the amount's fall with frequency. The smoothing
 * weighs a bin by its width in ERBs. */
static void make_filter(double bin_hz, long bins, float *filter) {
    double erbs[AU_PRIOR_MAX_BINS];
    for (long k = 0; k < bins; k++) erbs[k] = au_erb_number((double)(k + 1) * bin_hz);
    for (long centre = 0; centre < bins; centre++, filter += bins) {
        float total = 0;
        for (long k = 0; k < bins; k++) {
            double distance = (erbs[k] - erbs[centre]) / SMOOTHING_ERBS;
            double height = fabs(distance) < 6 ? exp(-distance * distance / 2) : 0; /* denormals would be slow */
            filter[k] = (float)(height / au_erb_width((double)(k + 1) * bin_hz));
            total += filter[k];
        }
        float ratio = (float)((double)(centre + 1) * bin_hz) / CORNER_HZ;
        for (long k = 0; k < bins; k++) filter[k] = ((float)(k == centre) - filter[k] / total) / (1 + ratio * ratio);
    }
}

static void sharpen_row(const au_fitted_listener *l, const float *filter, float amount, float *magnitude_db) {
    long bins = l->valid_bins;
    float directional[AU_PRIOR_MAX_BINS];
    for (long k = 0; k < bins; k++) directional[k] = magnitude_db[k] - l->equalisation[k];
    for (long centre = 0; centre < bins; centre++) {
        float detail = 0;
#pragma omp simd reduction(+ : detail)
        for (long k = 0; k < bins; k++) detail += filter[centre * bins + k] * directional[k];
        magnitude_db[centre] += amount * detail;
    }
}

au_status au_sharpen_cues(const au_fitted_listener *l, const au_site *wanted, int count, const float *expected_lsd,
                          float *magnitude_db) {
    AU_SCOPE(scope);
    au_features features = l->prior->mean.features;
    AU_NEW(&scope, float, filter, (long)l->valid_bins * l->valid_bins);
    make_filter(au_bin_hz(features), l->valid_bins, filter);
#pragma omp parallel for
    for (long row = 0; row < 2L * count; row++) {
        float side = (float)wanted[row / 2].location.direction.y;
        float root = fminf(expected_lsd[row / 2] / FULL_LSD_DB, 1) * (1 - side * side);
        sharpen_row(l, filter, MAX_AMOUNT * root * root, magnitude_db + row * features.bins);
    }
    return AU_OK;
}
