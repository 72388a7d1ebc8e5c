/* The CUDA backend's own sources, run on the host through the harness. */
#include "base/files.h"
#include "nn/check/ops.h"
#include "tests/models/ten_steps.h"
#include "tests/testing.h"
#include "train/run.h"

#include <dlfcn.h>
#include <sys/wait.h>
#include <unistd.h>

static void check_op_table(au_precision precision, bool plain, bool quick) {
    AU_SCOPE(scope);
    au_engine *engine = NULL;
    assert_ok(au_engine_open(&scope, "cuda", &engine));
    engine->device->precision = precision;
    engine->device->plain_convolution = plain;
    assert_ok(au_selftest(engine, quick, NULL));
}

TEST(the_op_table_passes_with_cudnn) { check_op_table(AU_FP32, false, false); }
TEST(the_op_table_passes_with_cublas_alone) { check_op_table(AU_FP32, true, false); }

TEST(lower_precisions_are_used_and_pass_their_own_tolerance) {
    AU_SCOPE(scope);
    au_engine *reference = NULL;
    au_engine *engine = NULL;
    assert_ok(au_engine_open(&scope, "ref", &reference));
    assert_ok(au_engine_open(&scope, "cuda", &engine));
    for (au_precision precision = AU_TF32; precision <= AU_BF16; precision++) {
        engine->device->precision = precision;
        for (const au_op_case *c = au_op_cases; c < au_op_cases + au_op_case_count; c++) {
            if (!c->quick || (!strstr(c->op, "cube_conv") && !strstr(c->op, "linear"))) continue;
            double error = 0;
            assert_ok(au_check_parity(c, reference, engine, &error));
            assert_true(error > 1e-5 && error <= au_parity_tolerance(precision));
        }
    }
}

TEST(ten_srgan_steps_match_pytorch) { check_ten_srgan_steps("cuda", NULL); }

static void ten_steps(void **name) { check_ten_steps(*name, "cuda"); }

TEST(a_steady_step_never_waits_for_the_stream) {
    AU_SCOPE(scope);
    au_model *model = open_narrow_srgan(&scope, "cuda", "optimiser.clip=1");
    void *plugin = dlopen(au_installed_path(&scope, "lib/libauricle_cuda.so"), RTLD_NOW);
    long (*waits)(void) = (long (*)(void))dlsym(plugin, "au_harness_waits");
    assert_ok(au_train_update(model, (int[]){0}, 1, 0, 0));
    long before = waits();
    assert_ok(au_train_update(model, (int[]){1}, 1, 0, 0));
    assert_true(before > 0);
    assert_int_equal(waits(), before);
}

TEST(an_upload_longer_than_the_ring_arrives_whole) {
    AU_SCOPE(scope);
    enum { COUNT = 20000003 };
    au_engine *engine = NULL;
    au_tape *tape = NULL;
    assert_ok(au_engine_open(&scope, "cuda", &engine));
    assert_ok(au_tape_open(engine, &tape));
    float *sent = au_alloc(&scope, COUNT, sizeof(float));
    float *received = au_alloc(&scope, COUNT, sizeof(float));
    for (int i = 0; i < COUNT; i++) sent[i] = (float)i;
    assert_ok(au_read(tape, au_input(tape, AU_SHAPE(COUNT), sent), received));
    assert_near(au_relative_error(sent, received, COUNT), 0, 0);
}

TEST(host_code_that_touches_device_memory_faults) {
    AU_SCOPE(scope);
    au_engine *engine = NULL;
    assert_ok(au_engine_open(&scope, "cuda", &engine));
    volatile float *memory = au_pool_alloc(engine, sizeof(float));
    pid_t child = fork();
    if (!child) {
        signal(SIGSEGV, SIG_DFL);
        _exit(*memory > 0);
    }
    int status = 0;
    waitpid(child, &status, 0);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_op_table_passes_with_cudnn),
        cmocka_unit_test(the_op_table_passes_with_cublas_alone),
        cmocka_unit_test(lower_precisions_are_used_and_pass_their_own_tolerance),
        cmocka_unit_test(ten_srgan_steps_match_pytorch),
        TEN_STEPS_OF_EACH(ten_steps),
        cmocka_unit_test(a_steady_step_never_waits_for_the_stream),
        cmocka_unit_test(an_upload_longer_than_the_ring_arrives_whole),
        cmocka_unit_test(host_code_that_touches_device_memory_faults),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
