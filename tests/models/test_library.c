/* The public interface of auricle.h. */
#include "data/sofa.h"
#include "include/auricle.h"
#include "infer/export.h"
#include "tests/models/ten_steps.h"
#include "tests/testing.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#ifndef __SANITIZE_ADDRESS__ /* which has its own allocator */
static volatile long intrusions;

/* These stand in front of the C library's, for every library in the process. */
// NOLINTBEGIN(bugprone-reserved-identifier)
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_memalign(size_t, size_t);
// NOLINTEND(bugprone-reserved-identifier)
void *malloc(size_t size) {
    intrusions++;
    return __libc_malloc(size);
}
void *calloc(size_t count, size_t size) {
    intrusions++;
    return __libc_calloc(count, size);
}
int posix_memalign(void **memory, size_t alignment, size_t size) {
    intrusions++;
    return !(*memory = __libc_memalign(alignment, size));
}

int pthread_mutex_lock(pthread_mutex_t *mutex) {
    intrusions++;
    return ((__typeof__(pthread_mutex_lock) *)dlsym(RTLD_NEXT, "pthread_mutex_lock"))(mutex);
}
#endif

TEST(the_audio_call_neither_allocates_nor_locks) {
#ifdef __SANITIZE_ADDRESS__
    skip();
#else
    AU_SCOPE(scope);
    char path[] = "/tmp/auricle-XXXXXX.safetensors";
    close(mkstemps(path, (int)strlen(".safetensors")));
    assert_ok(au_export(open_fixture_model(&scope, "tcn_dense", "cpu", NULL), path, NULL));
    au_trained *model = NULL;
    au_stream *stream = NULL;
    assert_ok(au_load(path, NULL, &model));
    assert_ok(au_stream_open(model, &stream));
    au_unload(model);
    unlink(path);

    float mono[333];
    float stereo[2 * 333];
    au_rng_normals(&(au_rng){0}, mono, 333, 1);
    long before = intrusions;
    for (int block = 0; block < 9; block++)
        au_stream_render(stream, mono, 333, (float[]){1, (float)block, 0, 0, 0, 0, 1}, NULL, stereo);
    assert_true(before > 0);
    assert_int_equal(intrusions, before);
    assert_true(fabsf(stereo[0]) > 0);
    au_stream_close(stream);
#endif
}

TEST(arrays_are_upsampled_and_checked) {
    enum { SAMPLES = 64 };
    float given[3][2][SAMPLES] = {{{[20] = 1}, {[20] = 1}}, {{[10] = 2}, {[40] = 0.3f}}, {{[20] = 1}, {[20] = 1}}};
    float made[2][2][SAMPLES];
    au_responses known = {3, (double[]){0, 0, 90, 0, 0, 90}, given[0][0]};
    au_responses wanted = {2, (double[]){90, 0, -80, 10}, made[0][0]};
    au_trained *model = NULL;
    assert_ok(au_load("weights/anygrid.safetensors", "cpu", &model));
    assert_ok(au_upsample_arrays(model, 48000, SAMPLES, &known, &wanted));
    double energy[2] = {0, 0};
    for (int n = 0; n < SAMPLES; n++) {
        assert_near(made[0][0][n], given[1][0][n], 0);
        for (int ear = 0; ear < 2; ear++) energy[ear] += pow(made[1][ear][n], 2);
    }
    assert_true(energy[1] > 4 * energy[0]);
    assert_refused(au_stream_open(model, &(au_stream *){NULL}), "upsamples SOFA files");
    given[2][1][3] = NAN;
    assert_refused(au_upsample_arrays(model, 48000, SAMPLES, &known, &wanted), "NaN");
    au_unload(model);
    assert_refused(au_load("absent.h5", NULL, &model), "absent.h5");
}

enum { LENGTH = 64 };

static void keep_message(int is_warning, const char *text, void *context) {
    (void)is_warning;
    snprintf(context, 512, "%s", text);
}

/* Two directions are too few for the shipped model. Half-way between them, the mean of 0 and 12 dB is 6 dB. */
TEST(the_library_falls_back_says_so_and_has_the_methods) {
    float given[2][2][LENGTH] = {{{[20] = 1}, {[20] = 1}}, {{[20] = 4}, {[20] = 4}}};
    float made[2][2][LENGTH];
    au_responses known = {2, (double[]){0, 0, 90, 0}, given[0][0]};
    au_responses wanted = {2, (double[]){45, 0, 80, 0}, made[0][0]};
    char message[512] = "";
    au_trained *model = NULL;
    au_set_message_callback(keep_message, message);
    assert_ok(au_load(NULL, NULL, &model));
    assert_ok(au_upsample_arrays(model, 48000, LENGTH, &known, &wanted));
    au_set_message_callback(NULL, NULL);
    assert_non_null(strstr(message, "barycentric"));
    assert_near(made[0][0][20], 2, 1e-3);
    au_unload(model);

    assert_ok(au_load_method("nearest", NULL, &model));
    assert_ok(au_upsample_arrays(model, 48000, LENGTH, &known, &wanted));
    assert_near(made[1][0][20], 4, 0);
    au_unload(model);
    assert_refused(au_load_method("cubic", NULL, &model), "nearest, barycentric");
    assert_refused(au_load_method("kriging", NULL, &model), "prior");
}

/* Every direction has the gain 1 at the left ear and 0.5 at the right, and the source is 2 m away. */
TEST(a_stream_renders_from_a_sofa_file) {
    AU_SCOPE(scope);
    enum { FRAMES = 2000 };
    au_hrtf form = {.path = "", .distances = &(double){1}, .receivers = 2, .samples = LENGTH, .rate = 48000};
    au_directions directions;
    au_hrtf hrtf;
    assert_ok(au_even_directions(&scope, 20, &directions));
    assert_ok(au_hrtf_like(&scope, &form, directions, &hrtf));
    for (int i = 0; i < 2 * directions.count; i++) hrtf.responses[i * LENGTH + 10] = i % 2 ? 0.5f : 1;
    char path[] = "/tmp/auricle-XXXXXX.sofa";
    close(mkstemps(path, (int)strlen(".sofa")));
    assert_ok(au_sofa_write(path, &hrtf));
    au_stream *stream = NULL;
    assert_refused(au_stream_open_sofa(path, 1000, &stream), "4000 to 768000");
    assert_ok(au_stream_open_sofa(path, 48000, &stream));
    unlink(path);
    float mono[FRAMES];
    float stereo[FRAMES][2];
    for (int n = 0; n < FRAMES; n++) mono[n] = 1;
    au_stream_render(stream, mono, FRAMES, (float[]){2, 0, 0, 0, 0, 0, 1}, NULL, stereo[0]);
    assert_near(stereo[FRAMES - 1][0], 0.5, 5e-3);
    assert_near(stereo[FRAMES - 1][1], 0.25, 5e-3);
    au_stream_close(stream);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_audio_call_neither_allocates_nor_locks),
                                       cmocka_unit_test(arrays_are_upsampled_and_checked),
                                       cmocka_unit_test(the_library_falls_back_says_so_and_has_the_methods),
                                       cmocka_unit_test(a_stream_renders_from_a_sofa_file)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
