/* Signal processing against signals whose answers are known. */
#include "base/random.h"
#include "data/cube_features.h"
#include "dsp/minimum_phase.h"
#include "dsp/onset.h"
#include "sphere/barycentric.h"
#include "sphere/cubed_sphere.h"
#include "tests/testing.h"

TEST(barycentric_weights_are_area_ratios) {
    AU_SCOPE(scope);
    au_direction corners[] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
    au_direction wanted[] = {au_direction_along(1, 1, 1), au_direction_at(30, 0), au_direction_at(10, -40)};
    const float expected[3][3] = {{1 / 3.f, 1 / 3.f, 1 / 3.f}, {2 / 3.f, 1 / 3.f, 0}, {1, 0, 0}};
    au_barycentric_weights *blends = NULL;
    assert_ok(au_barycentric(&scope, (au_directions){corners, 3}, (au_directions){wanted, 3}, AU_NEAREST_ONE, &blends));
    for (int d = 0; d < 3; d++) {
        float weights[3];
        au_barycentric_interpolate(blends[d], (float[]){1, 0, 0, 0, 1, 0, 0, 0, 1}, 3, weights);
        for (int i = 0; i < 3; i++) assert_near(weights[i], expected[d][i], 1e-6);
        assert_int_equal(blends[d].outside, d == 2);
    }
}

TEST(the_onset_ignores_noise_level_and_where_the_delay_is_kept) {
    float response[128];
    au_rng rng = au_rng_for(1, "test", 0);
    au_rng_normals(&rng, response, 128, 1e-5f);
    response[40] = -0.004f;
    response[42] = 0.007f;
    assert_int_equal(au_kalman_onset(response, 128, 0), 40);
    assert_int_equal(au_kalman_onset(response + 38, 90, 38), 2);
    assert_int_equal(au_kalman_onset(response + 40, 88, 0), 0);
}

TEST(a_minimum_phase_response_is_rebuilt_with_its_delay) {
    AU_SCOPE(scope);
    for (int samples = 127; samples <= 128; samples++) {
        au_minimum_phase_plan s;
        assert_ok(au_minimum_phase_plan_open(&scope, samples, &s));
        float response[128] = {[20] = 1, [21] = 0.5f};
        float magnitude_db[65];
        float rebuilt[128];
        float again[65];
        assert_near(au_minimum_phase_delay(&s, response, magnitude_db), 20, 0.02);
        au_minimum_phase_response(&s, magnitude_db, 20, rebuilt);
        for (int n = 0; n < samples; n++) assert_near(rebuilt[n], response[n], 2e-3);
        au_minimum_phase_response(&s, magnitude_db, 31.4, rebuilt);
        assert_near(au_minimum_phase_delay(&s, rebuilt, again), 31.4, 0.05);
        for (int k = 0; k < s.exact.bins; k++) assert_near(again[k], magnitude_db[k], 1e-3);
    }
}

TEST(augmentation_mirrors_and_scales) {
    AU_SCOPE(scope);
    enum { BINS = 8 };
    static float magnitude_db[AU_CUBE_CELLS][2][BINS];
    static float out[AU_CUBE_CELLS][2][BINS];
    au_directions cells;
    assert_ok(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    /* A symmetric head, whose level rises by 1 a bin. */
    for (int i = 0; i < AU_CUBE_CELLS * 2 * BINS; i++) {
        au_direction d = cells.at[i / BINS / 2];
        magnitude_db[i / BINS / 2][i / BINS % 2][i % BINS] =
            (float)(d.x + 3 * d.z + (i / BINS % 2 ? -d.y : d.y) + i % BINS);
    }
    au_cube_augment(&magnitude_db[0][0][0], BINS, true, 2, &out[0][0][0]);
    for (int i = 0; i < AU_CUBE_CELLS * 2; i++) assert_near(out[i / 2][i % 2][5], magnitude_db[i / 2][i % 2][2], 1e-5);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(barycentric_weights_are_area_ratios),
        cmocka_unit_test(the_onset_ignores_noise_level_and_where_the_delay_is_kept),
        cmocka_unit_test(a_minimum_phase_response_is_rebuilt_with_its_delay),
        cmocka_unit_test(augmentation_mirrors_and_scales),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
