#include "eval/psd.h"

#include <math.h>

enum { BANDS = 30, CONTOURS = 91, LISTENING_DB = 75, MAX_VALUES = 400000 };

/* ISO 226:2003: the frequency, the exponent, the transfer level and the threshold. 20 Hz is repeated at 20 kHz. */
// clang-format off
static const double ISO_226[4][BANDS] = {
    {20, 25, 31.5, 40, 50, 63, 80, 100, 125, 160, 200, 250, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000, 2500, 3150,
     4000, 5000, 6300, 8000, 10000, 12500, 20000},
    {.532, .506, .480, .455, .432, .409, .387, .367, .349, .330, .315, .301, .288, .276, .267, .259, .253, .250, .246,
     .244, .243, .243, .243, .242, .242, .245, .254, .271, .301, .532},
    {-31.6, -27.2, -23.0, -19.1, -15.9, -13.0, -10.3, -8.1, -6.2, -4.5, -3.1, -2.0, -1.1, -0.4, 0, 0.3, 0.5, 0, -2.7,
     -4.1, -1.0, 1.7, 2.5, 1.2, -2.1, -7.1, -11.2, -10.7, -3.1, -31.6},
    {78.5, 68.7, 59.5, 51.1, 44.0, 37.5, 31.5, 26.5, 22.1, 17.9, 14.4, 11.4, 8.6, 6.2, 4.4, 3.0, 2.2, 2.4, 3.5, 1.7,
     -1.3, -4.2, -6.0, -5.4, -1.5, 6.0, 12.6, 13.9, 12.3, 78.5}};
// clang-format on

static double contour_at(int band, double phons) {
    double exponent = ISO_226[1][band], transfer = ISO_226[2][band], threshold = ISO_226[3][band];
    return 10 / exponent *
               log10(4.47e-3 * (pow(10, 0.025 * phons) - 1.15) +
                     pow(0.4 * pow(10, (threshold + transfer) / 10 - 9), exponent)) -
           transfer + 94;
}

double au_equal_loudness(double hertz, double phons) {
    int band = 0;
    while (band < BANDS - 2 && ISO_226[0][band + 1] < hertz) band++;
    double share = AU_CLAMP(log(hertz / ISO_226[0][band]) / log(ISO_226[0][band + 1] / ISO_226[0][band]), 0, 1);
    return (1 - share) * contour_at(band, phons) + share * contour_at(band + 1, phons);
}

typedef struct {
    const float *estimate;
    long rows, step; /* every step-th row is used */
    int bins;
    float *excess;   /* [bins, CONTOURS]: how far each contour lies above its phons */
    float *weights;  /* [bins], which sum to 1 */
    float *loudness; /* [rows, bins]: the reference's, in sones */
} listening;

static float sones_of(const listening *l, int bin, float level) {
    return exp2f((level - l->excess[bin * CONTOURS + (int)(AU_CLAMP(level, 0, CONTOURS - 1) + 0.5f)] - 40) / 10);
}

static double difference(const listening *l, long step, double gain) {
    double total = 0, count = 0;
    for (long row = 0; row < l->rows; row += step, count++) {
        for (int k = 0; k < l->bins; k++)
            total += l->weights[k] * fabsf(sones_of(l, k, l->estimate[row * l->bins + k] + (float)gain) -
                                           l->loudness[row * l->bins + k]);
    }
    return total / count;
}

au_status au_perceptual_difference(const float *reference, const float *estimate, long rows, int bins, double first_hz,
                                   double spacing_hz, double *sones) {
    AU_SCOPE(scope);
    listening l = {estimate, rows, AU_CEIL_DIV(rows * bins, MAX_VALUES) | 1, bins};
    AU_ALLOC(&scope, l.excess, bins * CONTOURS);
    AU_ALLOC(&scope, l.weights, bins);
    AU_ALLOC(&scope, l.loudness, rows * bins);
    double total = 0, gains[2] = {LISTENING_DB, LISTENING_DB};
    for (int k = 0; k < bins; k++) total += l.weights[k] = (float)(1 / (0.108 * (first_hz + k * spacing_hz) + 24.7));
    for (int k = 0; k < bins; k++) {
        l.weights[k] /= (float)total;
        for (int phons = 0; phons < CONTOURS; phons++)
            l.excess[k * CONTOURS + phons] = (float)(au_equal_loudness(first_hz + k * spacing_hz, phons) - phons);
    }
    for (long i = 0; i < rows * bins; i++)
        gains[0] -= reference[i] / (double)(rows * bins), gains[1] -= estimate[i] / (double)(rows * bins);
    for (long i = 0; i < rows * bins; i++)
        l.loudness[i] = sones_of(&l, (int)(i % bins), reference[i] + (float)gains[0]);

    /* A golden-section search, on a sample of the rows if they are many. */
    const double golden = (sqrt(5) - 1) / 2;
    double outer = gains[1] - 20, other = gains[1] + 20, best = outer + golden * (other - outer),
           least = difference(&l, l.step, best);
    while (fabs(other - outer) > 0.01) {
        double probe = outer + golden * (best - outer), found = difference(&l, l.step, probe);
        if (found < least)
            other = best, best = probe, least = found;
        else
            outer = other, other = probe;
    }
    *sones = fmin(difference(&l, 1, best), difference(&l, 1, gains[1]));
    return AU_OK;
}
