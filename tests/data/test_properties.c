/* What must hold for any input, on seeded random ones. */
#include "data/pose.h"
#include "eval/psd.h"
#include "nn/check/ops.h"
#include "sphere/barycentric.h"
#include "sphere/gaussian_process.h"
#include "sphere/harmonics.h"
#include "tests/testing.h"

static au_directions random_directions(au_arena *arena, au_rng *rng, int count) {
    au_directions set = {au_alloc(arena, (size_t)count, sizeof(au_direction)), count};
    for (int d = 0; d < count; d++) {
        double azimuth = au_rng_uniform(rng, -360, 360);
        set.at[d] = au_direction_at(azimuth, asin(au_rng_uniform(rng, -1, 1)) / AU_DEGREE);
    }
    return set;
}

TEST(blends_are_convex_and_exact_at_the_known_directions) {
    for (uint64_t seed = 0; seed < 40; seed++) {
        AU_SCOPE(scope);
        au_rng rng = au_rng_for(seed, "blends", 0);
        int known = 1 + au_rng_below(&rng, seed % 2 ? 6 : 300);
        au_directions all = random_directions(&scope, &rng, known + 50);
        au_barycentric_weights *blends = NULL;
        assert_ok(au_barycentric(&scope, (au_directions){all.at, known}, all, AU_NEAREST_THREE, &blends));
        for (int d = 0; d < all.count; d++) {
            double total = 0;
            double own = 0;
            for (int i = 0; i < 3; i++) {
                assert_true(blends[d].weight[i] >= 0 && blends[d].index[i] < known);
                total += blends[d].weight[i];
                own += blends[d].index[i] == d ? blends[d].weight[i] : 0;
            }
            assert_near(total, 1, 1e-6);
            assert_near(own, d < known, 1e-5);
            assert_near(au_angle(au_direction_at(au_azimuth(all.at[d]), au_elevation(all.at[d])), all.at[d]), 0, 1e-7);
        }
    }
}

TEST(both_forms_of_the_regularised_fit_agree) {
    for (int order = 1; order < 9; order++) {
        AU_SCOPE(scope);
        au_rng rng = au_rng_for((uint64_t)order, "fit", 0);
        au_directions known = random_directions(&scope, &rng, 30);
        au_directions wanted = random_directions(&scope, &rng, 11);
        float *direct = NULL;
        float *by_kernel = NULL;
        assert_ok(au_harmonic_weights(&scope, known, wanted, order, 1e-3, &direct));
        assert_ok(au_harmonic_kernel_weights(&scope, known, wanted, order, 1e-3, &by_kernel));
        assert_near(au_relative_error(direct, by_kernel, 30L * 11), 0, 1e-5);
    }
}

TEST(turning_the_head_turns_the_source_the_other_way) {
    au_rng rng = au_rng_for(0, "poses", 0);
    for (int task = 0; task < 100; task++) {
        AU_SCOPE(scope);
        au_direction d = random_directions(&scope, &rng, 1).at[0];
        double to_the_right = au_rng_uniform(&rng, -180, 180);
        au_pose listener = AU_POSE_AT_REST;
        au_rotation_of(to_the_right * AU_DEGREE, 0, 0, listener.rotation);
        au_relative_pose seen = au_to_head_frame(au_pose_towards(d, 2), listener);
        assert_near(au_angle(seen.direction, au_direction_at(au_azimuth(d) + to_the_right, au_elevation(d))), 0, 1e-5);
        assert_near(seen.distance, 2, 1e-5);
    }
}

TEST(equal_loudness_has_the_standards_values) {
    assert_near(au_equal_loudness(1000, 40), 40, 0.05);
    assert_near(au_equal_loudness(100, 40), 64.4, 0.1);
    assert_near(au_equal_loudness(8000, 60), 71.7, 0.1);
}

static au_tensor *convolve(au_tape *tape, au_tensor *const *in, const au_op_case *c) {
    return (c->number[0] ? au_conv_transpose2d : au_conv2d)(tape, in[0], in[1], NULL, c->options);
}

TEST(convolutions_of_random_shapes_match_the_reference_or_are_refused) {
    AU_SCOPE(scope);
    au_engine *reference = NULL;
    au_engine *cpu = NULL;
    assert_ok(au_engine_open(&scope, "ref", &reference));
    assert_ok(au_engine_open(&scope, "cpu", &cpu));
    int compared = 0;
    for (uint64_t seed = 0; seed < 150; seed++) {
        au_rng rng = au_rng_for(seed, "shapes", 0);
        int n[15];
        for (int i = 0; i < AU_COUNT(n); i++) n[i] = 1 + au_rng_below(&rng, i < 4 ? 12 : 3);
        int groups = n[4];
        int in = n[2];
        int out = groups * n[3];
        int transposed = (int)(seed % 2);
        au_op_case c = {"conv2d",
                        "random",
                        convolve,
                        {AU_SHAPE(n[5], n[0], n[1], transposed ? out : groups * in), AU_SHAPE(out, n[6], n[7], in)},
                        {{n[8], n[9]}, {n[10], 1}, {n[11] - 1, n[12] - 1}, {n[13] - 1, n[14] - 1}, groups},
                        {transposed}};
        double error = 0;
        if (au_check_parity(&c, reference, cpu, &error) != AU_OK)
            assert_non_null(strstr(au_last_error(), "convolution"));
        else
            compared++;
        assert_near(error, 0, 1e-4);
    }
    assert_true(compared > 100);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(blends_are_convex_and_exact_at_the_known_directions),
        cmocka_unit_test(both_forms_of_the_regularised_fit_agree),
        cmocka_unit_test(turning_the_head_turns_the_source_the_other_way),
        cmocka_unit_test(equal_loudness_has_the_standards_values),
        cmocka_unit_test(convolutions_of_random_shapes_match_the_reference_or_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
