/* The first estimate: a Gaussian process on the listener's residuals from the mean listener, in dB, in each bin.
 *
 *     k_known, k_cross = 0.3 + 0.7 exp(-angle / 0.35 rad), between known directions, and from wanted ones to those
 *     weights          = k_cross · k_known⁻¹                              [wanted, known]
 *     variance         = 1 - rowsum(weights ∘ k_cross)                    [wanted]
 *     mean_weights     = 1ᵀ k_known⁻¹ / (1ᵀ k_known⁻¹ 1)                  [known]
 *
 * mean_weights give the best estimate of a constant, counting measurements that lie close together for less. The
 * constant that both ears share is the equalisation: that of the loudspeaker and the microphones.
 *
 *     equalisation     = mean over the ears of mean_weights · residuals   [bins]
 *     interpolated     = weights · (residuals - equalisation)             [wanted, 2, bins] */
#include "prior/residual_process.h"
#include "sphere/gaussian_process.h"

#include <string.h>

static const double JITTER = 1e-6; /* on k_known's diagonal, since two measurements may share a direction */

static double covariance(const void *context, int a, int b) {
    const au_residual_process *p = context;
    return au_residual_correlation(au_process_location(p, a)->direction, au_process_location(p, b)->direction,
                                   AU_RESIDUAL_SCALE);
}

au_status au_process_solve(au_arena *arena, au_residual_process *p) {
    int n = p->known_count;
    au_gaussian_process gp = {.known_count = n, .covariance = covariance, .context = p, .jitter = JITTER};
    AU_ALLOC(arena, p->weights, (long)p->wanted_count * n);
    AU_ALLOC(arena, p->variance, p->wanted_count);
    AU_TRY(au_gp_weights(&gp, p->wanted_count, p->weights, p->variance));

    AU_ALLOC(arena, p->mean_weights, n);
    for (int i = 0; i < n; i++) p->mean_weights[i] = 1;
    /* In place: mean_weights becomes 1ᵀ k_known⁻¹. */
    AU_TRY(au_gp_solve(&gp, 1, p->mean_weights));
    double total = 0;
    for (int i = 0; i < n; i++) total += p->mean_weights[i];
    for (int i = 0; i < n; i++) p->mean_weights[i] /= total;
    return AU_OK;
}

au_residual_process au_process_slice(const au_residual_process *p, int first, int count) {
    au_residual_process slice = *p;
    slice.wanted += first;
    slice.wanted_count = count;
    slice.weights += (long)first * p->known_count;
    slice.variance += first;
    return slice;
}

/* out: [width] = weights: [count] · rows: [count, width] */
static void weighted_sum(const double *weights, int count, const float *rows, long width, float *out) {
    memset(out, 0, (size_t)width * sizeof(float));
    for (long i = 0; i < count; i++) {
        float weight = (float)weights[i];
#pragma omp simd
        for (long k = 0; k < width; k++) out[k] += weight * rows[i * width + k];
    }
}

void au_process_interpolate(const au_residual_process *p, int bins, float *residuals, float *equalisation,
                            float *interpolated) {
    long width = 2L * bins;
    float *ear_means = interpolated; /* [2, bins]; its memory is free until the last loop */
    weighted_sum(p->mean_weights, p->known_count, residuals, width, ear_means);
    for (int k = 0; k < bins; k++) equalisation[k] = (ear_means[k] + ear_means[bins + k]) / 2;
    for (long row = 0; row < 2L * p->known_count; row++) {
        for (int k = 0; k < bins; k++) residuals[row * bins + k] -= equalisation[k];
    }
    for (long w = 0; w < p->wanted_count; w++)
        weighted_sum(p->weights + w * p->known_count, p->known_count, residuals, width, interpolated + w * width);
}
