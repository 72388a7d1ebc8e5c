/* The listener compares the rising edges of what is heard with those of their own HRTF, direction by direction:
 *
 *     gradient[b]  = max(level[b + 1] - level[b], 0)              over gammatone bands b, in dB
 *     distance     = mean over b of |gradient_heard - gradient_own|
 *     similarity   = 1 / (1 + exp(SELECTIVITY (distance - SENSITIVITY))), averaged over the ears
 *     p(response) ∝ similarity, interpolated to the response angles and smeared by the error of pointing
 *
 * The constants are the model's defaults in the Auditory Modeling Toolbox. */
#include "eval/median_plane.h"

#include "dsp/auditory.h"
#include "dsp/minimum_phase.h"

#include <float.h>
#include <lapacke.h>
#include <stdlib.h>
#include <string.h>

enum { BANDS = 28, GRADIENTS = BANDS - 1, SPLINE_MIN_POINTS = 4, TSUI_SAMPLES = 512 };
static const double BAND_LOW_HZ = 700;
static const double BAND_HIGH_HZ = 18000;
static const double DTF_LOW_HZ = 50; /* the common transfer function is divided out from here to BAND_HIGH_HZ */
static const double SELECTIVITY = 6; /* per dB */
static const double SENSITIVITY_DB = 0.5;
static const double POINTING_SCATTER = 17 * AU_DEGREE;

/* A set's directions in the median plane. */
typedef struct {
    int count;
    int *indices;      /* [count], into the set */
    double *angles;    /* [count]: polar angles in degrees, rising */
    double *gradients; /* [count, 2 ears, GRADIENTS] */
} plane;

static double response_angle(int index) { return -90 + 360.0 * index / AU_RESPONSE_ANGLES; }

/* In [-90, 270) degrees, to a thousandth. */
static double polar_angle(au_direction d) {
    double angle = round(atan2(d.z, d.x) / AU_DEGREE * 1000) / 1000;
    return angle < -90 ? angle + 360 : angle;
}

/* Keeps the directions within `lateral` degrees of the plane, in order, and the first of any that share an angle. */
static void select_directions(au_directions directions, double lateral, double max_polar, plane *p) {
    p->count = 0;
    for (int d = 0; d < directions.count; d++) {
        double angle = polar_angle(directions.at[d]);
        if (fabs(directions.at[d].y) > sin(lateral * AU_DEGREE) || angle > max_polar) continue;
        int at = 0;
        while (at < p->count && p->angles[at] < angle) at++;
        if (at < p->count && p->angles[at] == angle) continue;
        memmove(p->angles + at + 1, p->angles + at, (size_t)(p->count - at) * sizeof(double));
        memmove(p->indices + at + 1, p->indices + at, (size_t)(p->count - at) * sizeof(int));
        p->angles[at] = angle;
        p->indices[at] = d;
        p->count++;
    }
}

/* From -30 degrees to 210, with no gap above 30. */
static bool covers_plane(const plane *p) {
    bool covered = p->count && p->angles[0] <= -30 && p->angles[p->count - 1] >= 210;
    for (int i = 1; i < p->count; i++) covered &= p->angles[i] - p->angles[i - 1] <= 30;
    return covered;
}

/* The slice about the plane widens in steps of 0.5 degrees until it is covered, or for the frontal half alone, until it
 * has enough directions. */
static au_status find_plane(au_arena *arena, const au_hrtf *hrtf, bool frontal, plane *p) {
    AU_ALLOC(arena, p->indices, hrtf->directions.count);
    AU_ALLOC(arena, p->angles, hrtf->directions.count);
    for (int step = 1; step <= 5; step++) {
        select_directions(hrtf->directions, 0.5 * step + 0.005, frontal ? 90 : 270, p);
        if (frontal ? p->count >= SPLINE_MIN_POINTS : covers_plane(p)) break;
    }
    if (p->count >= SPLINE_MIN_POINTS) return AU_OK;
    return au_fail("%s: has %d directions within 2.5 degrees of the median plane, and the localisation model needs %d",
                   hrtf->path, p->count, SPLINE_MIN_POINTS);
}

/* common: [fft->bins], the minimum-phase spectrum whose log-magnitude is the mean of one ear's over all directions. */
static void find_common_transfer(const au_fft *fft, const au_hrtf *hrtf, int ear, double complex *common) {
    for (int k = 0; k < fft->bins; k++) common[k] = 0;
    for (int d = 0; d < hrtf->directions.count; d++) {
        au_fft_of(fft, au_response(hrtf, d, ear), hrtf->samples);
        for (int k = 0; k < fft->bins; k++)
            common[k] += log(cabs(fft->spectrum[k]) + DBL_EPSILON) / hrtf->directions.count;
    }
    memcpy(fft->spectrum, common, (size_t)fft->bins * sizeof *common);
    au_fold_cepstrum(fft);
    for (int k = 0; k < fft->bins; k++) common[k] = cexp(fft->spectrum[k]);
}

/* The level in dB of a fourth-order gammatone's output, while the response lasts. Each of four sections is
 *     v[n] = (1 - r) u[n] + r exp(2πi centre / rate) v[n - 1],   r = exp(-6.4 ERB(centre) / rate) */
static double band_level(const double *response, int samples, double centre, double rate) {
    double radius = exp(-6.4 * (AU_ERB_AT_0_HZ + centre / 9.265) / rate);
    double complex pole = radius * cexp(2 * M_PI * I * centre / rate);
    double complex sections[4] = {0};
    double energy = 0;
    for (int n = 0; n < samples; n++) {
        double complex value = response[n];
        for (int i = 0; i < 4; i++) {
            sections[i] = (1 - radius) * value + pole * sections[i];
            value = sections[i];
        }
        energy += 4 * creal(value) * creal(value);
    }
    return 10 * log10(energy / samples + DBL_MIN);
}

/* The bands lie one ERB apart, centred on their range. Those above a low rate's Nyquist frequency have no gradient. */
static void measure_gradients(const double *response, int samples, double rate, double *gradients) {
    double first = (au_erb_number(BAND_LOW_HZ) + au_erb_number(BAND_HIGH_HZ) - (BANDS - 1)) / 2;
    double below = band_level(response, samples, au_erb_frequency(first), rate);
    for (int b = 0; b < GRADIENTS && au_erb_frequency(first + b + 1) < rate / 2; b++) {
        double above = band_level(response, samples, au_erb_frequency(first + b + 1), rate);
        gradients[b] = fmax(above - below, 0);
        below = above;
    }
}

/* Tsui's response has the magnitudes of the lower half of the bins, zeros in the upper half, and its peak in the
 * middle. The real part of that inverse transform is the transform of half of each magnitude but the first. */
static void discard_phase(const au_fft *fft) {
    for (int k = 0; k < fft->bins; k++) {
        double share = k == 0 ? 1 : k + 1 < fft->bins ? 0.5 : 0;
        fft->spectrum[k] = share * cabs(fft->spectrum[k]) * (k % 2 ? -1 : 1);
    }
}

static au_status analyse_plane(au_arena *arena, const au_hrtf *hrtf, au_median_plane_variant variant, plane *p) {
    AU_SCOPE(scope);
    au_fft fft;
    AU_TRY(find_plane(arena, hrtf, variant == AU_MEDIAN_TSUI, p));
    AU_TRY(au_fft_open(&scope, variant == AU_MEDIAN_TSUI ? TSUI_SAMPLES : hrtf->samples, &fft));
    AU_NEW(&scope, double complex, common, fft.bins);
    AU_ALLOC(arena, p->gradients, 2L * p->count * GRADIENTS);
    for (int ear = 0; ear < 2; ear++) {
        if (variant == AU_MEDIAN_DTF) find_common_transfer(&fft, hrtf, ear, common);
        for (long i = 0; i < p->count; i++) {
            au_fft_of(&fft, au_response(hrtf, p->indices[i], ear), hrtf->samples);
            if (variant == AU_MEDIAN_DTF) {
                for (int k = 0; k < fft.bins; k++) {
                    double hertz = k * hrtf->rate / fft.size;
                    if (hertz >= DTF_LOW_HZ && hertz <= BAND_HIGH_HZ) fft.spectrum[k] /= common[k];
                }
            }
            if (variant == AU_MEDIAN_TSUI) discard_phase(&fft);
            au_fft_inverse(&fft);
            measure_gradients(fft.time, fft.size, hrtf->rate, p->gradients + (2 * i + ear) * GRADIENTS);
        }
    }
    return AU_OK;
}

/* Both are [2 ears, GRADIENTS]. */
static double similarity_of(const double *own, const double *heard) {
    double similarity = 0;
    for (int ear = 0; ear < 2; ear++) {
        double distance = 0;
        for (int b = ear * GRADIENTS; b < (ear + 1) * GRADIENTS; b++) distance += fabs(own[b] - heard[b]) / GRADIENTS;
        similarity += (DBL_EPSILON + 1 / (1 + exp(SELECTIVITY * (distance - SENSITIVITY_DB)))) / 2;
    }
    return similarity;
}

/* The second derivatives m of not-a-knot cubic splines through y: [splines, n] at x: [n]. With h[i] = x[i + 1] - x[i],
 *     h[i-1] m[i-1] + 2 (h[i-1] + h[i]) m[i] + h[i] m[i+1] = 6 ((y[i+1] - y[i]) / h[i] - (y[i] - y[i-1]) / h[i-1])
 * and the third derivative is continuous at the second point and at the last but one. */
static au_status fit_splines(const double *x, int n, const double *y, int splines, double *m) {
    AU_SCOPE(scope);
    AU_NEW(&scope, double, system, (long)n *n); /* by columns */
    AU_NEW(&scope, lapack_int, pivots, n);
    for (long row = 0; row < n; row++) {
        long i = AU_CLAMP(row, 1, n - 2);
        double before = x[i] - x[i - 1];
        double after = x[i + 1] - x[i];
        bool inner = i == row;
        system[(i - 1) * n + row] = inner ? before : after;
        system[i * n + row] = (inner ? 2 : -1) * (before + after);
        system[(i + 1) * n + row] = inner ? after : before;
        for (long s = 0; s < splines; s++) {
            const double *at = y + s * n + i;
            m[s * n + row] = inner ? 6 * ((at[1] - at[0]) / after - (at[0] - at[-1]) / before) : 0;
        }
    }
    if (!LAPACKE_dgesv(LAPACK_COL_MAJOR, n, splines, system, n, pivots, m, n)) return AU_OK;
    return au_fail("LAPACK could not fit a spline through %d polar angles", n);
}

/* 0 outside the points. */
static double spline_at(const double *x, int n, const double *y, const double *m, double position) {
    if (position < x[0] || position > x[n - 1]) return 0;
    int i = 0;
    while (i < n - 2 && x[i + 1] < position) i++;
    double width = x[i + 1] - x[i];
    double b = (position - x[i]) / width;
    double a = 1 - b;
    return a * y[i] + b * y[i + 1] + ((a * a * a - a) * m[i] + (b * b * b - b) * m[i + 1]) * width * width / 6;
}

/* Smears the similarities at the response angles with a von Mises distribution, and scales them to a sum of 1. */
static void find_probabilities(const double *similarities, double *probabilities) {
    double total = DBL_MIN;
    for (int r = 0; r < AU_RESPONSE_ANGLES; r++) {
        for (int s = 0; s < AU_RESPONSE_ANGLES; s++) {
            double miss = (response_angle(r) - response_angle(s)) * AU_DEGREE;
            probabilities[r] += similarities[s] * exp(cos(miss) / (POINTING_SCATTER * POINTING_SCATTER));
        }
        total += probabilities[r];
    }
    for (int r = 0; r < AU_RESPONSE_ANGLES; r++) probabilities[r] /= total;
}

/* Adds one target's share to both errors. */
static void score_target(au_median_plane_scores *scores, long target) {
    double local = DBL_MIN;
    double squares = 0;
    for (int r = 0; r < AU_RESPONSE_ANGLES; r++) {
        double error = fabs(remainder(response_angle(r) - scores->target_angles[target], 360));
        double probability = scores->probabilities[target * AU_RESPONSE_ANGLES + r];
        if (error >= 90) continue;
        local += probability;
        squares += probability * error * error;
    }
    scores->quadrant_error_percent += 100 * (1 - local) / scores->target_count;
    scores->polar_error_deg += sqrt(squares / local) / scores->target_count;
}

au_status au_median_plane_score(au_arena *arena, const au_hrtf *own, const au_hrtf *heard,
                                au_median_plane_variant variant, au_median_plane_scores *scores) {
    AU_SCOPE(scope);
    plane templates;
    plane targets;
    AU_TRY(analyse_plane(&scope, own, variant, &templates));
    AU_TRY(analyse_plane(arena, heard, variant, &targets));
    long n = templates.count;
    AU_NEW(&scope, double, similarities, targets.count *n);
    AU_NEW(&scope, double, curvatures, targets.count *n);
    for (long t = 0; t < targets.count; t++) {
        for (long i = 0; i < n; i++)
            similarities[t * n + i] =
                similarity_of(templates.gradients + 2 * i * GRADIENTS, targets.gradients + 2 * t * GRADIENTS);
    }
    AU_TRY(fit_splines(templates.angles, templates.count, similarities, targets.count, curvatures));

    *scores = (au_median_plane_scores){.target_count = targets.count, .target_angles = targets.angles};
    AU_ALLOC(arena, scores->probabilities, (long)targets.count * AU_RESPONSE_ANGLES);
    for (long t = 0; t < targets.count; t++) {
        double interpolated[AU_RESPONSE_ANGLES];
        for (int r = 0; r < AU_RESPONSE_ANGLES; r++) {
            double value = spline_at(templates.angles, templates.count, similarities + t * n, curvatures + t * n,
                                     response_angle(r));
            interpolated[r] = fmax(value, 0);
        }
        find_probabilities(interpolated, scores->probabilities + t * AU_RESPONSE_ANGLES);
        score_target(scores, t);
    }
    return AU_OK;
}
