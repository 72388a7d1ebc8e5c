/* For each ear and bin, a Gaussian process on the residuals r from the mean listener, with
 *
 *     deviation[p]     = sqrt(mean of r[p]² + VARIANCE_FLOOR)
 *     covariance(p, q) = mean of r[p] r[q] + deviation[p] deviation[q] correlation(p, q)
 *
 * where the means run over the prior's listeners and POOLED_BINS bins on either side. The first term has a rank of at
 * most their number, so k_cross is applied through r and never formed. */
#include "baselines/kriging.h"

#include "sphere/gaussian_process.h"

#include <string.h>

enum { POOLED_BINS = 4, MAX_LISTENERS = 256 }; /* an even sample stands for a larger collection */
static const float VARIANCE_FLOOR = 0.01f;     /* dB² */
static const double RELATIVE_JITTER = 1e-4;    /* of a direction's variance */

/* The points are the known directions, and then the wanted ones. */
typedef struct {
    const au_kriging *k;
    long points;
    float *mean;        /* [points, 2, bins] */
    float *residuals;   /* [2, bins, listeners, points] */
    float *correlation; /* [points, known] */
} statistics;

static au_status gather_statistics(au_arena *arena, const au_kriging *k, statistics *s) {
    long points = k->known.count + k->wanted.count;
    long width = 2L * k->bins;
    long size = points * width;
    *s = (statistics){k, points};
    AU_ALLOC(arena, s->mean, size);
    AU_ALLOC(arena, s->residuals, k->listeners * size);
    AU_ALLOC(arena, s->correlation, points * k->known.count);
#pragma omp parallel for schedule(static, 16)
    for (long p = 0; p < points; p++) {
        float *mean = s->mean + p * width;
        for (long l = 0; l < k->listeners; l++) {
            for (long c = 0; c < width; c++) mean[c] += k->prior[l * size + p * width + c] / (float)k->listeners;
        }
        for (long l = 0; l < k->listeners; l++) {
            for (long c = 0; c < width; c++)
                s->residuals[(c * k->listeners + l) * points + p] = k->prior[l * size + p * width + c] - mean[c];
        }
        au_direction d = p < k->known.count ? k->known.at[p] : k->wanted.at[p - k->known.count];
        for (long i = 0; i < k->known.count; i++)
            s->correlation[p * k->known.count + i] =
                (float)au_residual_correlation(d, k->known.at[i], AU_RESIDUAL_SCALE);
    }
    return AU_OK;
}

static float dot(const float *a, const float *b, long count) {
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (long i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static void add_scaled(float factor, const float *x, long count, float *y) {
#pragma omp simd
    for (long i = 0; i < count; i++) y[i] += factor * x[i];
}

/* The statistics of one ear and bin. */
typedef struct {
    const statistics *all;
    const float *residuals; /* [samples, points] */
    long samples;
    float *deviation; /* [points] */
    float *products;  /* [known, known]: the mean of r[p] r[q], for p <= q */
} channel_statistics;

/* `channel` counts (ear, bin). */
static au_status pool_channel(au_arena *arena, const statistics *s, long channel, channel_statistics *c) {
    const au_kriging *k = s->k;
    long n = k->known.count;
    long bin = channel % k->bins;
    long below = AU_MIN(bin, POOLED_BINS);
    long above = AU_MIN(k->bins - 1 - bin, POOLED_BINS);
    *c = (channel_statistics){s, s->residuals + (channel - below) * k->listeners * s->points,
                              (below + 1 + above) * k->listeners};
    AU_ALLOC(arena, c->deviation, s->points);
    AU_ALLOC(arena, c->products, n * n);
    for (long sample = 0; sample < c->samples; sample++) {
        const float *r = c->residuals + sample * s->points;
#pragma omp simd
        for (long p = 0; p < s->points; p++) c->deviation[p] += r[p] * r[p];
        for (long i = 0; i < n; i++) add_scaled(r[i] / (float)c->samples, r + i, n - i, c->products + i * n + i);
    }
    for (long p = 0; p < s->points; p++) c->deviation[p] = sqrtf(c->deviation[p] / (float)c->samples + VARIANCE_FLOOR);
    return AU_OK;
}

/* Between known directions, with p <= q. */
static double covariance(const void *context, int p, int q) {
    const channel_statistics *c = context;
    long entry = (long)p * c->all->k->known.count + q;
    double correlation = c->all->correlation[entry] + (p == q ? RELATIVE_JITTER : 0);
    return c->products[entry] + c->deviation[p] * c->deviation[q] * correlation;
}

static au_status krige_channel(const statistics *s, long channel, int count, const float *given, float *magnitude_db) {
    AU_SCOPE(scope);
    long n = s->k->known.count;
    long width = 2L * s->k->bins;
    channel_statistics c;
    AU_TRY(pool_channel(&scope, s, channel, &c));
    AU_NEW(&scope, double, coefficients, count *n);
    for (long i = 0; i < count * n; i++)
        coefficients[i] = given[i * width + channel] - s->mean[i % n * width + channel];
    AU_TRY(au_gp_solve(&(au_gaussian_process){(int)n, covariance, &c}, count, coefficients));

    /* prediction = mean + k_cross · coefficients, with the covariance's two terms in turn. */
    AU_NEW(&scope, float, factors, n);
    AU_NEW(&scope, float, empirical, s->points);
    for (long listener = 0; listener < count; listener++) {
        memset(empirical, 0, (size_t)s->points * sizeof(float));
        for (long i = 0; i < n; i++) factors[i] = (float)coefficients[listener * n + i];
        for (long sample = 0; sample < c.samples; sample++) {
            const float *r = c.residuals + sample * s->points;
            add_scaled(dot(r, factors, n) / (float)c.samples, r, s->points, empirical);
        }
        for (long i = 0; i < n; i++) factors[i] *= c.deviation[i];
        for (long p = n; p < s->points; p++)
            magnitude_db[(listener * s->k->wanted.count + p - n) * width + channel] =
                s->mean[p * width + channel] + empirical[p] + c.deviation[p] * dot(s->correlation + p * n, factors, n);
    }
    return AU_OK;
}

au_status au_krige(const au_kriging *k, int count, const float *given, float *magnitude_db) {
    AU_SCOPE(scope);
    statistics s;
    AU_TRY(gather_statistics(&scope, k, &s));
    int failures = 0;
#pragma omp parallel for schedule(dynamic) reduction(+ : failures)
    for (long channel = 0; channel < 2L * k->bins; channel++)
        failures += krige_channel(&s, channel, count, given, magnitude_db) != AU_OK;
    return failures ? au_fail("kriging found no solution in %d bins", failures) : AU_OK;
}

au_status au_krige_from(const au_collection *data, au_features features, au_directions known, const float *given,
                        au_directions wanted, float *magnitude_db) {
    AU_SCOPE(scope);
    if (known.count > AU_MAX_KRIGED)
        return au_fail("kriging takes up to %d measured directions, and there are %d; use barycentric", AU_MAX_KRIGED,
                       known.count);
    long points = known.count + wanted.count;
    long width = 2L * features.bins;
    long used = AU_MIN(data->train_count, MAX_LISTENERS);
    if (16.0 * (double)(used * points * width) > au_memory_limit())
        return au_fail("kriging %ld directions from %ld listeners needs more memory than this machine has", points,
                       used);
    au_kriging k = {known, wanted, features.bins, 2 * (int)used};
    AU_ALLOC(&scope, k.prior, k.listeners * points * width);
    AU_NEW(&scope, int, nearest, 2 * points);
    float level = au_broadband_level(features, given, 2L * known.count);
    au_magnitudes searched = {0};
    for (long i = 0; i < used; i++) {
        AU_SCOPE(inner);
        au_magnitudes l = au_magnitudes_view(features, data->train[i * data->train_count / used].values);
        au_directions own = {0};
        if (!au_same_grid(l, searched)) AU_TRY(au_magnitudes_directions(&inner, searched = l, &own));
        float *prior = k.prior + 2 * i * points * width;
#pragma omp parallel for
        for (long p = 0; p < 2 * points; p++) {
            au_direction d = p % points < known.count ? known.at[p % points] : wanted.at[p % points - known.count];
            if (own.count) nearest[p] = au_nearest(own, p < points ? d : au_mirrored(d));
            au_augment_pair(au_magnitudes_at(l, nearest[p]), l.bins, p >= points, 1, 0, prior + p * width);
        }
        float gain = level - au_broadband_level(features, prior, 2L * known.count);
        for (long j = 0; j < 2 * points * width; j++) prior[j] += gain;
    }
    return au_krige(&k, 1, given, magnitude_db);
}
