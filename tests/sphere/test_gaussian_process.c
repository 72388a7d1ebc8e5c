/* The Gaussian process against an explicit inverse, by Gauss-Jordan elimination in double precision. */
#include "base/random.h"
#include "sphere/gaussian_process.h"
#include "tests/testing.h"

enum { KNOWN = 30, WANTED = 9 };

static double kernel(au_direction a, au_direction b) { return 0.3 + 0.7 * exp(-au_angle(a, b) / 0.35); }

/* The matrix is positive definite, so it needs no pivoting. */
static void invert(double a[KNOWN][KNOWN]) {
    for (int p = 0; p < KNOWN; p++) {
        double pivot = a[p][p];
        a[p][p] = 1;
        for (int j = 0; j < KNOWN; j++) a[p][j] /= pivot;
        for (int i = 0; i < KNOWN; i++) {
            if (i == p) continue;
            double factor = a[i][p];
            a[i][p] = 0;
            for (int j = 0; j < KNOWN; j++) a[i][j] -= factor * a[p][j];
        }
    }
}

/* The first wanted direction is a known one. Returns the variance there. */
static double compare(double noise) {
    au_rng rng = au_rng_for(1, "gaussian process", 0);
    au_direction at[KNOWN + WANTED];
    double values[KNOWN];
    double coefficients[KNOWN];
    double inverse[KNOWN][KNOWN];
    double weights[WANTED][KNOWN];
    double variances[WANTED];
    for (int i = 0; i < KNOWN + WANTED; i++) {
        double azimuth = au_rng_uniform(&rng, 0, 360);
        at[i] = au_direction_at(azimuth, au_rng_uniform(&rng, -60, 90));
    }
    at[KNOWN] = at[0];
    for (int i = 0; i < KNOWN; i++) {
        values[i] = at[i].x * at[i].z + sqrt(noise) * au_rng_normal(&rng);
        coefficients[i] = values[i];
        for (int j = 0; j < KNOWN; j++) inverse[i][j] = kernel(at[i], at[j]) + (i == j ? noise : 0);
    }
    invert(inverse);

    au_direction_kernel on_sphere = {{at, KNOWN}, {at + KNOWN, WANTED}, au_residual_correlation, AU_RESIDUAL_SCALE};
    au_gaussian_process gp = au_gp_on_sphere(&on_sphere, noise);
    assert_ok(au_gp_weights(&gp, WANTED, (double *)weights, variances));
    assert_ok(au_gp_solve(&gp, 1, coefficients));
    for (int w = 0; w < WANTED; w++) {
        double prediction = 0;
        double variance = kernel(at[KNOWN + w], at[KNOWN + w]);
        for (int i = 0; i < KNOWN; i++) {
            double weight = 0;
            for (int j = 0; j < KNOWN; j++) weight += kernel(at[KNOWN + w], at[j]) * inverse[j][i];
            assert_near(weights[w][i], weight, 1e-9);
            prediction += weight * values[i];
            variance -= weight * kernel(at[KNOWN + w], at[i]);
        }
        assert_near(au_gp_predict(&gp, coefficients, KNOWN + w), prediction, 1e-9);
        assert_near(variances[w], variance, 1e-9);
    }
    return variances[0];
}

TEST(the_gaussian_process_passes_through_clean_measurements) { assert_near(compare(1e-9), 0, 1e-8); }

TEST(the_gaussian_process_doubts_noisy_measurements) {
    double variance = compare(0.2);
    assert_true(variance > 0.05 && variance < 0.2);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_gaussian_process_passes_through_clean_measurements),
        cmocka_unit_test(the_gaussian_process_doubts_noisy_measurements),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
