/* The prior's fits: the covariance against a dense one in double precision, and the mean listener's arrivals. */
#include "data/layout.h"
#include "tests/prior/synthetic_prior.h"

#include <lapacke.h>

enum { BINS = 16, BANDS = BINS / AU_BAND_BINS, CELLS = AU_COVARIANCE_CELLS, LISTENERS = 3, DIRECTIONS = 2 * CELLS };

/* Measured at the covariance's cells and at their mirror images, so that no interpolation comes in. Each listener has
 * an equalisation, a ripple that moves with the direction, and noise. Room for the timing follows. */
static au_prior_listener draw_listener(au_arena *arena, au_directions cells, au_location *locations, int seed) {
    au_features features = {48000, BINS};
    float *values = au_alloc(arena, (size_t)au_magnitudes_size(features, DIRECTIONS) + 2UL * DIRECTIONS, sizeof(float));
    if (!values) fail_with("out of memory");
    au_hrtf form = {.distances = &(double){1}, .receivers = 2, .samples = 2 * BINS, .rate = 48000};
    au_hrtf hrtf;
    assert_ok(au_hrtf_like(arena, &form, cells, &hrtf));
    for (int row = 0; row < 2 * DIRECTIONS; row++) {
        au_direction d = cells.at[row / 2];
        float *response = au_response(&hrtf, row / 2, row % 2);
        /* A cell on the median plane is its own mirror image, and must have the same noise both times. */
        long place = lround(1e3 * d.x) * 4000000 + lround(1e3 * d.y) * 2000 + lround(1e3 * d.z);
        au_rng rng = au_rng_for((uint64_t)seed, row % 2 ? "right" : "left", (uint64_t)place);
        au_rng_normals(&rng, response, hrtf.samples, 0.02f);
        response[0] += 1;
        response[1] += 0.3f * (float)seed / LISTENERS;
        response[2 + seed] += (float)(0.3 * d.z);
        response[7] += (float)(0.2 * d.x + (row % 2 ? -0.1 : 0.1) * d.y);
    }
    assert_ok(au_magnitudes_extract(&hrtf, features, values));
    return (au_prior_listener){au_magnitudes_view(features, values), locations, -1, BINS};
}

/* Adds the mean over the bins of z(a) conj(z(b)), for both ears, to covariance: [CELLS, CELLS]. Both bands span all of
 * these 16 bins. A right ear counts at the mirrored cell. */
static void add_densely(au_magnitudes l, double complex *covariance) {
    static double complex z[CELLS][BINS];
    double equalisation[BINS] = {0};
    for (int i = 0; i < 2 * DIRECTIONS * BINS; i++) equalisation[i % BINS] += l.magnitude_db[i] / (2.0 * DIRECTIONS);
    for (int ear = 0; ear < 2; ear++) {
        for (int cell = 0; cell < CELLS; cell++) {
            double residual[BINS];
            double phase[BINS];
            for (int k = 0; k < BINS; k++)
                residual[k] = au_magnitudes_at(l, ear * CELLS + cell)[ear * BINS + k] - equalisation[k];
            dense_minimum_phase(residual, BINS, phase);
            for (int k = 0; k < BINS; k++) z[cell][k] = residual[k] + I * phase[k];
        }
        for (int i = 0; i < CELLS * CELLS; i++) {
            for (int k = 0; k < BINS; k++)
                covariance[i] += z[i / CELLS][k] * conj(z[i % CELLS][k]) / (2 * LISTENERS * BINS);
        }
    }
}

static au_directions cells_and_mirrors(au_arena *arena) {
    au_directions cells;
    au_directions both;
    assert_ok(au_even_directions(arena, CELLS, &cells));
    assert_ok(au_join_directions(arena, cells, cells, &both));
    for (int cell = 0; cell < CELLS; cell++) both.at[CELLS + cell].y *= -1;
    return both;
}

/* Eigenvectors have a free phase, so what is compared is the covariance that the loadings give. */
TEST(the_covariance_fit_keeps_the_variances_and_the_leading_eigenvectors) {
    AU_SCOPE(scope);
    static double complex dense[CELLS][CELLS];
    double deviations[CELLS];
    double eigenvalues[CELLS];
    au_prior prior = empty_prior(&scope, BINS);
    au_directions directions = cells_and_mirrors(&scope);
    au_location *locations = NULL;
    au_prior_listener listeners[LISTENERS];
    assert_ok(au_locate(&scope, directions, &locations));
    for (int i = 0; i < LISTENERS; i++) {
        listeners[i] = draw_listener(&scope, directions, locations, i);
        add_densely(listeners[i].magnitudes, (double complex *)dense);
    }
    assert_ok(au_fit_covariance(&prior, listeners, LISTENERS));

    for (int a = 0; a < CELLS; a++) deviations[a] = sqrt(creal(dense[a][a]) + 0.02);
    for (int a = 0; a < CELLS; a++) {
        for (int b = 0; b < CELLS; b++) dense[a][b] /= deviations[a] * deviations[b];
    }
    lapack_int found = 0;
    lapack_int support[2 * AU_RANK];
    static double complex vectors[CELLS][CELLS];
    assert_int_equal(LAPACKE_zheevr(LAPACK_ROW_MAJOR, 'V', 'I', 'L', CELLS, dense[0], CELLS, 0, 0, CELLS - AU_RANK + 1,
                                    CELLS, 0, &found, eigenvalues, vectors[0], CELLS, support),
                     0);
    double largest_imaginary = 0;
    for (int i = 0; i < CELLS * CELLS * BANDS; i += 37) {
        int a = i / BANDS / CELLS;
        int b = i / BANDS % CELLS;
        const au_band_basis *left = &prior.covariance[a * BANDS + i % BANDS];
        const au_band_basis *right = &prior.covariance[b * BANDS + i % BANDS];
        double complex expected = 0;
        double complex fitted = 0;
        for (int j = 0; j < AU_RANK; j++) {
            expected += eigenvalues[j] * vectors[a][j] * conj(vectors[b][j]) * deviations[a] * deviations[b];
            fitted += left->loadings[j] * conjf(right->loadings[j]);
        }
        assert_near(left->variance / (deviations[a] * deviations[a]), 1, 1e-3);
        assert_near(cabs(fitted - expected) / (deviations[a] * deviations[b]), 0, 2e-3);
        largest_imaginary = fmax(largest_imaginary, fabs(cimag(expected)) / (deviations[a] * deviations[b]));
    }
    assert_true(largest_imaginary > 0.01); /* so a conjugate in the wrong place would show */
}

/* As in a laboratory whose chair blocks the sound from below, so that a reflection 2 ms later is taken for it. */
TEST(a_reflection_from_below_stays_out_of_the_mean_arrival) {
    AU_SCOPE(scope);
    au_prior prior = empty_prior(&scope, BINS);
    au_directions directions = cells_and_mirrors(&scope);
    au_location *locations = NULL;
    assert_ok(au_locate(&scope, directions, &locations));
    au_magnitudes l = draw_listener(&scope, directions, locations, 0).magnitudes;
    float *timing = (float *)l.rest;
    for (long d = 0; d < DIRECTIONS; d++) {
        au_direction at = directions.at[d];
        timing[2 * d + AU_TIMING_ARRIVAL] = (float)(0.7 + 0.1 * at.y * at.y + (at.z < -0.9 ? 2 : 0));
    }
    float *values =
        (float *)l.magnitude_db - (au_magnitudes_size(prior.mean.features, DIRECTIONS) - 2L * DIRECTIONS * BINS);
    au_collection data = {.train = &(au_listener_data){.values = values}, .train_count = 1};
    assert_ok(au_fit_mean_listener(&prior.mean, &data, &locations, NULL));

    au_location *probes = NULL;
    au_direction top_bottom_side[] = {au_direction_at(0, 90), au_direction_at(0, -90), au_direction_at(90, 0)};
    assert_ok(au_locate(&scope, (au_directions){top_bottom_side, 3}, &probes));
    float top = au_mean_timing(&prior.mean, &probes[0], AU_TIMING_ARRIVAL);
    assert_near(au_mean_timing(&prior.mean, &probes[1], AU_TIMING_ARRIVAL) - top, 0, 0.05);
    assert_near(au_mean_timing(&prior.mean, &probes[2], AU_TIMING_ARRIVAL) - top, 0.1, 0.01);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_covariance_fit_keeps_the_variances_and_the_leading_eigenvectors),
        cmocka_unit_test(a_reflection_from_below_stays_out_of_the_mean_arrival),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
