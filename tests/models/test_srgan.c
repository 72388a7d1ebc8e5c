/* The SRGAN's sizes and its training steps. */
#include "tests/models/ten_steps.h"
#include "tests/testing.h"
#include "train/run.h"

TEST(parameter_counts_are_the_published_ones) {
    AU_SCOPE(scope);
    au_config config = {.arena = &scope};
    au_model *model = NULL;
    assert_ok(au_config_read(&config, "configs/srgan_20to1280.ini"));
    assert_ok(au_model_open(&scope, config, "cpu", &model));
    assert_int_equal(au_params_count(&model->params, "generator/"), 141589004);
    assert_int_equal(au_params_count(&model->params, "discriminator/"), 14906113);
}

TEST(ten_steps_match_pytorch) { check_ten_srgan_steps("cpu", NULL); }
TEST(ten_steps_match_pytorch_without_winograd) { check_ten_srgan_steps("cpu", "train.convolution=plain"); }

TEST(a_steady_cycle_allocates_nothing) {
    AU_SCOPE(scope);
    au_model *model = open_narrow_srgan(&scope, "cpu", NULL);
    long allocations = 0;
    for (int step = 0; step < 12; step++) {
        if (step == 8) allocations = model->engine->allocations;
        assert_ok(au_train_update(model, (int[]){0, 1}, 2, step, step));
    }
    assert_int_equal(model->engine->allocations, allocations);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(parameter_counts_are_the_published_ones),
        cmocka_unit_test(ten_steps_match_pytorch),
        cmocka_unit_test(ten_steps_match_pytorch_without_winograd),
        cmocka_unit_test(a_steady_cycle_allocates_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
