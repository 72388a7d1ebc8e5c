/* A failure at any op of a model is an error, whatever the model does with the NULL. */
#include "models/internal/callback.h"
#include "nn/internal/observer.h"
#include "nn/losses.h"
#include "tests/models/ten_steps.h"
#include "tests/testing.h"

#include <limits.h>

static int calls_left; /* before the one that fails */
static au_rng kinds;
static const char *expected_words;
static int expected_line;

/* In place of the chosen call's result, that of a real failure of a seeded kind. */
static au_tensor *end_or_fail(const au_op_call *call, au_tensor *result, const char *op, const char *file, int line) {
    if (calls_left-- == 0) {
        int kind = au_rng_below(&kinds, 4);
        expected_words =
            (const char *[]){"the same number of elements", "was given NULL", "out of memory", "of its own"}[kind];
        expected_line = line;
        if (kind == 0) (au_reshape)(call->tape, result, AU_SHAPE((int)result->count + 1));
        if (kind == 2) (au_input)(call->tape, AU_SHAPE(INT_MAX, 1 << 20), (float[1]){0});
        if (kind == 3) au_set_error("a message of its own");
        result = NULL;
    }
    return au_op_end(call, result, op, file, line);
}

#define au_op_end end_or_fail
#include "examples/new_model/new_model.c" // NOLINT(bugprone-suspicious-include): its calls must go through that
#undef au_op_end

static au_model *open_example(au_arena *arena) {
    au_config config = {.arena = arena};
    au_model *model = NULL;
    assert_ok(au_register_model_type(&ATTENTION));
    assert_ok(au_config_parse(
        &config, "[model]\nname = attention\n[data]\nbins = 8\n[attention]\nchannels = 8\nwanted = 6\n", "test"));
    assert_ok(au_model_open(arena, config, "cpu", &model));
    assert_ok(au_params_create(&model->params, "", &(uint64_t){1}));
    assert_ok(au_model_optimise_all(model, true));
    return model;
}

static void assert_planted(au_status status) {
    AU_SCOPE(scope);
    assert_refused(status, expected_words);
    assert_refused(status, au_format(&scope, "new_model.c:%d: au_", expected_line));
}

TEST(each_op_of_the_example_can_stop_a_step_and_an_export) {
    AU_SCOPE(scope);
    au_model *model = open_example(&scope);
    au_tape *tape = model->tape;
    au_port ports[AU_MAX_PORTS];
    int count = 0;
    assert_ok(au_model_ports(model, 2, ports, &count));
    kinds = au_rng_for(1, "kinds", 0);
    int planted = 0;
    for (;; planted++) {
        au_tensor *inputs[AU_MAX_PORTS] = {0};
        au_set_error("a stale message");
        au_tape_clear(tape);
        tape->recording = true;
        assert_ok(au_model_random_inputs(model, ports, count + 1, inputs));
        calls_left = planted;
        au_status status = au_model_step(model, &(au_batch){.count = 2, .share = 1, .last = true}, inputs);
        if (calls_left >= 0) {
            assert_ok(status);
            break;
        }
        assert_planted(status);
        assert_int_equal(model->optimisers[0].steps, 0);
        assert_null(au_relu(tape, inputs[0]));
        assert_planted(au_read(tape, inputs[0], (float[2 * 20 * 3]){0}));
        assert_planted(au_onnx_write("/dev/null/never.onnx", tape, inputs, inputs[0], ports, count, &(au_list){0}));
    }
    assert_true(planted >= 30);
}

static au_status fail_in_turn(au_tape *tape, const au_node *node) {
    (void)tape;
    (void)node;
    return calls_left-- ? AU_OK : au_fail("a planted failure");
}

static void check_built_in(void **name) {
    AU_SCOPE(scope);
    au_model *model = open_fixture_model(&scope, *name, "cpu", NULL);
    au_tape_observer observer = {fail_in_turn};
    au_port ports[AU_MAX_PORTS];
    int count = 0;
    assert_ok(au_model_ports(model, 1, ports, &count));
    for (int planted = 0;; planted++) {
        au_tensor *inputs[AU_MAX_PORTS] = {0};
        au_tape_clear(model->tape);
        model->tape->observer = NULL;
        assert_ok(au_model_random_inputs(model, ports, count, inputs));
        model->tape->observer = &observer;
        calls_left = planted;
        au_status status = au_model_predict(model, inputs, count, &(au_tensor *){NULL});
        if (calls_left >= 0) {
            assert_ok(status);
            assert_true(planted > 5);
            return;
        }
        assert_refused(status, "a planted failure");
    }
}

#define BUILT_IN(name) \
    { "each_op_of_the_" name "_can_stop_it", check_built_in, .initial_state = name }

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_op_of_the_example_can_stop_a_step_and_an_export),
        BUILT_IN("srgan"),
        BUILT_IN("restorer"),
        BUILT_IN("field"),
        BUILT_IN("tcn"),
        BUILT_IN("anygrid2_adamw"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
