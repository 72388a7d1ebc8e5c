/* The auditory models against the Auditory Modeling Toolbox 0.9.9, and their parts against closed forms. */
#include "base/files.h"
#include "base/random.h"
#include "base/text.h"
#include "data/sofa.h"
#include "eval/azimuth.h"
#include "eval/median_plane.h"
#include "sphere/barycentric.h"
#include "tests/testing.h"

#include <stdio.h>
#include <stdlib.h>

static const char NH2[] = "ari/train/hrtf b_nh2.sofa";
static const char NH4[] = "ari/train/hrtf b_nh4.sofa";
static const char P1[] = "sonicom/P0001_FreeFieldComp_44kHz.sofa";
static const char P2[] = "sonicom/P0002_FreeFieldComp_44kHz.sofa";

static void skip_without_measured_data(void) {
    char path[4096];
    const char *folder = getenv("AURICLE_TEST_DATA");
    snprintf(path, sizeof path, "%s/%s", folder ? folder : "", NH2);
    if (!au_exists(path)) skip();
}

static au_hrtf read_measured(au_arena *arena, const char *name) {
    au_hrtf hrtf;
    assert_ok(au_sofa_read(arena, au_format(arena, "%s/%s", getenv("AURICLE_TEST_DATA"), name), &hrtf));
    return hrtf;
}

TEST(the_median_plane_model_gives_the_toolboxs_values) {
    skip_without_measured_data();
    static const struct {
        const char *own, *heard;
        double errors[3][2]; /* by variant: quadrant errors in percent, and the polar error in degrees */
    } cases[] = {{NH2, NH2, {{5.283, 27.346}, {11.840, 31.722}, {0.581, 22.828}}},
                 {NH2, NH4, {{21.254, 39.190}, {28.571, 44.506}, {5.171, 35.453}}},
                 {NH4, NH2, {{20.305, 37.093}, {26.918, 40.390}, {3.436, 33.870}}},
                 {P1, P1, {{11.446, 28.500}, {20.582, 36.460}, {7.852, 33.598}}},
                 {P1, P2, {{28.525, 39.232}, {35.482, 44.332}, {12.558, 39.949}}}};
    for (int i = 0; i < AU_COUNT(cases); i++) {
        AU_SCOPE(scope);
        au_hrtf own = read_measured(&scope, cases[i].own);
        au_hrtf heard = read_measured(&scope, cases[i].heard);
        for (int variant = 0; variant < 3; variant++) {
            au_median_plane_scores scores;
            assert_ok(au_median_plane_score(&scope, &own, &heard, (au_median_plane_variant)variant, &scores));
            assert_near(scores.quadrant_error_percent, cases[i].errors[variant][0], 0.01);
            assert_near(scores.polar_error_deg, cases[i].errors[variant][1], 0.01);
        }
    }
}

TEST(the_binaural_cues_are_the_toolboxs) {
    skip_without_measured_data();
    AU_SCOPE(scope);
    static const double expected[][3] = {{8, -464.052, -2.111}, {16, -353.685, -8.111}, {32, -249.253, -14.003}};
    au_hrtf hrtf = read_measured(&scope, NH2);
    double *signal = NULL;
    int samples = 0;
    int direction = au_nearest(hrtf.directions, au_direction_at(30, 0));
    assert_ok(au_azimuth_render(&scope, &hrtf, direction, AU_STIMULUS_NOISE, &signal, &samples));
    double *ears = au_alloc(&scope, 2 * (size_t)samples, sizeof(double));
    for (int i = 0; i < AU_COUNT(expected); i++) {
        for (long ear = 0; ear < 2; ear++)
            au_gammatone((int)expected[i][0] - 1, hrtf.rate, signal + ear * samples, samples, ears + ear * samples);
        au_rectify(ears, 2L * samples);
        au_frame_cues cues = au_measure_frame_cues(au_cue_framing_at(hrtf.rate), ears, ears + samples);
        assert_near(1e6 * cues.itd_seconds, expected[i][1], 0.01);
        assert_near(cues.ild_db, expected[i][2], 0.001);
    }
}

TEST(a_later_and_weaker_left_ear_gives_positive_cues) {
    enum { SAMPLES = 1200, LAG = 7 };
    double right[SAMPLES];
    double left[SAMPLES];
    for (int n = 0; n < SAMPLES; n++) {
        right[n] = au_random_unit(1, (uint64_t)n + LAG);
        left[n] = 0.5 * au_random_unit(1, (uint64_t)n);
    }
    au_frame_cues cues = au_measure_frame_cues(au_cue_framing_at(48000), left, right);
    assert_near(cues.itd_seconds * 48000, LAG, 0.05);
    assert_near(cues.ild_db, 40 * log10(2), 0.2); /* of the hair cells' mean squares */
    assert_near(cues.coherence, 1, 0.03);
}

TEST(a_mixture_learns_two_clusters) {
    enum { COUNT = 4000 };
    static double points[COUNT][2];
    au_rng rng = au_rng_for(1, "clusters", 0);
    for (int i = 0; i < COUNT; i++) {
        points[i][0] = (i % 4 ? 5 : -5) + 0.5 * au_rng_normal(&rng);
        points[i][1] = 100 + 20 * au_rng_normal(&rng);
    }
    au_gaussian_mixture mixture;
    assert_ok(au_gaussian_mixture_fit(points[0], COUNT, &mixture));
    double peak = 1 / (2 * M_PI * 0.5 * 20);
    assert_near(au_gaussian_mixture_log_density(&mixture, (double[]){5, 100}), log(0.75 * peak), 0.25);
    assert_near(au_gaussian_mixture_log_density(&mixture, (double[]){-5, 100}), log(0.25 * peak), 0.25);
    assert_true(au_gaussian_mixture_log_density(&mixture, (double[]){0, 100}) < log(peak) - 20);
}

TEST(solid_angles_are_those_of_voronoi_cells) {
    /* The poles and a ring of eight: a pole's cell is a regular octagon whose sides are 45 degrees from it. */
    au_direction at[10] = {{0, 0, 1}, {0, 0, -1}};
    for (int d = 2; d < 10; d++) at[d] = au_direction_at(45 * d, 0);
    double angles[10];
    assert_ok(au_solid_angles((au_directions){at, 10}, angles));
    double pole = 2 * M_PI - 16 * asin(cos(M_PI / 4) * sin(M_PI / 8));
    for (int d = 0; d < 10; d++) assert_near(angles[d], d < 2 ? pole : (4 * M_PI - 2 * pole) / 8, 1e-9);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_median_plane_model_gives_the_toolboxs_values),
        cmocka_unit_test(the_binaural_cues_are_the_toolboxs),
        cmocka_unit_test(a_later_and_weaker_left_ear_gives_positive_cues),
        cmocka_unit_test(a_mixture_learns_two_clusters),
        cmocka_unit_test(solid_angles_are_those_of_voronoi_cells),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
