/* Gammatone filters, hair cells and a normalised cross-correlation, as in the Auditory Modeling Toolbox's may2011. */
#include "eval/binaural_cues.h"

#include "dsp/auditory.h"
#include "dsp/delay.h"
#include "dsp/interpolate.h"

#include <complex.h>
#include <float.h>

enum { MAX_LAG = 192 }; /* 1 ms at the highest rate */
static const double LOWEST_CENTRE_HZ = 80;
static const double HIGHEST_CENTRE_HZ = 5000;
static const double GAMMATONE_BANDWIDTH = 1.019; /* in ERBs, of a filter of order 4 */

au_cue_framing au_cue_framing_at(double rate) {
    return (au_cue_framing){rate, 2 * (int)round(rate / 100), 2 * (int)round(rate / 200), (int)round(rate / 1000)};
}

int au_cue_frame_count(au_cue_framing framing, int samples) {
    return samples < framing.frame ? 0 : (samples - framing.frame) / framing.hop + 1;
}

/* h[n] = (β⁴ / 3) n³ exp(-β n) cos(ω n - 3 centre / bandwidth), with β = 2π bandwidth / rate. For the pole
 * p = exp(-β + iω), n³ pⁿ has the z-transform (p z⁻¹ + 4 p² z⁻² + p³ z⁻³) / (1 - p z⁻¹)⁴. */
void au_gammatone(int band, double rate, const double *x, int samples, double *y) {
    double lowest = au_erb_number(LOWEST_CENTRE_HZ);
    double centre = au_erb_frequency(lowest + (au_erb_number(HIGHEST_CENTRE_HZ) - lowest) * band / (AU_CUE_BANDS - 1));
    double bandwidth = GAMMATONE_BANDWIDTH * au_erb_width(centre);
    double beta = 2 * M_PI * bandwidth / rate;
    double complex pole = cexp(-beta + 2 * M_PI * I * centre / rate);
    double complex gain = pow(beta, 4) / 3 * cexp(-3 * I * centre / bandwidth);
    const double complex numerator[3] = {gain * pole, 4 * gain * pole * pole, gain * pole * pole * pole};
    int advance = (int)round(3 / beta); /* the envelope's peak */
    /* Real and imaginary parts are kept apart, since C's complex product checks for infinities. */
    double re[4] = {0};
    double im[4] = {0};
    double past[3] = {0};
    for (int n = 0; n < samples + advance; n++) {
        double value_re = creal(numerator[0]) * past[0] + creal(numerator[1]) * past[1] + creal(numerator[2]) * past[2];
        double value_im = cimag(numerator[0]) * past[0] + cimag(numerator[1]) * past[1] + cimag(numerator[2]) * past[2];
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++) {
            value_re += creal(pole) * re[i] - cimag(pole) * im[i];
            value_im += creal(pole) * im[i] + cimag(pole) * re[i];
            re[i] = value_re;
            im[i] = value_im;
        }
        past[2] = past[1];
        past[1] = past[0];
        past[0] = n < samples ? x[n] : 0;
        if (n >= advance) y[n - advance] = value_re;
    }
}

AU_VECTORISED void au_rectify(double *x, long count) {
#pragma omp simd
    for (long n = 0; n < count; n++) x[n] = sqrt(x[n] > 0 ? x[n] : 0);
}

typedef struct {
    double sum, squares;
} moments;

AU_VECTORISED static moments moments_of(const double *x, int count) {
    double sum = 0;
    double squares = 0;
#pragma omp simd reduction(+ : sum, squares)
    for (int n = 0; n < count; n++) {
        sum += x[n];
        squares += x[n] * x[n];
    }
    return (moments){sum, squares};
}

/* products[k] = sum over n of a[n + k] b[n], for the lags 0 to max_lag and up to three more. Four lags go together, so
 * that each b[n] is loaded once for them. */
AU_VECTORISED static void lagged_products(const double *a, const double *b, int count, int max_lag, double *products) {
    for (int k = 0; k <= max_lag; k += 4) {
        int shared = count - k - 3;
        double sum0 = 0;
        double sum1 = 0;
        double sum2 = 0;
        double sum3 = 0;
        const double *from = a + k;
#pragma omp simd reduction(+ : sum0, sum1, sum2, sum3)
        for (long n = 0; n < shared; n++) {
            sum0 += from[n] * b[n];
            sum1 += from[n + 1] * b[n];
            sum2 += from[n + 2] * b[n];
            sum3 += from[n + 3] * b[n];
        }
        const double sums[4] = {sum0, sum1, sum2, sum3};
        for (int j = 0; j < 4; j++) {
            products[k + j] = sums[j];
            for (int n = shared; n < count - k - j; n++) products[k + j] += from[n + j] * b[n];
        }
    }
}

/* Pearson's correlation of `fixed` with `delayed`, which is shifted by each lag and filled with zeros. The result for
 * lag k goes to correlation[k * step]. */
static void correlate(au_cue_framing f, const double *fixed, moments of_fixed, const double *delayed,
                      moments of_delayed, double *correlation, int step) {
    double products[MAX_LAG + 4];
    lagged_products(fixed, delayed, f.frame, f.max_lag, products);
    double fixed_energy = of_fixed.squares - of_fixed.sum * of_fixed.sum / f.frame;
    for (int k = 0; k <= f.max_lag; k++) {
        double covariance = products[k] - of_fixed.sum * of_delayed.sum / f.frame;
        double energies = fixed_energy * (of_delayed.squares - of_delayed.sum * of_delayed.sum / f.frame);
        correlation[k * step] = covariance / (DBL_EPSILON + sqrt(energies > 0 ? energies : 0));
        double lost = delayed[f.frame - 1 - k];
        of_delayed.sum -= lost;
        of_delayed.squares -= lost * lost;
    }
}

au_frame_cues au_measure_frame_cues(au_cue_framing f, const double *left, const double *right) {
    double lags[2 * MAX_LAG + 1] = {0};
    double *correlation = lags + MAX_LAG; /* by the lag of the right ear, from -max_lag */
    moments of_left = moments_of(left, f.frame);
    moments of_right = moments_of(right, f.frame);
    correlate(f, left, of_left, right, of_right, correlation, 1);
    correlate(f, right, of_right, left, of_left, correlation, -1);
    int peak = -f.max_lag;
    for (int k = -f.max_lag; k <= f.max_lag; k++) peak = correlation[k] > correlation[peak] ? k : peak;
    double lag = peak;
    if (peak > -f.max_lag && peak < f.max_lag)
        lag += au_parabola_vertex(correlation[peak - 1], correlation[peak], correlation[peak + 1]);
    double ratio = (of_right.squares / f.frame + DBL_EPSILON) / (of_left.squares / f.frame + DBL_EPSILON);
    return (au_frame_cues){lag / f.rate, 20 * log10(ratio), correlation[peak]};
}
