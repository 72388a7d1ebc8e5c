/* Ops against values worked out by hand, the optimiser and the schedules. */
#include "nn/geometry.h"
#include "nn/losses.h"
#include "nn/optimiser.h"
#include "nn/schedule.h"
#include "sphere/cubed_sphere.h"
#include "sphere/direction.h"
#include "tests/testing.h"

static au_tape *open_tape(au_arena *arena) {
    au_engine *engine = NULL;
    au_tape *tape = NULL;
    assert_ok(au_engine_open(arena, "cpu", &engine));
    assert_ok(au_tape_open(engine, &tape));
    tape->recording = tape->training = true;
    return tape;
}

static void assert_values(au_tape *tape, const au_tensor *tensor, int count, const float *expected) {
    float found[16];
    assert_non_null(tensor);
    assert_int_equal(tensor->count, count);
    assert_ok(au_read(tape, tensor, found));
    for (int i = 0; i < count; i++) assert_near(found[i], expected[i], 1e-5);
}

#define assert_holds(tensor, ...) \
    assert_values(tape, tensor, AU_COUNT(((float[]){__VA_ARGS__})), (float[]){__VA_ARGS__})

TEST(convolutions_have_the_usual_geometry) {
    AU_SCOPE(scope);
    au_tape *tape = open_tape(&scope);
    au_tensor *x = au_input(tape, AU_SHAPE(1, 4, 1), (float[]){1, 2, 3, 4});
    au_tensor *w = au_input(tape, AU_SHAPE(1, 2, 1), (float[]){10, 1});
    assert_holds(au_conv1d(tape, x, w, NULL, (au_conv_options){.dilation = {2}, .before = {2}}), 1, 2, 13, 24);
    assert_holds(au_conv1d(tape, x, w, NULL, (au_conv_options){.stride = {2}}), 12, 34);
    assert_holds(au_conv_transpose1d(tape, x, w, NULL, (au_conv_options){.stride = {2}, .before = {1}}), 1, 20, 2, 30,
                 3, 40, 4);
    au_tensor *image = au_reshape(tape, x, AU_SHAPE(1, 2, 2, 1));
    au_tensor *column = au_reshape(tape, w, AU_SHAPE(1, 2, 1, 1));
    assert_holds(au_conv2d(tape, image, column, NULL, (au_conv_options){0}), 13, 24);
    assert_holds(au_conv_transpose2d(tape, image, column, NULL, (au_conv_options){0}), 10, 20, 31, 42, 3, 4);
    assert_holds(au_conv1d(tape, au_reshape(tape, x, AU_SHAPE(1, 2, 2)), au_reshape(tape, w, AU_SHAPE(2, 1, 1)), NULL,
                           (au_conv_options){.groups = 2}),
                 10, 2, 30, 4);
    assert_holds(au_transpose(tape, image), 1, 3, 2, 4);
    assert_null(au_relu(tape, au_add(tape, x, w)));
    assert_non_null(strstr(au_last_error(), "[1, 4, 1] and [1, 2, 1]"));
}

static au_direction panel_direction(int panel, double i, double j) {
    double a = tan((i + 0.5) * M_PI / 32 - M_PI / 4);
    double b = tan((j + 0.5) * M_PI / 32 - M_PI / 4);
    const double p[5][3] = {{1, a, b}, {-a, 1, b}, {-1, -a, b}, {a, -1, b}, {-b, a, 1}};
    return au_direction_along(p[panel][0], p[panel][1], p[panel][2]);
}

/* A halo cell must hold the cell in which one arrives by stepping just over the panel's edge. */
TEST(padding_matches_the_geometry_on_every_edge) {
    AU_SCOPE(scope);
    au_tape *tape = open_tape(&scope);
    au_directions cells;
    assert_ok(au_cube_directions(&scope, 16, &cells));
    static float numbers[AU_CUBE_CELLS];
    static float padded[5][18][18];
    for (int i = 0; i < AU_CUBE_CELLS; i++) numbers[i] = (float)i;
    assert_ok(au_read(tape, au_cube_pad(tape, au_input(tape, AU_SHAPE(1, 5, 16, 16, 1), numbers)), &padded[0][0][0]));
    for (int panel = 0; panel < 5; panel++) {
        for (int k = 0; k < 16; k++) {
            assert_int_equal(padded[panel][0][k + 1], au_nearest(cells, panel_direction(panel, -0.55, k)));
            assert_int_equal(padded[panel][17][k + 1], au_nearest(cells, panel_direction(panel, 15.55, k)));
            assert_int_equal(padded[panel][k + 1][17], au_nearest(cells, panel_direction(panel, k, 15.55)));
            assert_int_equal(padded[panel][k + 1][0],
                             panel < 4 ? padded[panel][k + 1][1] : au_nearest(cells, panel_direction(panel, k, -0.55)));
        }
        for (int corner = 0; corner < 4; corner++) {
            int i = corner / 2 * 17;
            int j = corner % 2 * 17;
            int source = (int)padded[panel][i][j];
            assert_true(au_angle(cells.at[source], panel_direction(panel, i ? 15.5 : -0.5, j ? 15.5 : -0.5)) <
                        5 * AU_DEGREE);
            if (panel == 4)
                assert_int_equal(source / 256, j ? 2 : 0);
            else if (j)
                assert_int_equal(source / 256, 4);
        }
    }
}

TEST(dropout_keeps_the_mean_and_rests_in_inference) {
    AU_SCOPE(scope);
    au_tape *tape = open_tape(&scope);
    au_tensor *ones = au_affine(tape, au_input(tape, AU_SHAPE(40000), au_alloc(&scope, 40000, sizeof(float))), 0, 1);
    au_tensor *kept = au_dropout(tape, ones, 0.2f);
    float mean = 0;
    float mean_square = 0;
    assert_ok(au_read(tape, au_mean_all(tape, kept), &mean));
    assert_ok(au_read(tape, au_mean_all(tape, au_square(tape, kept)), &mean_square));
    assert_near(mean, 1, 0.01);
    assert_near(mean_square, 1.25, 0.02);
    tape->training = false;
    assert_ptr_equal(au_dropout(tape, ones, 0.2f), ones);
}

/* Two steps of a dense layer on a cubed-sphere convolution. A limit that is never reached turns the fusion off. */
static void step_layers(int batch, int edge, int stride, double clip, float *weights) {
    AU_SCOPE(scope);
    au_tape *tape = open_tape(&scope);
    au_params params = {.engine = tape->engine};
    au_initialiser uniform = {AU_UNIFORM, 0.1f};
    au_tensor *x = au_buffer(&params, AU_SHAPE(batch, 5, edge, edge, 32), uniform, "x");
    au_tensor *conv = au_parameter(&params, AU_SHAPE(2, 64, 3, 3, 32), uniform, "conv");
    au_tensor *dense = au_parameter(&params, AU_SHAPE(7, 5 * edge * edge * 64 / stride / stride), uniform, "dense");
    au_optimiser optimiser;
    assert_ok(au_params_create(&params, "", &(uint64_t){0}));
    assert_ok(au_optimiser_open(&optimiser, &params, "", (au_adam_options){0.01, 0.9, 0.999, 1e-3, .clip = clip}));
    for (int step = 0; step < 2; step++) {
        au_tensor *y = au_reshape(tape, au_cube_conv(tape, x, conv, NULL, stride), AU_SHAPE(batch, -1));
        assert_ok(au_minimise(&optimiser, tape, au_mean_all(tape, au_square(tape, au_linear(tape, y, dense, NULL))), 1,
                              true));
        au_tape_clear(tape);
    }
    assert_true(conv->version == dense->version && !conv->grad && !dense->grad);
    assert_ok(au_read(tape, conv, weights));
    assert_ok(au_read(tape, dense, weights + conv->count));
}

TEST(adam_within_the_backward_step_is_the_same_adam) {
    enum { ROOM = 2 * 64 * 9 * 32 + 7 * 5 * 64 * 64 };
    static float fused[ROOM];
    static float apart[ROOM];
    static const int sizes[][3] = {
        {3, 2, 1}, {5, 8, 1}, {3, 8, 2}, {17, 8, 1}}; /* the last suits neither fused kernel */
    for (int i = 0; i < AU_COUNT(sizes); i++) {
        step_layers(sizes[i][0], sizes[i][1], sizes[i][2], 0, fused);
        step_layers(sizes[i][0], sizes[i][1], sizes[i][2], 1e9, apart);
        for (int k = 0; k < ROOM; k++) assert_near(fused[k], apart[k], 1e-5);
    }
}

/* One update of w = (1, 1) under the mean of w * (6, 8), whose gradient is (3, 4), in `passes` equal shares. */
static void assert_update(au_adam_options options, int passes, float first, float second) {
    AU_SCOPE(scope);
    au_tape *tape = open_tape(&scope);
    au_params params = {.engine = tape->engine};
    au_tensor *w = au_parameter(&params, AU_SHAPE(2), (au_initialiser){AU_CONSTANT, 1}, "w");
    au_optimiser optimiser;
    assert_ok(au_params_create(&params, "", &(uint64_t){0}));
    assert_ok(au_optimiser_open(&optimiser, &params, "", options));
    for (int pass = 1; pass <= passes; pass++) {
        au_tensor *loss = au_mean_all(tape, au_multiply(tape, w, au_input(tape, AU_SHAPE(2), (float[]){6, 8})));
        assert_ok(au_minimise(&optimiser, tape, loss, 1.0f / (float)passes, pass == passes));
    }
    assert_holds(w, first, second);
}

/* The first step is rate g / (|g| + epsilon). */
TEST(adam_decays_clips_and_accumulates) {
    assert_update((au_adam_options){0.1, 0.9, 0.999, 1}, 1, 1 - 0.075f, 1 - 0.08f);
    assert_update((au_adam_options){0.1, 0.9, 0.999, 1}, 3, 1 - 0.075f, 1 - 0.08f);
    assert_update((au_adam_options){0.1, 0.9, 0.999, 1, .weight_decay = 1}, 1, 1 - 0.08f, 1 - 0.5f / 6);
    assert_update((au_adam_options){0.1, 0.9, 0.999, 1, .weight_decay = 1, .decoupled = true}, 1, 0.9f - 0.075f,
                  0.9f - 0.08f);
    assert_update((au_adam_options){0.1, 0.9, 0.999, 1, .clip = 2.5}, 2, 1 - 0.06f, 1 - 0.2f / 3);
}

TEST(schedules_follow_their_curves) {
    au_schedule cosine = {AU_RATE_COSINE, .warmup = 0.1, .min_factor = 0.2};
    assert_near(au_schedule_factor(&cosine, 0), 0, 1e-12);
    assert_near(au_schedule_factor(&cosine, 0.5), 0.6, 1e-12);
    assert_near(au_schedule_factor(&cosine, 1), 0.2, 1e-12);
    au_schedule plateau = {AU_RATE_PLATEAU, .plateau_epochs = 2, .plateau_factor = 0.5, .stop_epochs = 4};
    const double scores[] = {3, 2, 2, 2.5, 2, 2};
    const double factors[] = {1, 1, 1, 0.5, 0.5, 0.25};
    for (int i = 0; i < AU_COUNT(scores); i++) {
        assert_int_equal(au_schedule_observe(&plateau, i + 1, scores[i]), i < 2);
        assert_near(au_schedule_factor(&plateau, 0.5), factors[i], 0);
        assert_int_equal(au_schedule_should_stop(&plateau), i == 5);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(convolutions_have_the_usual_geometry),
        cmocka_unit_test(padding_matches_the_geometry_on_every_edge),
        cmocka_unit_test(dropout_keeps_the_mean_and_rests_in_inference),
        cmocka_unit_test(adam_decays_clips_and_accumulates),
        cmocka_unit_test(adam_within_the_backward_step_is_the_same_adam),
        cmocka_unit_test(schedules_follow_their_curves),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
