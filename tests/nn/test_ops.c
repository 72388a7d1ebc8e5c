/* The op table on the reference, and on every instruction set of this processor. */
#include "base/text.h"
#include "kernels/host.h"
#include "nn/check/ops.h"
#include "tests/testing.h"

void au_cpu_table_wide(au_kernels *table);

TEST(every_op_has_a_case) {
    AU_SCOPE(scope);
    char *header = NULL;
    assert_ok(au_text_read(&scope, "nn/ops.h", &header));
    static const char MARK[] = "\nau_tensor *au_";
    int ops = 0;
    for (const char *at = strstr(header, MARK); at; at = strstr(at + 1, MARK), ops++) {
        const char *name = au_format(&scope, "%.*s", (int)strcspn(at + strlen(MARK), "("), at + strlen(MARK));
        bool found = false;
        for (int i = 0; i < au_op_case_count; i++) found |= !strcmp(au_op_cases[i].op, name);
        if (!found) fail_msg("au_%s has no case in nn/check/op_cases.c", name);
        if (!strstr(header, au_format(&scope, "#define au_%s(...) AU_CALL_OP(au_%s,", name, name)))
            fail_msg("au_%s has no macro at the end of nn/ops.h, so its errors would name no line", name);
    }
    assert_true(ops >= 30);
}

TEST(gradients_match_finite_differences) {
    AU_SCOPE(scope);
    au_engine *engine = NULL;
    assert_ok(au_engine_open(&scope, "ref", &engine));
    for (const au_op_case *c = au_op_cases; c < au_op_cases + au_op_case_count; c++) {
        double error = 0;
        assert_ok(au_check_gradients(c, engine, &error));
        if (!(error <= 2e-3)) fail_msg("%s (%s) is off by %g", c->op, c->variant, error);
    }
}

/* The reference is the slow half of each check, so all the tests share its results. */
static au_arena kept;

static const au_case_arrays *reference_of(const au_op_case *c) {
    static au_engine *reference;
    static au_case_arrays *results;
    if (!reference) assert_ok(au_engine_open(&kept, "ref", &reference));
    if (!results) results = au_alloc(&kept, (size_t)au_op_case_count, sizeof *results);
    au_case_arrays *own = &results[c - au_op_cases];
    if (!own->values[AU_CASE_INPUTS]) assert_ok(au_run_op_case(&kept, c, reference, own));
    return own;
}

static void check_table(au_engine *engine) {
    AU_SCOPE(scope);
    double error = 0;
    for (const au_op_case *c = au_op_cases; c < au_op_cases + au_op_case_count; c++) {
        assert_ok(au_check_against(c, reference_of(c), engine, &error));
        if (!(error <= au_parity_tolerance(AU_FP32))) fail_msg("%s (%s) is off by %g", c->op, c->variant, error);
    }
    au_engine *reference = NULL;
    assert_ok(au_engine_open(&scope, "ref", &reference));
    assert_ok(au_check_adam(reference, engine, &error));
    assert_near(error, 0, au_parity_tolerance(AU_FP32));
}

static void check_set(void **state) {
    AU_SCOPE(scope);
    au_engine *engine = NULL;
    if (au_engine_open(&scope, *state, &engine) != AU_OK) {
        au_arena_free(&scope);
        skip();
    }
    au_set_threads(3);
    check_table(engine);
    engine->device->precision = AU_BF16;
    for (const au_op_case *c = au_op_cases; c < au_op_cases + au_op_case_count; c++) {
        if (strncmp(c->op, "linear", 6) != 0 && strcmp(c->variant, "everything") != 0 &&
            strcmp(c->variant, "stride 2") != 0)
            continue;
        double error = 0;
        assert_ok(au_check_against(c, reference_of(c), engine, &error));
        assert_true(error > 1e-5 && error <= au_parity_tolerance(AU_BF16));
    }
}

TEST(plain_convolution_matches_the_reference) {
    AU_SCOPE(scope);
    au_engine *engine = NULL;
    assert_ok(au_engine_open(&scope, "cpu", &engine));
    engine->device->plain_convolution = true;
    au_set_threads(1);
    check_table(engine);
}

/* The reference is too slow for the sizes that get tiles of 4 × 8, so the direct algorithm stands for it. */
TEST(wide_winograd_tiles_match_plain_convolution) {
    AU_SCOPE(scope);
    au_engine *engines[2];
    au_op_case c = au_op_cases[0];
    double error = 0;
    for (int i = 0; strcmp(c.op, "cube_conv") != 0; i++) c = au_op_cases[i];
    c.shapes[0] = AU_SHAPE(8, 5, 8, 8, 128);
    c.shapes[1] = AU_SHAPE(2, 144, 3, 3, 128);
    c.shapes[2] = AU_SHAPE(2, 144);
    for (int i = 0; i < 2; i++) assert_ok(au_engine_open(&scope, "cpu", &engines[i]));
    engines[0]->device->plain_convolution = true;
    au_set_threads(2);
    assert_ok(au_check_parity(&c, engines[0], engines[1], &error));
    assert_true(error > 0 && error <= au_parity_tolerance(AU_FP32) / 2);
}

TEST(avx512_tile_sizes_match_the_reference_in_portable_code) {
    AU_SCOPE(scope);
    au_engine *engine = NULL;
    assert_ok(au_engine_open(&scope, "ref", &engine));
    au_cpu_table_wide((au_kernels *)engine->device->kernels);
    check_table(engine);
}

/* A case starts with an upload, so that is where each of two engines can take its own threads and cache sizes. */
static const au_device *lone_device;
static int world_size;
static au_cache_sizes other_caches;

static void upload_and_set_threads(au_device *device, void *to, const void *host, size_t bytes) {
    au_set_threads(device == lone_device ? 1 : world_size);
    au_caches = device == lone_device ? (au_cache_sizes){8 << 10, 128 << 10} : other_caches;
    memcpy(to, host, bytes);
}

TEST(threads_and_cache_sizes_change_no_bit) {
    AU_SCOPE(scope);
    au_engine *engines[2];
    for (int i = 0; i < 2; i++) {
        assert_ok(au_engine_open(&scope, "cpu", &engines[i]));
        ((au_kernels *)engines[i]->device->kernels)->upload = upload_and_set_threads;
    }
    lone_device = engines[0]->device;
    for (const au_op_case *c = au_op_cases; c < au_op_cases + au_op_case_count; c++) {
        AU_SCOPE(inner);
        au_case_arrays alone;
        assert_ok(au_run_op_case(&inner, c, engines[0], &alone));
        for (int i = 0; i < 3; i++) {
            double error = 0;
            world_size = (int[]){2, 5, 16}[i];
            other_caches = (au_cache_sizes[]){{12 << 10, 512 << 10}, {8 << 10, 128 << 10}, {4 << 10, 8 << 10}}[i];
            assert_ok(au_check_against(c, &alone, engines[1], &error));
            if (error != 0) fail_msg("%s (%s) differs by %g on %d threads", c->op, c->variant, error, world_size);
        }
    }
    au_set_threads(1);
}

static void spoiled_prelu(au_device *device, long count, const float *x, const float *slope, float *y) {
    AU_RUN(device, unary, (au_unary){AU_LEAKY_RELU, *slope, 0}, count, x, y, false);
    y[count - 1] = NAN;
}

TEST(one_nan_fails_the_check) {
    AU_SCOPE(scope);
    au_engine *engine = NULL;
    assert_ok(au_engine_open(&scope, "cpu", &engine));
    ((au_kernels *)engine->device->kernels)->prelu = spoiled_prelu;
    assert_refused(au_selftest(engine, true, NULL), "prelu");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_op_has_a_case),
        cmocka_unit_test(gradients_match_finite_differences),
        {"avx512_matches_the_reference", check_set, .initial_state = "cpu:avx512"},
        {"avx2_matches_the_reference", check_set, .initial_state = "cpu:avx2"},
        {"portable_matches_the_reference", check_set, .initial_state = "cpu:portable"},
        cmocka_unit_test(plain_convolution_matches_the_reference),
        cmocka_unit_test(wide_winograd_tiles_match_plain_convolution),
        cmocka_unit_test(avx512_tile_sizes_match_the_reference_in_portable_code),
        cmocka_unit_test(threads_and_cache_sizes_change_no_bit),
        cmocka_unit_test(one_nan_fails_the_check),
    };
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    au_arena_free(&kept);
    return failed;
}
