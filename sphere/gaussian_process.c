/* The one Gaussian process. Its system is solved by LAPACK's Cholesky factorisation. */
#include "sphere/gaussian_process.h"

#include <lapacke.h>

enum { MIN_THREADED_ENTRIES = 1 << 15 }; /* of a matrix; fewer are not worth starting threads for */

au_status au_gp_solve(const au_gaussian_process *gp, int count, double *rows) {
    AU_SCOPE(scope);
    int n = gp->known_count;
    AU_NEW(&scope, double, k_known, (long)n *n);
    /* The upper triangle by rows is the lower one by columns, which is all that LAPACK reads. */
#pragma omp parallel for schedule(dynamic, 8) if ((long)n * n > MIN_THREADED_ENTRIES)
    for (int i = 0; i < n; i++) {
        for (int j = i; j < n; j++) k_known[(long)i * n + j] = gp->covariance(gp->context, i, j);
        k_known[(long)i * n + i] += gp->jitter;
    }
    if (!LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'L', n, count, k_known, n, rows, n)) return AU_OK;
    return au_fail("the covariance of the %d known directions is singular", n);
}

double au_gp_predict(const au_gaussian_process *gp, const double *coefficients, int point) {
    double sum = 0;
    for (int i = 0; i < gp->known_count; i++) sum += coefficients[i] * gp->covariance(gp->context, point, i);
    return sum;
}

au_status au_gp_weights(const au_gaussian_process *gp, int wanted_count, double *weights, double *variance) {
    AU_SCOPE(scope);
    long n = gp->known_count;
#pragma omp parallel for if (wanted_count * n > MIN_THREADED_ENTRIES)
    for (int w = 0; w < wanted_count; w++) {
        for (int i = 0; i < n; i++) weights[w * n + i] = gp->covariance(gp->context, (int)n + w, i);
    }
    const double *k_cross = variance ? au_clone(&scope, weights, (size_t)(wanted_count * n) * sizeof(double)) : weights;
    AU_NEED(k_cross);
    AU_TRY(au_gp_solve(gp, wanted_count, weights));
    if (variance) {
        for (int w = 0; w < wanted_count; w++) {
            double explained = 0;
            for (int i = 0; i < n; i++) explained += weights[w * n + i] * k_cross[w * n + i];
            variance[w] = fmax(gp->covariance(gp->context, (int)n + w, (int)n + w) - explained, 0);
        }
    }
    return AU_OK;
}

static au_direction direction_of(const au_direction_kernel *k, int point) {
    return point < k->known.count ? k->known.at[point] : k->wanted.at[point - k->known.count];
}

static double direction_covariance(const void *context, int a, int b) {
    const au_direction_kernel *k = context;
    return k->kernel(direction_of(k, a), direction_of(k, b), k->parameter);
}

au_gaussian_process au_gp_on_sphere(const au_direction_kernel *kernel, double jitter) {
    return (au_gaussian_process){kernel->known.count, direction_covariance, kernel, jitter};
}

au_status au_gp_direction_weights(au_arena *arena, au_direction_kernel kernel, double jitter, float **weights) {
    AU_SCOPE(scope);
    long count = (long)kernel.wanted.count * kernel.known.count;
    au_gaussian_process gp = au_gp_on_sphere(&kernel, jitter);
    AU_NEW(&scope, double, exact, count);
    AU_TRY(au_gp_weights(&gp, kernel.wanted.count, exact, NULL));
    AU_ALLOC(arena, *weights, count);
    for (long i = 0; i < count; i++) (*weights)[i] = (float)exact[i];
    return AU_OK;
}

double au_residual_correlation(au_direction a, au_direction b, double scale) {
    return 0.3 + 0.7 * exp(-au_angle(a, b) / scale);
}
