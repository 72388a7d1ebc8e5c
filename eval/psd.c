/* Both spectra are brought to a mean of 75 dB, and each bin is turned into a loudness:
 *
 *     phons      = level - (how far ISO 226's contour for that level lies above its phons, at the bin's frequency)
 *     sones      = 2^((phons - 40) / 10)
 *     difference = mean of |sones_estimate - sones_reference|, with each bin weighted by 1 / ERB(frequency) */
#include "eval/psd.h"

#include "dsp/auditory.h"

#include <math.h>

enum {
    BANDS = 30,
    CONTOURS = 91, /* 0 to 90 phons */
    LISTENING_DB = 75,
    MAX_SEARCHED_VALUES = 400000 /* the search for the gain samples the rows beyond this */
};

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

/* The standard's equation 1. */
static double contour_at(int band, double phons) {
    double exponent = ISO_226[1][band];
    double transfer = ISO_226[2][band];
    double threshold = ISO_226[3][band];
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
    au_spectra_pair pair;
    float *excess;      /* [bins, CONTOURS]: how far each contour lies above its phons */
    float *bin_weights; /* [bins], which sum to 1 */
    float *loudness;    /* [rows, bins]: the reference's, in sones */
} loudness_model;

static float sones_of(const loudness_model *m, int bin, float level) {
    int contour = (int)(AU_CLAMP(level, 0, CONTOURS - 1) + 0.5f);
    return exp2f((level - m->excess[bin * CONTOURS + contour] - 40) / 10);
}

/* Over every step-th row, with `gain` dB on the estimate. */
static double difference(const loudness_model *m, long step, double gain) {
    const au_spectra_pair *p = &m->pair;
    double total = 0;
    double total_weight = 0;
    for (long row = 0; row < p->rows; row += step) {
        double weight = p->row_weights ? p->row_weights[row] : 1;
        for (int k = 0; k < p->bins; k++) {
            long i = row * p->bins + k;
            total +=
                weight * (m->bin_weights[k] * fabsf(sones_of(m, k, p->estimate[i] + (float)gain) - m->loudness[i]));
        }
        total_weight += weight;
    }
    return total / total_weight;
}

/* A golden-section search within 20 dB of `start`. */
static double best_gain(const loudness_model *m, double start) {
    const double golden = (sqrt(5) - 1) / 2;
    long step = AU_CEIL_DIV(m->pair.rows * m->pair.bins, MAX_SEARCHED_VALUES) | 1; /* odd, to sample both ears */
    double far_end = start - 20;
    double near_end = start + 20;
    double best = far_end + golden * (near_end - far_end);
    double smallest = difference(m, step, best);
    while (fabs(near_end - far_end) > 0.01) {
        double probe = far_end + golden * (best - far_end);
        double found = difference(m, step, probe);
        if (found < smallest) {
            near_end = best;
            best = probe;
            smallest = found;
        } else {
            far_end = near_end;
            near_end = probe;
        }
    }
    return best;
}

static double gain_to_listening_level(const float *magnitude_db, long count) {
    double gain = LISTENING_DB;
    for (long i = 0; i < count; i++) gain -= magnitude_db[i] / (double)count;
    return gain;
}

au_status au_perceptual_difference(au_spectra_pair pair, double *sones) {
    AU_SCOPE(scope);
    long count = pair.rows * pair.bins;
    loudness_model m = {pair};
    AU_ALLOC(&scope, m.excess, pair.bins * CONTOURS);
    AU_ALLOC(&scope, m.bin_weights, pair.bins);
    AU_ALLOC(&scope, m.loudness, count);
    double total = 0;
    for (int k = 0; k < pair.bins; k++) {
        double hertz = pair.first_hz + k * pair.spacing_hz;
        m.bin_weights[k] =
            (float)(1 / (0.108 * hertz + AU_ERB_AT_0_HZ)); /* the ERB in Hz, as Armstrong et al. round it */
        total += m.bin_weights[k];
        for (int phons = 0; phons < CONTOURS; phons++)
            m.excess[k * CONTOURS + phons] = (float)(au_equal_loudness(hertz, phons) - phons);
    }
    for (int k = 0; k < pair.bins; k++) m.bin_weights[k] /= (float)total;
    float reference_gain = (float)gain_to_listening_level(pair.reference, count);
    for (long i = 0; i < count; i++)
        m.loudness[i] = sones_of(&m, (int)(i % pair.bins), pair.reference[i] + reference_gain);

    double gain = gain_to_listening_level(pair.estimate, count);
    *sones = difference(&m, 1, gain);
    if (!pair.row_weights) *sones = fmin(*sones, difference(&m, 1, best_gain(&m, gain)));
    return AU_OK;
}
