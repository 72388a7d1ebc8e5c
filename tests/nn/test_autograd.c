/* What the tape does off the usual path: each case has PyTorch's value, or an error that says what to do. */
#include "nn/ema.h"
#include "nn/onnx.h"
#include "nn/ops.h"
#include "nn/optimiser.h"
#include "tests/testing.h"

/* w = (1, 2), and an Adam whose first step is -0.5 sign(gradient). */
typedef struct {
    au_tape *tape;
    au_params params;
    au_tensor *w;
    au_optimiser adam;
} setup;

static void open_setup(au_arena *arena, setup *s) {
    static const float initial[] = {1, 2};
    *s = (setup){0};
    assert_ok(au_engine_open(arena, "cpu", &s->params.engine));
    assert_ok(au_tape_open(s->params.engine, &s->tape));
    s->w = au_parameter(&s->params, AU_SHAPE(2), (au_initialiser){AU_GIVEN, .values = initial}, "w");
    assert_ok(au_params_create(&s->params, "", &(uint64_t){0}));
    assert_ok(au_optimiser_open(&s->adam, &s->params, "", (au_adam_options){0.5, 0.9, 0.999, 1e-12}));
    s->tape->recording = true;
}

static void assert_pair(const float *values, double first, double second) {
    assert_near(values[0], first, 1e-5);
    assert_near(values[1], second, 1e-5);
}

/* d/dw of sum(w²) + sum(w⁴) is 2w + 4w³. */
TEST(a_second_loss_reaches_a_shared_trunk) {
    AU_SCOPE(scope);
    setup s;
    open_setup(&scope, &s);
    au_tensor *trunk = au_square(s.tape, s.w);
    au_tensor *first = au_sum(s.tape, trunk, 0);
    au_tensor *second = au_sum(s.tape, au_square(s.tape, trunk), 0);
    assert_ok(au_backward(s.tape, first, 1));
    assert_ok(au_backward(s.tape, second, 1));
    assert_pair(s.w->grad, 6, 36);
    assert_refused(au_backward(s.tape, second, 1), "retain_graph");
    assert_pair(s.w->grad, 6, 36);
}

/* With u = (2w)² and v = w + 1, d/dw of sum(u / v) is 4w (w + 2) / (w + 1)². */
TEST(freeing_unsaved_tensors_leaves_the_gradient) {
    AU_SCOPE(scope);
    setup s;
    open_setup(&scope, &s);
    au_tensor *sum = au_add(s.tape, s.w, s.w);
    au_tensor *squared = au_affine(s.tape, sum, 1, 0);
    au_tensor *kept = au_affine(s.tape, s.w, 1, 1);
    au_tensor *divisor = au_affine(s.tape, kept, 1, 0);
    au_tensor *quotient = au_divide(s.tape, au_square(s.tape, au_reshape(s.tape, squared, AU_SHAPE(2))), divisor);
    au_tensor *loss = au_sum(s.tape, quotient, 0);
    assert_ptr_equal(au_free_unsaved(s.tape, kept), kept);
    assert_refused(au_read(s.tape, sum, (float[2]){0}), "freed");
    assert_true(squared->data && quotient->data && loss->data);
    assert_pair(kept->data, 2, 3);
    assert_ok(au_backward(s.tape, loss, 1));
    assert_pair(s.w->grad, 3, 32 / 9.0);
}

TEST(a_loss_built_on_a_freed_trunk_is_refused) {
    AU_SCOPE(scope);
    setup s;
    open_setup(&scope, &s);
    au_tensor *trunk = au_retain(au_square(s.tape, s.w));
    assert_ok(au_backward(s.tape, au_sum(s.tape, trunk, 0), 1));
    assert_refused(au_backward(s.tape, au_sum(s.tape, au_square(s.tape, trunk), 0), 1), "retain_graph");
}

/* The step for `other` runs after w's own gradient is complete, and must still read the old w. */
TEST(an_early_update_waits_for_readers_through_detach) {
    AU_SCOPE(scope);
    setup s;
    open_setup(&scope, &s);
    au_tensor *other = au_input(s.tape, AU_SHAPE(2), (float[]){1, 1});
    other->requires_grad = true;
    au_tensor *product = au_multiply(s.tape, other, au_detach(s.tape, s.w));
    au_tensor *loss = au_sum(s.tape, au_add(s.tape, product, au_square(s.tape, s.w)), 0);
    assert_ok(au_minimise(&s.adam, s.tape, loss, 1, true));
    assert_pair(other->grad, 1, 2);
    assert_pair(s.w->data, 0.5, 1.5);
}

TEST(a_weight_that_changed_since_the_forward_pass_is_refused) {
    AU_SCOPE(scope);
    setup s;
    open_setup(&scope, &s);
    au_tensor *first = au_sum(s.tape, au_square(s.tape, s.w), 0);
    au_tensor *second = au_sum(s.tape, au_multiply(s.tape, s.w, s.w), 0);
    assert_ok(au_minimise(&s.adam, s.tape, first, 1, true));
    assert_refused(au_backward(s.tape, second, 1), "w has changed");
}

TEST(a_freed_activation_cannot_be_read_and_a_retained_one_can) {
    AU_SCOPE(scope);
    setup s;
    float values[2];
    open_setup(&scope, &s);
    au_tensor *freed = au_square(s.tape, s.w);
    au_tensor *view = au_reshape(s.tape, freed, AU_SHAPE(2, 1));
    au_tensor *kept = au_retain(au_reshape(s.tape, au_affine(s.tape, view, 3, 0), AU_SHAPE(2)));
    assert_ok(au_backward(s.tape, au_sum(s.tape, kept, 0), 1));
    assert_non_null(au_input(s.tape, AU_SHAPE(2), (float[]){7, 7})); /* takes the freed memory */
    assert_refused(au_read(s.tape, freed, values), "au_retain");
    assert_refused(au_read(s.tape, view, values), "au_retain");
    assert_ok(au_read(s.tape, kept, values));
    assert_pair(values, 3, 12);
    assert_null(au_tanh(s.tape, view));
    assert_refused(au_tape_status(s.tape), "au_retain");
}

TEST(an_unknown_elementwise_op_is_not_exported) {
    AU_SCOPE(scope);
    setup s;
    open_setup(&scope, &s);
    s.tape->recording = false;
    au_tensor *x = au_input(s.tape, AU_SHAPE(2), (float[]){1, 2});
    au_tensor *y = au_tanh(s.tape, x);
    au_node_of(y)->with.unary.op = (au_unary_op)99;
    au_port ports[] = {{"x", AU_SHAPE(2)}, {"y", AU_SHAPE(2)}};
    assert_refused(au_onnx_write("/dev/null/never.onnx", s.tape, &x, y, ports, 1, &(au_list){0}), "no ONNX form");
}

TEST(a_long_tape_reuses_its_blocks) {
    AU_SCOPE(scope);
    enum { OPS = 100000 };
    setup s;
    open_setup(&scope, &s);
    long allocations = 0;
    for (int step = 1; step <= 2; step++) {
        au_tensor *x = s.w;
        for (int i = 0; i < OPS; i++) x = au_affine(s.tape, x, -1, 0);
        assert_ok(au_backward(s.tape, au_sum(s.tape, x, 0), 1));
        assert_pair(s.w->grad, step, step);
        au_tape_clear(s.tape);
        if (step == 1) allocations = s.params.engine->allocations;
    }
    assert_true(s.params.engine->allocations <= allocations + 1); /* w's gradient holds one */
}

TEST(the_average_follows_the_weights) {
    AU_SCOPE(scope);
    setup s;
    au_ema ema;
    open_setup(&scope, &s);
    assert_ok(au_ema_open(&ema, &s.params, 0.75));
    au_write(s.params.engine, s.w, (float[]){4, 8});
    au_ema_update(&ema, true);
    au_write(s.params.engine, s.w, (float[]){8, 0});
    au_ema_update(&ema, false);
    au_ema_swap(&ema);
    assert_pair(s.w->data, 5, 6);
    au_ema_swap(&ema);
    assert_pair(s.w->data, 8, 0);
}

static void assert_result(au_tape *tape, au_tensor *y, int count, const float *expected) {
    float found[8];
    assert_non_null(y);
    assert_int_equal(y->count, count);
    assert_ok(au_read(tape, y, found));
    for (int i = 0; i < count; i++) assert_near(found[i], expected[i], 2e-5);
}

#define assert_gives(y, ...) assert_result(tape, y, AU_COUNT(((float[]){__VA_ARGS__})), (float[]){__VA_ARGS__})

/* The op table compares backends with the reference; these values, from the definitions, check the reference. */
TEST(ops_give_the_values_of_their_definitions) {
    AU_SCOPE(scope);
    setup s;
    open_setup(&scope, &s);
    au_tape *tape = s.tape;
    au_tensor *x = au_input(tape, AU_SHAPE(2, 2), (float[]){1, 2, 5, 3});
    assert_gives(au_matmul(tape, x, x), 11, 8, 20, 19);
    assert_gives(au_softmax(tape, x, -1), 0.268941f, 0.731059f, 0.880797f, 0.119203f);
    assert_gives(au_layer_norm(tape, x, s.w, s.w), 0.00002f, 3.99996f, 1.999995f, 0.00001f);
    assert_gives(au_gelu(tape, s.w), 0.841345f, 1.954500f);
    assert_gives(au_log(tape, s.w), 0, 0.693147f);
    assert_gives(au_max(tape, x, 0), 5, 3);
    assert_gives(au_gather(tape, x, 1, au_input(tape, AU_SHAPE(2, 1), (float[]){1, 0})), 2, 5);
    assert_gives(au_permute(tape, x, AU_AXES(1, 0)), 1, 5, 2, 3);
    assert_gives(au_subtract(tape, s.w, au_reshape(tape, s.w, AU_SHAPE(2, 1))), 0, 1, -1, 0);
    /* One query (1, 2) and two heads: their scores are (1, 5) and (4, 6), plus the bias (1, 2). */
    au_tensor *query = au_reshape(tape, s.w, AU_SHAPE(1, 1, 2));
    au_tensor *keys = au_reshape(tape, x, AU_SHAPE(1, 2, 2));
    assert_gives(au_attention(tape, query, keys, keys, 2, s.w, NULL), 4.973229f, 2.952574f);
    assert_gives(au_attention(tape, query, keys, keys, 2, NULL, au_input(tape, AU_SHAPE(2), (float[]){1, 0})), 1, 2);
    assert_gives(au_attention(tape, query, keys, keys, 2, NULL, au_input(tape, AU_SHAPE(2), (float[]){0, 0})), 0, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_second_loss_reaches_a_shared_trunk),
        cmocka_unit_test(freeing_unsaved_tensors_leaves_the_gradient),
        cmocka_unit_test(a_loss_built_on_a_freed_trunk_is_refused),
        cmocka_unit_test(an_early_update_waits_for_readers_through_detach),
        cmocka_unit_test(a_weight_that_changed_since_the_forward_pass_is_refused),
        cmocka_unit_test(a_freed_activation_cannot_be_read_and_a_retained_one_can),
        cmocka_unit_test(an_unknown_elementwise_op_is_not_exported),
        cmocka_unit_test(a_long_tape_reuses_its_blocks),
        cmocka_unit_test(the_average_follows_the_weights),
        cmocka_unit_test(ops_give_the_values_of_their_definitions),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
