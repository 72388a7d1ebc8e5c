/* Real spherical harmonics, and least-squares fits of them. For order n and degree m,
 *
 *     Y(n, m) = sqrt((2 - δ(m, 0)) (n - |m|)! / (n + |m|)!) P(n, |m|)(sin elevation) · cos or sin(|m| azimuth)
 *
 * with the cosine for m ≥ 0, at index n (n + 1) + m. Times sqrt((2n + 1) / 4π) they are orthonormal. */
#include "sphere/harmonics.h"

#include "sphere/gaussian_process.h"
#include "sphere/internal/harmonic_fit.h"

#include <lapacke.h>

/* Ratios of the largest singular value to the smallest. Past the first, a fit amplifies what it cannot represent. */
static const double WELL_CONDITIONED = 5;
static const double SINGULAR = 1e7;

/* The recurrences act on Legendre functions that already carry sqrt((n - m)! / (n + m)!), so nothing overflows. */
void au_harmonics(int order, au_direction d, double *values) {
    double azimuth = atan2(d.y, d.x);
    double cos_elevation = hypot(d.x, d.y);
    double diagonal = 1;
    for (int m = 0; m <= order; m++) {
        if (m) diagonal *= cos_elevation * sqrt((2.0 * m - 1) / (2.0 * m));
        double legendre = diagonal;
        double previous = 0;
        double scale = m ? M_SQRT2 : 1;
        double sine = sin(m * azimuth);
        double cosine = cos(m * azimuth);
        for (int n = m; n <= order; n++) {
            values[n * (n + 1) - m] = scale * legendre * sine;
            values[n * (n + 1) + m] = scale * legendre * cosine;
            double next =
                ((2 * n + 1) * d.z * legendre - sqrt(n * n - m * m) * previous) / sqrt((n + 1) * (n + 1) - m * m);
            previous = legendre;
            legendre = next;
        }
    }
}

static int count_of(int order) { return (order + 1) * (order + 1); }

void au_direction_code(int order, au_direction d, float *code) {
    double values[(AU_HIGHEST_ORDER + 1) * (AU_HIGHEST_ORDER + 1)];
    au_harmonics(order, d, values);
    for (int n = 0; n <= order; n++) {
        for (int k = n * n; k < count_of(n); k++) code[k] = (float)(values[k] * sqrt(2 * n + 1));
    }
}

double *au_harmonic_basis(au_arena *arena, au_directions directions, int order, int zero_rows) {
    long count = count_of(order);
    double *basis = au_alloc(arena, (size_t)((directions.count + zero_rows) * count), sizeof(double));
    if (basis) {
        for (int d = 0; d < directions.count; d++) {
            au_harmonics(order, directions.at[d], basis + d * count);
            for (int k = 0; k < count; k++) basis[d * count + k] *= sqrt((2 * floor(sqrt(k)) + 1) / (4 * M_PI));
        }
    }
    return basis;
}

void au_harmonic_gram(const double *basis, int directions, int order, double *gram) {
    long count = count_of(order);
    for (long i = 0; i < count * count; i++) gram[i] = 0;
    for (const double *row = basis; row < basis + directions * count; row += count) {
        for (long i = 0; i < count; i++) {
            for (long j = 0; j < count; j++) gram[i * count + j] += row[i] * row[j];
        }
    }
}

void au_add_harmonic_penalty(int order, double penalty, double *gram) {
    long count = count_of(order);
    for (int n = 0; n <= order; n++) {
        for (long i = (long)n * n; i < count_of(n); i++) gram[i * count + i] += penalty * (1 + n * (n + 1));
    }
}

static au_status condition_of(au_directions known, int order, double *condition) {
    AU_SCOPE(scope);
    int count = count_of(order);
    double *basis = au_harmonic_basis(&scope, known, order, 0);
    AU_NEED(basis);
    AU_NEW(&scope, double, singular, count);
    if (LAPACKE_dgesdd(LAPACK_COL_MAJOR, 'N', count, known.count, basis, count, singular, NULL, 1, NULL, 1))
        return au_fail("LAPACK could not analyse the harmonics of order %d", order);
    *condition = singular[0] / singular[count - 1];
    return AU_OK;
}

au_status au_harmonic_order(au_directions known, double penalty, int *order) {
    for (*order = 0; *order < AU_HIGHEST_ORDER && count_of(*order + 1) <= known.count; ++*order) {
        double condition = 1;
        if (penalty <= 0) AU_TRY(condition_of(known, *order + 1, &condition));
        if (!(condition <= WELL_CONDITIONED)) break;
    }
    return AU_OK;
}

static au_status check_order(au_directions known, int order, double penalty) {
    if (order < 0 || order > AU_HIGHEST_ORDER)
        return au_fail("the order is %d, expected 0 to %d", order, AU_HIGHEST_ORDER);
    if (penalty > 0) return AU_OK;
    if (count_of(order) > known.count)
        return au_fail("order %d needs at least %d directions, and there are %d; lower the order, or regularise", order,
                       count_of(order), known.count);
    double condition = 0;
    AU_TRY(condition_of(known, order, &condition));
    return condition < SINGULAR ? AU_OK
                                : au_fail("these %d directions cannot tell the harmonics of order %d apart, as happens "
                                          "on too few rings; lower the order, or regularise",
                                          known.count, order);
}

/* With A the known basis stacked on the roots of the penalties, the weights are B pinv(A) for the wanted basis B.
 * Their transpose is the shortest solution of A' X = B', and A' is just how LAPACK sees our rows. */
au_status au_harmonic_weights(au_arena *arena, au_directions known, au_directions wanted, int order, double penalty,
                              float **weights) {
    AU_SCOPE(scope);
    AU_TRY(check_order(known, order, penalty));
    int count = count_of(order);
    int rows = known.count + count;
    double *stacked = au_harmonic_basis(&scope, known, order, count);
    const double *targets = au_harmonic_basis(&scope, wanted, order, 0);
    AU_NEED(stacked && targets);
    for (long k = 0; k < count; k++) {
        double n = floor(sqrt((double)k));
        stacked[(known.count + k) * count + k] = sqrt(penalty * (1 + n * (n + 1)));
    }
    AU_NEW(&scope, double, solution, (long)wanted.count *rows);
    for (long w = 0; w < wanted.count; w++) {
        for (long k = 0; k < count; k++) solution[w * rows + k] = targets[w * count + k];
    }
    if (LAPACKE_dgels(LAPACK_COL_MAJOR, 'N', count, rows, wanted.count, stacked, count, solution, rows))
        return au_fail("LAPACK could not fit the harmonics of order %d", order);
    AU_ALLOC(arena, *weights, (long)wanted.count * known.count);
    for (long w = 0; w < wanted.count; w++) {
        for (long d = 0; d < known.count; d++) (*weights)[w * known.count + d] = (float)solution[w * rows + d];
    }
    return AU_OK;
}

/* A penalised fit is a Gaussian process whose coefficients of order n have the variance 1 / (1 + n (n + 1)). By the
 * addition theorem its covariance is the sum over n of that times (2n + 1) / 4π times Legendre's Pₙ(a · b). */
double au_harmonic_kernel(au_direction a, au_direction b, double order) {
    double cosine = au_dot(a, b);
    double sum = 0;
    double legendre = 1;
    double previous = 0;
    for (int n = 0; n <= order; n++) {
        sum += (2 * n + 1) / (4 * M_PI) * legendre / (1 + n * (n + 1));
        double next = ((2 * n + 1) * cosine * legendre - n * previous) / (n + 1);
        previous = legendre;
        legendre = next;
    }
    return sum;
}

au_status au_harmonic_kernel_weights(au_arena *arena, au_directions known, au_directions wanted, int order,
                                     double penalty, float **weights) {
    return au_gp_direction_weights(arena, (au_direction_kernel){known, wanted, au_harmonic_kernel, order}, penalty,
                                   weights);
}
