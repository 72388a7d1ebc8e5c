/* Chooses directions to measure. The Gaussian process says, before any measurement is made, how much of each
 * direction's variance it would explain. Measuring direction c changes the covariance by
 *
 *     k[a, b] -= k[a, c] k[c, b] / k[c, c]
 *
 * Each direction in turn is the one that leaves the least LSD: the mean over the sphere and the ears of the root of the
 * bands' mean variance. A few directions are then chosen again, each given the others. */
#include "prior/suggest.h"

#include "prior/band_process.h"

#include <string.h>

enum { MAX_GRID = 400, MAX_REVISED = 8, REVISIONS = 2, BAND_STEP = 2 };
enum { STEP_DEGREES = 10, LOWEST_SCORED = -40, LOWEST_SUGGESTED = -30 }; /* a chair or the floor is in the way below */
static const float EQUALISATION_VARIANCE = 50; /* dB²: it is unknown, and the measurements must find it too */
static const float NOISE_VARIANCE = 0.05f;
static const double TIE = 1e-5; /* mirror images differ by rounding, which must not choose between them */

typedef struct {
    au_directions points; /* a grid, and then those that are measured already */
    int grid_count, bands;
    float complex *k; /* [2, bands, points, points] */
} posterior;

/* Rings with about equal spacing, in round numbers, and symmetric from left to right. */
static au_status make_grid(au_arena *arena, au_directions *grid) {
    static const int steps[] = {10, 15, 20, 30, 60, 360};
    *grid = (au_directions){0};
    AU_ALLOC(arena, grid->at, MAX_GRID);
    for (int elevation = LOWEST_SCORED; elevation <= 90; elevation += STEP_DEGREES) {
        int s = 0;
        while (s + 1 < AU_COUNT(steps) && steps[s] * cos(elevation * AU_DEGREE) < 0.85 * STEP_DEGREES) s++;
        for (int azimuth = 0; azimuth < 360; azimuth += steps[s])
            grid->at[grid->count++] = au_direction_at(azimuth, elevation);
    }
    return AU_OK;
}

static long size_of(const posterior *p) { return 2L * p->bands * p->points.count * p->points.count; }

static void observe(const posterior *p, long point) {
    long n = p->points.count;
#pragma omp parallel for
    for (long m = 0; m < 2L * p->bands; m++) {
        float row[2 * (MAX_GRID + AU_MAX_ALREADY_MEASURED)];
        float *k = (float *)(p->k + m * n * n);
        memcpy(row, k + 2 * point * n, 2 * (size_t)n * sizeof(float));
        float variance = row[2 * point] + NOISE_VARIANCE;
        for (long a = 0; a < n; a++, k += 2 * n) {
            float real = row[2 * a] / variance;
            float imaginary = -row[2 * a + 1] / variance;
#pragma omp simd
            for (long b = 0; b < n; b++) {
                k[2 * b] -= real * row[2 * b] - imaginary * row[2 * b + 1];
                k[2 * b + 1] -= real * row[2 * b + 1] + imaginary * row[2 * b];
            }
        }
    }
}

/* In proportion to the LSD that would be left. variances: [2, grid], summed over the bands. */
static double error_after(const posterior *p, const float *variances, long point) {
    long n = p->points.count;
    double sum = 0;
    for (long ear = 0; ear < 2; ear++) {
        float explained[MAX_GRID] = {0};
        for (long m = ear * p->bands; m < (ear + 1) * p->bands; m++) {
            const float *row = (const float *)(p->k + (m * n + point) * n);
            float precision = 1 / (row[2 * point] + NOISE_VARIANCE);
#pragma omp simd
            for (long a = 0; a < p->grid_count; a++)
                explained[a] += precision * (row[2 * a] * row[2 * a] + row[2 * a + 1] * row[2 * a + 1]);
        }
        for (long a = 0; a < p->grid_count; a++)
            sum += sqrtf(fmaxf(variances[ear * p->grid_count + a] - explained[a], 0));
    }
    return sum;
}

static int best_point(const posterior *p) {
    long n = p->points.count;
    float variances[2 * MAX_GRID] = {0};
    for (long m = 0; m < 2L * p->bands; m++) {
        for (long a = 0; a < p->grid_count; a++)
            variances[m / p->bands * p->grid_count + a] += crealf(p->k[(m * n + a) * n + a]);
    }
    int best = 0;
    double least = INFINITY;
    for (int c = 0; c < p->grid_count; c++) {
        double error = au_elevation(p->points.at[c]) < LOWEST_SUGGESTED - 1 ? INFINITY : error_after(p, variances, c);
        if (!(error < least * (1 - TIE))) continue;
        best = c;
        least = error;
    }
    return best;
}

static au_status open_posterior(au_arena *arena, const au_prior *prior, au_directions have, posterior *p) {
    au_directions grid;
    au_site *sites = NULL;
    AU_TRY(make_grid(arena, &grid));
    AU_TRY(au_join_directions(arena, grid, have, &p->points));
    AU_TRY(au_find_sites(arena, prior, p->points, &sites));
    long n = p->points.count;
    p->grid_count = grid.count;
    p->bands = AU_CEIL_DIV(au_scored_bins(prior->mean.features), AU_BAND_BINS * BAND_STEP);
    AU_ALLOC(arena, p->k, size_of(p));
    for (int m = 0; m < 2 * p->bands; m++)
        AU_TRY(au_band_covariance(prior, sites, (int)n, m / p->bands, m % p->bands * BAND_STEP, p->k + m * n * n));
    for (long i = 0; i < size_of(p); i++) p->k[i] += EQUALISATION_VARIANCE;
    for (long point = grid.count; point < n; point++) observe(p, point);
    return AU_OK;
}

au_status au_suggest_directions(au_arena *arena, const au_prior *prior, au_directions have, int count,
                                au_directions *suggested) {
    AU_SCOPE(scope);
    posterior p;
    AU_TRY(open_posterior(&scope, prior, have, &p));
    size_t bytes = (size_t)size_of(&p) * sizeof *p.k;
    const float complex *start = au_clone(&scope, p.k, bytes);
    AU_NEED(start);
    AU_NEW(&scope, int, picks, count);
    for (int i = 0; i < count; i++) {
        picks[i] = best_point(&p);
        observe(&p, picks[i]);
    }
    if (count <= MAX_REVISED) {
        for (int turn = 0; turn < REVISIONS * count; turn++) {
            memcpy(p.k, start, bytes);
            for (int i = 0; i < count; i++) {
                if (i != turn % count) observe(&p, picks[i]);
            }
            picks[turn % count] = best_point(&p);
        }
    }
    suggested->count = count;
    AU_ALLOC(arena, suggested->at, count);
    for (int i = 0; i < count; i++) suggested->at[i] = p.points.at[picks[i]];
    return AU_OK;
}
