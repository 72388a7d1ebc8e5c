#include "baselines/kriging.h"

#include "sphere/gaussian_process.h"

#include <string.h>

enum { POOL = 4, MAX_LISTENERS = 256 }; /* bins on either side; an even sample stands for a larger collection */

typedef struct {
    const au_kriging *k;
    long points;
    float *mean;        /* [points, 2, bins] */
    float *residuals;  /* [2, bins, listeners, points] */
    float *correlation; /* [points, known] */
} statistics;

static au_status gather_statistics(au_arena *arena, const au_kriging *k, statistics *s) {
    long points = k->known.count + k->wanted.count, width = 2L * k->bins, size = points * width;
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
            s->correlation[p * k->known.count + i] = (float)au_residual_correlation(d, k->known.at[i]);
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

/* `channel` is (ear, bin). */
static au_status krige_channel(const statistics *s, long channel, int count, const float *given, float *magnitude_db) {
    AU_SCOPE(scope);
    const au_kriging *k = s->k;
    long n = k->known.count, points = s->points, width = 2L * k->bins, bin = channel % k->bins;
    long samples = (AU_MIN(bin, POOL) + AU_MIN(k->bins - 1 - bin, POOL) + 1) * k->listeners;
    const float *pooled = s->residuals + (channel - AU_MIN(bin, POOL)) * k->listeners * points;
    AU_NEW(&scope, float, deviation, points);
    AU_NEW(&scope, float, products, n *n);
    for (const float *r = pooled; r < pooled + samples * points; r += points) {
#pragma omp simd
        for (long p = 0; p < points; p++) deviation[p] += r[p] * r[p];
        for (long i = 0; i < n; i++) add_scaled(r[i] / (float)samples, r + i, n - i, products + i * n + i);
    }
    for (long p = 0; p < points; p++) deviation[p] = sqrtf(deviation[p] / (float)samples + 0.01f);
    AU_NEW(&scope, double, k_known, (n + count) * n);
    for (long i = 0; i < n * n; i++)
        k_known[i] =
            products[i] + deviation[i / n] * deviation[i % n] * (s->correlation[i] + (i / n == i % n ? 1e-4 : 0));
    for (long i = 0; i < count * n; i++)
        k_known[n * n + i] = given[i * width + channel] - s->mean[i % n * width + channel];
    AU_TRY(au_gaussian_solve((int)n, count, k_known, k_known + n * n));

    AU_NEW(&scope, float, weights, n);
    AU_NEW(&scope, float, sums, points);
    for (long c = 0; c < count; c++) {
        memset(sums, 0, (size_t)points * sizeof(float));
        for (long i = 0; i < n; i++) weights[i] = (float)k_known[(n + c) * n + i];
        for (const float *r = pooled; r < pooled + samples * points; r += points)
            add_scaled(dot(r, weights, n) / (float)samples, r, points, sums);
        for (long i = 0; i < n; i++) weights[i] *= deviation[i];
        for (long p = n; p < points; p++)
            magnitude_db[(c * k->wanted.count + p - n) * width + channel] =
                s->mean[p * width + channel] + sums[p] + deviation[p] * dot(s->correlation + p * n, weights, n);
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
    long points = known.count + wanted.count, width = 2L * features.bins,
         used = AU_MIN(data->train_count, MAX_LISTENERS);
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
