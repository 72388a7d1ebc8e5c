/* Values that the op table cannot judge, since all backends share their formulas; and the differences from PyTorch
 * that docs/models.md lists. */
#include "nn/optimiser.h"
#include "tests/testing.h"

static au_tape *open_tape(au_arena *arena) {
    au_engine *engine = NULL;
    au_tape *tape = NULL;
    assert_ok(au_engine_open(arena, "cpu", &engine));
    assert_ok(au_tape_open(engine, &tape));
    tape->recording = true;
    return tape;
}

static au_tensor *variable(au_tape *tape, au_shape shape, const float *values) {
    au_tensor *x = au_input(tape, shape, values);
    x->requires_grad = true;
    return x;
}

#define ROW(tape, ...) \
    variable(tape, AU_SHAPE((int)(sizeof((float[]){__VA_ARGS__}) / sizeof(float))), (float[]){__VA_ARGS__})

static void assert_all(const float *found, long count, const double *expected) {
    for (long i = 0; i < count; i++) assert_near(found[i], expected[i], 1e-6 * fabs(expected[i]));
}

#define assert_values(tensor, ...)                                            \
    do {                                                                      \
        const au_tensor *tensor_ = (tensor);                                  \
        const long count_ = sizeof((double[]){__VA_ARGS__}) / sizeof(double); \
        assert_int_equal(tensor_->count, count_);                             \
        assert_all(tensor_->data, count_, (double[]){__VA_ARGS__});           \
    } while (0)

TEST(topk_puts_nan_first_and_keeps_the_order_of_ties) {
    AU_SCOPE(scope);
    au_tape *tape = open_tape(&scope);
    assert_values(au_topk_indices(tape, ROW(tape, 1, 3, NAN, 3, -INFINITY, 2), 0, 6), 2, 1, 3, 5, 0, 4);
    assert_values(au_topk(tape, ROW(tape, 1, 3, -4, 3, 2), 0, 3), 3, 3, 2);
}

TEST(where_does_not_let_the_other_branch_through) {
    AU_SCOPE(scope);
    au_tape *tape = open_tape(&scope);
    assert_values(au_where(tape, ROW(tape, 1, 0, -2), ROW(tape, 5, NAN, 7), ROW(tape, INFINITY, 6, NAN)), 5, 6, 7);
}

TEST(log_softmax_stays_finite_far_below_the_largest) {
    AU_SCOPE(scope);
    au_tape *tape = open_tape(&scope);
    assert_values(au_log_softmax(tape, ROW(tape, 1000, 0, 1000), 0), -M_LN2, -1000 - M_LN2, -M_LN2);
}

TEST(noise_is_standard_normal_and_new_each_time) {
    AU_SCOPE(scope);
    enum { COUNT = 200000 };
    au_tape *tape = open_tape(&scope);
    au_tensor *zeros = au_expand(tape, ROW(tape, 0), AU_SHAPE(COUNT));
    const float *a = au_randn_like(tape, zeros)->data;
    const float *b = au_randn_like(tape, zeros)->data;
    double moments[4] = {0};
    double products[2] = {0};
    for (int i = 0; i < COUNT; i++) {
        for (int k = 0; k < 4; k++) moments[k] += pow(a[i], k + 1) / COUNT;
        products[0] += a[i] * b[i] / COUNT;
        products[1] += a[i] * a[(i + 1) % COUNT] / COUNT;
    }
    for (int k = 0; k < 4; k++) assert_near(moments[k], ((double[]){0, 1, 0, 3})[k], 0.01 * (1 << k));
    for (int k = 0; k < 2; k++) assert_near(products[k], 0, 0.01);
}

/* For the loss w² / 2 from w = 1:  mean = 1.5, w = 0.85;  mean = 0.9 · 1.5 + 1.5 · 0.85 = 2.625, w = 0.5875. */
TEST(sgd_has_momentum_and_weight_decay) {
    AU_SCOPE(scope);
    au_tape *tape = open_tape(&scope);
    au_params params = {.engine = tape->engine};
    au_tensor *w = au_parameter(&params, AU_SHAPE(1), (au_initialiser){AU_CONSTANT, 1}, "w");
    au_optimiser sgd;
    assert_ok(au_params_create(&params, "", &(uint64_t){0}));
    assert_ok(au_optimiser_open(&sgd, &params, "", (au_adam_options){0.1, 0.9, .weight_decay = 0.5}));
    au_optimiser_use_sgd(&sgd);
    for (int step = 0; step < 2; step++) assert_ok(au_minimise(&sgd, tape, au_square(tape, w), 0.5f, true));
    assert_values(w, 0.5875);
}

TEST(the_differences_from_pytorch_are_as_the_manual_says) {
    AU_SCOPE(scope);
    au_tape *tape = open_tape(&scope);
    assert_values(au_exp(tape, ROW(tape, 100, -100), 1), exp(88), exp(-87));
    assert_values(au_asin(tape, ROW(tape, 2)), M_PI / 2);
    for (int exponent = 1; exponent <= 4; exponent++) {
        float x = 0.97f * powf(10, (float)exponent);
        assert_near(au_sin(tape, ROW(tape, x), 1, 0)->data[0], sin((double)x), 1e-6);
    }
    au_tensor *zero = ROW(tape, 0);
    au_tensor *one = ROW(tape, 1);
    au_tensor *tie = ROW(tape, 4, 4);
    assert_ok(au_backward(
        tape, au_add(tape, au_add(tape, au_sqrt(tape, zero, 0), au_asin(tape, one)), au_max(tape, tie, 0)), 1));
    assert_all(zero->grad, 1, (double[]){0});
    assert_all(one->grad, 1, (double[]){0});
    assert_all(tie->grad, 2, (double[]){1, 0});
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(topk_puts_nan_first_and_keeps_the_order_of_ties),
        cmocka_unit_test(where_does_not_let_the_other_branch_through),
        cmocka_unit_test(log_softmax_stays_finite_far_below_the_largest),
        cmocka_unit_test(noise_is_standard_normal_and_new_each_time),
        cmocka_unit_test(sgd_has_momentum_and_weight_decay),
        cmocka_unit_test(the_differences_from_pytorch_are_as_the_manual_says),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
