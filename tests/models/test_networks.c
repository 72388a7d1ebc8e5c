/* The restorer, the PINN, the field and the TCN: their sizes, their maths and their training steps. */
#include "models/tcn/tcn.h"
#include "nn/check/ops.h"
#include "tests/models/ten_steps.h"
#include "tests/testing.h"

static void ten_steps(void **name) { check_ten_steps(*name, "cpu"); }

/* Along a line, a sine is very nearly a sum of evenly spaced tanh steps, so one layer can hold a plane wave. */
TEST(a_plane_wave_satisfies_the_helmholtz_equation) {
    AU_SCOPE(scope);
    enum { UNITS = 41, POINTS = 50 };
    const double wave[3] = {60, -90, 40};
    const double k = sqrt(60 * 60 + 90 * 90 + 40 * 40);
    const double spacing = 0.75;
    const double steepness = 0.5;
    /* Steps at spacing h whose heights follow a cosine add up to a sine of this gain. */
    const double turn = M_PI / (2 * steepness);
    const double gain = 2 / spacing * turn / sinh(turn);
    float weights[5 * UNITS + 1] = {0};
    float coordinates[AU_POINT_ROWS * POINTS] = {0};
    float values[2 * POINTS];
    for (int unit = 0; unit < UNITS; unit++) {
        double centre = (unit - (UNITS - 1) / 2.0) * spacing;
        for (int axis = 0; axis < 3; axis++) weights[4 * unit + axis] = (float)(steepness * wave[axis]);
        weights[4 * unit + 3] = (float)(-steepness * centre);
        weights[4 * UNITS + unit] = (float)(cos(centre) / gain);
    }
    au_rng rng = au_rng_for(0, "places", 0);
    for (int i = 0; i < 3 * POINTS; i++) coordinates[i] = (float)au_rng_uniform(&rng, -0.02, 0.02);
    au_engine *engine = NULL;
    au_tape *tape = NULL;
    assert_ok(au_engine_open(&scope, "cpu", &engine));
    assert_ok(au_tape_open(engine, &tape));
    au_tensor *plan = au_input(tape, AU_SHAPE(1, AU_PLAN_SIZE), (float[]){UNITS, 0, 1, (float)(1 / (k * k))});
    assert_ok(au_read(tape,
                      au_batched_mlp_forward(tape, au_input(tape, AU_SHAPE(1, AU_POINT_ROWS, POINTS), coordinates),
                                             au_input(tape, AU_SHAPE(1, AU_COUNT(weights)), weights), plan,
                                             (au_mlp_size){1, UNITS}),
                      values));
    for (int i = 0; i < POINTS; i++) {
        double phase =
            wave[0] * coordinates[i] + wave[1] * coordinates[POINTS + i] + wave[2] * coordinates[2 * POINTS + i];
        assert_near(values[i], sin(phase), 1e-3);
        assert_near(values[POINTS + i], -sin(phase), 1e-3);
    }
}

TEST(the_papers_large_pinn_has_7901_weights) { assert_int_equal(AU_MLP_WEIGHTS(((au_mlp_size){4, 50})), 7901); }

static void stream_matches_tape(void **name) {
    AU_SCOPE(scope);
    enum { POSES = 7, SAMPLES_PER_POSE = 100 };
    au_model *model = open_fixture_model(&scope, *name, "cpu", "tcn.propagation=false");
    au_renderer renderer;
    assert_ok(au_model_open_renderer(model, &scope, &renderer));
    float mono[POSES * SAMPLES_PER_POSE];
    float codes[POSES * AU_POSE_CODE];
    float streamed[2 * POSES * SAMPLES_PER_POSE];
    float whole[2 * POSES * SAMPLES_PER_POSE];
    au_rng rng = au_rng_for(0, "audio", 0);
    au_rng_normals(&rng, mono, POSES * SAMPLES_PER_POSE, 1);
    for (int t = 0; t < POSES; t++) {
        au_relative_pose relative_pose =
            au_to_head_frame(au_pose_towards(au_direction_at(50 * t, 10), 1 + t), AU_POSE_AT_REST);
        au_tcn_encode_pose(model->state, &relative_pose, codes + t * AU_POSE_CODE);
        renderer.run(renderer.state, mono + t * SAMPLES_PER_POSE, &relative_pose, streamed + 2 * t * SAMPLES_PER_POSE);
    }
    au_tensor *y =
        au_tcn_forward(model, AU_INPUTS(au_input(model->tape, AU_SHAPE(1, POSES * SAMPLES_PER_POSE, 1), mono),
                                        au_input(model->tape, AU_SHAPE(1, POSES, AU_POSE_CODE), codes)));
    assert_ok(au_model_finish(model, y, whole));
    assert_near(au_relative_error(whole, streamed, AU_COUNT(whole)), 0, 1e-5);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEN_STEPS_OF_EACH(ten_steps),
        cmocka_unit_test(a_plane_wave_satisfies_the_helmholtz_equation),
        cmocka_unit_test(the_papers_large_pinn_has_7901_weights),
        {"the_depthwise_stream_matches_the_tape", stream_matches_tape, .initial_state = "tcn"},
        {"the_dense_stream_matches_the_tape", stream_matches_tape, .initial_state = "tcn_dense"},
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
