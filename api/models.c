/* The functions of auricle.h: models, upsampling and streams. */
#include "include/auricle.h"

#include "api/arguments.h"
#include "base/files.h"
#include "base/log.h"
#include "baselines/dsp_renderer.h"
#include "data/examine.h"
#include "data/layout.h"
#include "data/measurements.h"
#include "data/transfer.h"
#include "infer/stream.h"
#include "infer/upsample.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct au_stream {
    au_arena arena;
    au_block_stream blocks;
};

static struct {
    void (*callback)(int, const char *, void *);
    void *context;
} messages;

static void pass_message(bool warning, const char *text) { messages.callback(warning, text, messages.context); }

void au_set_message_callback(void (*callback)(int is_warning, const char *text, void *context), void *context) {
    messages.callback = callback;
    messages.context = context;
    au_set_log_handler((au_log_handler){callback ? pass_message : NULL});
}

/* After a failure, frees the model and leaves NULL in its place. */
static int finish_loading(au_status status, au_trained **model) {
    if (status == AU_OK) return AU_OK;
    au_unload(*model);
    *model = NULL;
    return status;
}

static au_status load_model(au_trained *t, const char *path, const char *device) {
    if (path) AU_NEED(t->how.path = au_format(&t->arena, "%s", path));
    t->how.device = device ? device : "cpu";
    return au_upsampling_load(&t->arena, &t->how);
}

int au_load(const char *path, const char *device, au_trained **model) {
    *model = calloc(1, sizeof **model);
    return finish_loading(*model ? load_model(*model, path, device) : au_fail("out of memory"), model);
}

static au_status load_method(au_trained *t, const char *method, au_method_options options) {
    au_list names = {0};
    AU_TRY(au_split(&t->arena, AU_METHOD_NAMES, ",", &names));
    for (int i = 0; method && i < names.count; i++) {
        if (!strcasecmp(method, names.items[i])) t->how.method = names.items[i];
    }
    if (!t->how.method) return au_misuse("the method is '%s', expected one of " AU_METHOD_NAMES, method ? method : "");
    if (!strcmp(t->how.method, "kriging") != (options.prior != NULL))
        return au_misuse("the method kriging and the option prior go together");
    if (options.prior) AU_TRY(au_list_add(&t->arena, &t->how.prior, au_format(&t->arena, "%s", options.prior)));
    return au_parse_sh_options(options.variant, options.order, options.regularisation, &t->how.sh);
}

int au_load_method(const char *method, const au_method_options *options, au_trained **model) {
    au_method_options chosen = options ? *options : (au_method_options){.order = -1, .regularisation = -1};
    *model = calloc(1, sizeof **model);
    return finish_loading(*model ? load_method(*model, method, chosen) : au_fail("out of memory"), model);
}

void au_unload(au_trained *model) {
    if (model) au_arena_free(&model->arena);
    free(model);
}

void au_keep_all(au_trained *model, int keep) { model->how.keep_all = keep; }

int au_upsample_file(au_trained *model, const char *input, const char *grid, const char *output) {
    AU_SCOPE(scope);
    au_hrtf sparse;
    au_hrtf dense;
    au_directions wanted;
    AU_TRY(au_guard_job(&scope, model, output));
    AU_TRY(au_read_measurements(&scope, input, AU_USUAL_READING, &sparse));
    AU_TRY(au_layout(&scope, grid ? grid : "cube1280", sparse.directions, &wanted));
    AU_TRY(au_upsample(&scope, &model->how, &sparse, wanted, &dense));
    return au_sofa_write(output, &dense);
}

int au_upsample_arrays(au_trained *model, double sample_rate, int samples, const au_responses *known,
                       const au_responses *wanted) {
    AU_SCOPE(scope);
    au_hrtf sparse;
    au_hrtf dense;
    au_directions to;
    au_list faults = {0};
    au_hrtf_arrays given = {known->count, samples, sample_rate, known->directions, known->responses, known->delays};
    AU_TRY(au_hrtf_from_arrays(&scope, &given, "known", &sparse));
    AU_TRY(
        au_directions_from_angles(&scope, wanted->count, wanted->responses ? wanted->directions : NULL, "wanted", &to));
    AU_TRY(au_examine(&scope, "", &sparse, &faults));
    if (faults.count) return au_fail("known: %s", (const char *)faults.items[0]);
    for (int i = 0; i < sparse.warnings.count; i++)
        au_warn("%s: %s", sparse.path, (const char *)sparse.warnings.items[i]);
    AU_TRY(au_upsample(&scope, &model->how, &sparse, to, &dense));
    for (int i = 0; i < 2 * to.count; i++) {
        if (wanted->delays)
            wanted->delays[i] = dense.delays[i];
        else if (dense.delays[i] != dense.delays[0])
            return au_fail("wanted: the responses have no room for their delays; give it an array for them");
    }
    memcpy(wanted->responses, dense.responses, 2 * (size_t)to.count * (size_t)samples * sizeof(float));
    return AU_OK;
}

/* After a failure, frees the stream and leaves NULL in its place. */
static int finish_opening(au_status status, au_stream **stream) {
    if (status == AU_OK) return AU_OK;
    au_stream_close(*stream);
    *stream = NULL;
    return status;
}

static au_status open_model_stream(au_stream *s, const au_upsampling *how) {
    au_renderer renderer;
    if (!how->model)
        return au_fail("the method %s upsamples, and renders no audio; use au_stream_open_sofa", how->method);
    AU_TRY(au_model_open_renderer(how->model, &s->arena, &renderer));
    return au_block_stream_open(&s->arena, renderer, &s->blocks);
}

int au_stream_open(au_trained *model, au_stream **stream) {
    *stream = calloc(1, sizeof **stream);
    return finish_opening(*stream ? open_model_stream(*stream, &model->how) : au_fail("out of memory"), stream);
}

static au_status open_sofa_stream(au_stream *s, const char *path, int rate) {
    AU_SCOPE(scope);
    if (rate < 8040 || rate > 768000 || rate % AU_POSE_RATE)
        return au_fail(
            "the sample rate is %d Hz, expected a multiple of %d from 8040 to 768000, such as 48000; the poses "
            "must be a whole number of samples apart",
            rate, AU_POSE_RATE);
    au_hrtf hrtf;
    au_filter_bank *bank = NULL;
    au_renderer renderer;
    AU_TRY(au_read_measurements(&scope, path, AU_USUAL_READING, &hrtf));
    AU_TRY(au_to_responses(&scope, &hrtf, &hrtf));
    AU_TRY(au_filter_bank_open(&s->arena, &hrtf, rate, &bank));
    AU_TRY(au_dsp_renderer_open(&s->arena, bank, &renderer));
    return au_block_stream_open(&s->arena, renderer, &s->blocks);
}

int au_stream_open_sofa(const char *path, int sample_rate, au_stream **stream) {
    *stream = calloc(1, sizeof **stream);
    return finish_opening(*stream ? open_sofa_stream(*stream, path, sample_rate) : au_fail("out of memory"), stream);
}

void au_stream_close(au_stream *stream) {
    if (stream) au_arena_free(&stream->arena);
    free(stream);
}

int au_stream_rate(const au_stream *stream) { return stream->blocks.renderer.rate; }
int au_stream_latency(const au_stream *stream) { return stream->blocks.latency; }

void au_stream_render(au_stream *stream, const float *mono, int frames, const float source[7], const float listener[7],
                      float *stereo) {
    au_pose poses[2] = {AU_POSE_AT_REST, AU_POSE_AT_REST};
    memcpy(&poses[0], source, sizeof(au_pose));
    if (listener) memcpy(&poses[1], listener, sizeof(au_pose));
    au_relative_pose relative_pose = au_to_head_frame(poses[0], poses[1]);
    au_block_stream_run(&stream->blocks, mono, frames, &relative_pose, stereo);
}
