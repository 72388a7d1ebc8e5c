#include "sphere/gaussian_process.h"

#include <lapacke.h>

au_status au_gaussian_solve(int known, int wanted, double *k_known, double *across) {
    if (!LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'L', known, wanted, k_known, known, across, known)) return AU_OK;
    return au_fail("the covariance of the %d known directions is singular", known);
}

/* By the addition theorem, the sum over the harmonics of one order is a Legendre polynomial of the angle. */
static double harmonic_kernel(double cosine, int order) {
    double sum = 0, legendre = 1, previous = 0;
    for (int n = 0; n <= order; n++) {
        sum += (2 * n + 1) / (4 * M_PI) * legendre / (1 + n * (n + 1));
        double next = ((2 * n + 1) * cosine * legendre - n * previous) / (n + 1);
        previous = legendre, legendre = next;
    }
    return sum;
}

au_status au_harmonic_kernel_weights(au_arena *arena, au_directions known, au_directions wanted, int order,
                                     double penalty, float **weights) {
    AU_SCOPE(scope);
    long n = known.count;
    AU_NEW(&scope, double, k_known, (n + wanted.count) * n);
#pragma omp parallel for
    for (long row = 0; row < n + wanted.count; row++) {
        au_direction d = row < n ? known.at[row] : wanted.at[row - n];
        for (long i = 0; i < n; i++)
            k_known[row * n + i] = harmonic_kernel(au_dot(d, known.at[i]), order) + (row == i ? penalty : 0);
    }
    AU_TRY(au_gaussian_solve(known.count, wanted.count, k_known, k_known + n * n));
    AU_ALLOC(arena, *weights, wanted.count * n);
    for (long i = 0; i < wanted.count * n; i++) (*weights)[i] = (float)k_known[n * n + i];
    return AU_OK;
}
