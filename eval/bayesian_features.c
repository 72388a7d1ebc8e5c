/* The features of Barumerli et al. (2023), of responses that are scaled to a peak of 1 in front:
 *
 *     itd      = sign(t) ln(1 + ITD_SLOPE |t| / ITD_FLOOR) / ITD_SLOPE     t: the ITD in seconds, by dsp/itd.h
 *     ild      = 10 log10(left energy / right energy)
 *     level[b] = 10 log10(sum over time of max(gammatone b's output, 0))
 *
 * The first counts just noticeable differences. The last is the RMS of a hair cell's output, √max(x, 0), in dB.
 * The template is a fit of spherical harmonics to them, as in the authors' package bayesian_listener 0.3. */
#include "eval/bayesian_features.h"

#include "data/examine.h"
#include "dsp/auditory.h"
#include "dsp/onset.h"
#include "kernels/host.h"
#include "sphere/gaussian_process.h"
#include "sphere/harmonics.h"
#include "sphere/internal/harmonic_fit.h"

#include <lapacke.h>
#include <string.h>

static const double ITD_FLOOR = 32.5e-6; /* seconds: the just noticeable difference at 0, */
static const double ITD_SLOPE = 0.095;   /* and its growth with the ITD */
static const double LOWEST_HZ = 700;     /* the bands are one ERB apart, and centred between these two */
static const double HIGHEST_HZ = 18000;
static const double BANDWIDTH_ERBS = 1.0186; /* of a fourth-order gammatone whose own ERB is 1 */
static const double RINGING = 20;            /* time constants, after which a gammatone is 100 dB down */
static const float NO_DENORMALS = 1e-15f;
enum { SECTIONS = 4, TOGETHER = 16 }; /* of a gammatone; responses that are filtered side by side */

static const double PENALTY = 0.01;        /* on the harmonics, as in sphere/harmonics.h */
static const double MAX_CONDITION = 12.25; /* of the low-order fit that fills the hole below the measurements */
static const double MIRROR_MARGIN = 0.1;   /* degrees */
enum { KERNEL_STEPS = 16384 };
enum { TEMPLATE_ORDER = 44, MAX_FILL_ORDER = 5, MAX_FILL_HARMONICS = (MAX_FILL_ORDER + 1) * (MAX_FILL_ORDER + 1) };

static double band_centre(int band) {
    double middle = (au_erb_number(LOWEST_HZ) + au_erb_number(HIGHEST_HZ)) / 2;
    return au_erb_frequency(middle + band - (AU_CUE_BANDS - 1) / 2.0);
}

/* Sums the positive part of a gammatone's output, 2 Re v, for the `count` responses from `first`. Each section is
 *
 *     v[n] = (1 - r) u[n] + r exp(2πi centre / rate) v[n - 1],     r = exp(-2π bandwidth / rate) */
static void sum_rectified(const au_hrtf *hrtf, long first, int count, double centre, float gain, float *sums) {
    double decay = 2 * M_PI * BANDWIDTH_ERBS * au_erb_width(centre) / hrtf->rate;
    float pole_real = (float)(exp(-decay) * cos(2 * M_PI * centre / hrtf->rate));
    float pole_imaginary = (float)(exp(-decay) * sin(2 * M_PI * centre / hrtf->rate));
    float feed = (float)(1 - exp(-decay));
    float real[SECTIONS + 1][TOGETHER] = {0}; /* row 0 is the input */
    float imaginary[SECTIONS + 1][TOGETHER] = {0};
    long length = hrtf->samples + (long)(RINGING / decay);
    memset(sums, 0, TOGETHER * sizeof *sums);
    for (long n = 0; n < length; n++) {
        for (int i = 0; i < count; i++)
            real[0][i] =
                NO_DENORMALS + (n < hrtf->samples ? gain * hrtf->responses[(first + i) * hrtf->samples + n] : 0);
        for (int s = 1; s <= SECTIONS; s++) {
#pragma omp simd
            for (int i = 0; i < TOGETHER; i++) {
                float turned_real = pole_real * real[s][i] - pole_imaginary * imaginary[s][i];
                float turned_imaginary = pole_real * imaginary[s][i] + pole_imaginary * real[s][i];
                real[s][i] = feed * real[s - 1][i] + turned_real;
                imaginary[s][i] = feed * imaginary[s - 1][i] + turned_imaginary;
            }
        }
#pragma omp simd
        for (int i = 0; i < TOGETHER; i++) sums[i] += real[SECTIONS][i] > 0 ? 2 * real[SECTIONS][i] : 0;
    }
}

static void measure_levels(const au_hrtf *hrtf, float *features) {
    const float *front = au_response(hrtf, au_nearest(hrtf->directions, au_direction_at(0, 0)), 0);
    long rows = 2L * hrtf->directions.count;
    float peak = au_peak(front, 2L * hrtf->samples);
#pragma omp parallel for
    for (long first = 0; first < rows; first += TOGETHER) {
        int count = (int)AU_MIN(TOGETHER, rows - first);
        for (int band = 0; band < AU_CUE_BANDS; band++) {
            float sums[TOGETHER];
            sum_rectified(hrtf, first, count, band_centre(band), 1 / peak, sums);
            for (long row = first; row < first + count; row++)
                features[row / 2 * AU_CUES + AU_CUE_LEVELS + row % 2 * AU_CUE_BANDS + band] =
                    10 * log10f(sums[row - first] + NO_DENORMALS);
        }
    }
}

au_status au_bayesian_features(au_arena *arena, const au_hrtf *hrtf, float **features) {
    AU_SCOPE(scope);
    if (hrtf->rate < 2 * HIGHEST_HZ)
        return au_fail("%s: is at %g Hz, and the Bayesian model, which listens up to %g Hz, needs twice that",
                       hrtf->path, hrtf->rate, HIGHEST_HZ);
    au_itd_estimator estimator;
    AU_TRY(au_itd_estimator_open(&scope, hrtf->samples, &estimator));
    AU_ALLOC(arena, *features, (long)hrtf->directions.count * AU_CUES);
    for (int d = 0; d < hrtf->directions.count; d++) {
        float *own = *features + (long)d * AU_CUES;
        double itd = au_hrtf_itd(&estimator, hrtf, d, false);
        own[AU_CUE_ITD] = (float)copysign(log1p(ITD_SLOPE * fabs(itd) / ITD_FLOOR) / ITD_SLOPE, itd);
        own[AU_CUE_ILD] = (float)(10 * log10(au_energy(hrtf, d, 0, 0) / au_energy(hrtf, d, 1, 0)));
    }
    measure_levels(hrtf, *features);
    return AU_OK;
}

/* The highest order up to which Yᵀ Y + penalty stays well conditioned, with Y the orthonormal harmonics. */
static au_status find_fill_order(au_directions known, int *order) {
    AU_SCOPE(scope);
    for (*order = 0; *order < MAX_FILL_ORDER; ++*order) {
        int next = *order + 1;
        int count = (next + 1) * (next + 1);
        double normal[MAX_FILL_HARMONICS * MAX_FILL_HARMONICS];
        double eigenvalues[MAX_FILL_HARMONICS];
        const double *basis = au_harmonic_basis(&scope, known, next, 0);
        AU_NEED(basis);
        au_harmonic_gram(basis, known.count, next, normal);
        au_add_harmonic_penalty(next, PENALTY, normal);
        if (LAPACKE_dsyev(LAPACK_COL_MAJOR, 'N', 'U', count, normal, count, eigenvalues)) break;
        if (eigenvalues[count - 1] > MAX_CONDITION * eigenvalues[0]) break;
    }
    return AU_OK;
}

/* Few sets reach far below the horizon, where a high order would swing freely. So the directions that are higher than
 * the lowest is low are mirrored downwards, and get a low-order fit's values. values: [AU_CUES, all] */
static au_status fill_hole(au_arena *arena, au_directions known, const float *features, au_directions *all,
                           double **values) {
    AU_SCOPE(scope);
    double lowest = 90;
    au_directions below = {0};
    float *weights = NULL;
    for (int d = 0; d < known.count; d++) lowest = fmin(lowest, au_elevation(known.at[d]));
    AU_ALLOC(&scope, below.at, known.count);
    for (int d = 0; d < known.count; d++) {
        au_direction at = known.at[d];
        if (au_elevation(at) > fabs(lowest) + MIRROR_MARGIN)
            below.at[below.count++] = (au_direction){at.x, at.y, -at.z};
    }
    if (below.count) {
        int order = 0;
        AU_TRY(find_fill_order(known, &order));
        AU_TRY(au_harmonic_weights(&scope, known, below, order, 0, &weights));
    }
    AU_TRY(au_join_directions(arena, known, below, all));
    AU_ALLOC(arena, *values, (long)AU_CUES * all->count);
    for (long cue = 0; cue < AU_CUES; cue++) {
        double *row = *values + cue * all->count;
        for (long d = 0; d < known.count; d++) row[d] = features[d * AU_CUES + cue];
        for (long b = 0; b < below.count; b++) {
            for (long d = 0; d < known.count; d++) row[known.count + b] += weights[b * known.count + d] * row[d];
        }
    }
    return AU_OK;
}

/* The harmonics' kernel is a long sum, and is needed millions of times. So it is read from a table, by the chord. */
typedef struct {
    au_directions points;
    float kernel[KERNEL_STEPS + 2];
} kernel_table;

static double look_up(const kernel_table *table, au_direction a, au_direction b) {
    double place = sqrt(fmax(2 - 2 * au_dot(a, b), 0)) / 2 * KERNEL_STEPS;
    int below = (int)place;
    return table->kernel[below] + (place - below) * (table->kernel[below + 1] - table->kernel[below]);
}

static double covariance(const void *context, int a, int b) {
    const kernel_table *table = context;
    return look_up(table, table->points.at[a], table->points.at[b]);
}

au_status au_bayesian_template(au_directions known, const float *features, au_directions wanted, float *result) {
    AU_SCOPE(scope);
    double *coefficients = NULL;
    AU_NEW(&scope, kernel_table, table, 1);
    AU_TRY(fill_hole(&scope, known, features, &table->points, &coefficients));
    for (int i = 0; i <= KERNEL_STEPS; i++) {
        au_direction apart = au_direction_at(2 * asin((double)i / KERNEL_STEPS) / AU_DEGREE, 0);
        table->kernel[i] = (float)au_harmonic_kernel(au_direction_at(0, 0), apart, TEMPLATE_ORDER);
    }
    long count = table->points.count;
    AU_TRY(au_gp_solve(&(au_gaussian_process){(int)count, covariance, table, PENALTY}, AU_CUES, coefficients));
    AU_NEW(&scope, float, k_cross, wanted.count *count);
    AU_NEW(&scope, float, by_direction, count *AU_CUES);
    for (long d = 0; d < count; d++) {
        for (long cue = 0; cue < AU_CUES; cue++) by_direction[d * AU_CUES + cue] = (float)coefficients[cue * count + d];
    }
#pragma omp parallel for
    for (long w = 0; w < wanted.count; w++) {
        for (long d = 0; d < count; d++)
            k_cross[w * count + d] = (float)look_up(table, wanted.at[w], table->points.at[d]);
    }
    au_host_product(wanted.count, (int)count, AU_CUES, k_cross, count, by_direction, result, false);
    return AU_OK;
}
