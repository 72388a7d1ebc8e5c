/* The public header's functions. */
#include "include/auricle.h"

#include "base/files.h"
#include "data/examine.h"
#include "data/layout.h"
#include "infer/stream.h"
#include "infer/weights.h"

#include <stdlib.h>
#include <string.h>

struct au_trained {
    au_arena arena;
    au_model *model;
};

struct au_stream {
    au_arena arena;
    au_block_stream blocks;
};

int au_load(const char *path, const char *device, au_trained **model) {
    au_trained *t = *model = calloc(1, sizeof *t);
    if (!t) return au_fail("out of memory");
    path = path ? au_format(&t->arena, "%s", path) : au_installed_path(&t->arena, AU_SHIPPED_MODEL);
    au_status status = path ? au_model_load(&t->arena, path, device ? device : "cpu", &t->model) : AU_FAILED;
    if (status != AU_OK) au_unload(t), *model = NULL;
    return status;
}

void au_unload(au_trained *model) {
    if (model) au_arena_free(&model->arena);
    free(model);
}

int au_upsample_file(au_trained *model, const char *input, const char *grid, const char *output) {
    AU_SCOPE(scope);
    au_hrtf sparse, dense;
    au_directions wanted;
    if (au_same_file(input, output) || (grid && au_same_file(grid, output)))
        return au_fail("%s: is an input too; choose another name", output);
    AU_TRY(au_sofa_read_with(&scope, input, (au_sofa_options){0}, &sparse));
    AU_TRY(au_layout(&scope, grid ? grid : "cube1280", sparse.directions, &wanted));
    AU_TRY(au_model_upsample(model->model, &scope, &sparse, wanted, &dense));
    AU_TRY(au_hrtf_record(&scope, &dense,
                          au_format(&scope, "upsampled from %d to %d directions (%s)", sparse.directions.count,
                                    wanted.count, model->model->type->name)));
    return au_sofa_write(output, &dense);
}

static au_status directions_of(au_arena *arena, const au_responses *r, const char *which, au_directions *directions) {
    if (r->count < 1 || r->count > AU_MAX_DIRECTIONS || !r->directions || !r->responses)
        return au_fail("%s: has %d directions, expected 1 to %d with their angles and responses", which, r->count,
                       AU_MAX_DIRECTIONS);
    directions->count = r->count;
    AU_ALLOC(arena, directions->at, r->count);
    for (long d = 0; d < r->count; d++) {
        double azimuth = r->directions[2 * d], elevation = r->directions[2 * d + 1];
        if (!(fabs(azimuth) <= 360 && fabs(elevation) <= 90))
            return au_fail("%s: direction %ld is (%g, %g), expected degrees up to 360 and 90", which, d, azimuth,
                           elevation);
        directions->at[d] = au_direction_at(azimuth, elevation);
    }
    return AU_OK;
}

int au_upsample_arrays(au_trained *model, double sample_rate, int samples, const au_responses *known,
                       const au_responses *wanted) {
    AU_SCOPE(scope);
    if (!(sample_rate >= 4000 && sample_rate <= 768000) || samples < 8 || samples > AU_MAX_SAMPLES)
        return au_fail("found %d samples at %g Hz, expected 8 to %d at 4000 to 768000 Hz", samples, sample_rate,
                       AU_MAX_SAMPLES);
    au_hrtf form = {.path = "the known responses",
                    .distances = &(double){1},
                    .receivers = 2,
                    .samples = samples,
                    .rate = sample_rate},
            sparse, dense;
    au_directions from, to;
    au_list faults = {0};
    AU_TRY(directions_of(&scope, known, "known", &from));
    AU_TRY(directions_of(&scope, wanted, "wanted", &to));
    AU_TRY(au_hrtf_like(&scope, &form, from, &sparse));
    sparse.responses = known->responses;
    for (int i = 0; known->delays && i < 2 * from.count; i++) {
        if (!(fabs(sparse.delays[i] = known->delays[i]) <= sample_rate))
            return au_fail("known: a delay is %g samples, expected less than a second", known->delays[i]);
    }
    AU_TRY(au_examine(&scope, "", &sparse, &faults));
    if (faults.count) return au_fail("known: %s", (const char *)faults.items[0]);
    AU_TRY(au_model_upsample(model->model, &scope, &sparse, to, &dense));
    for (int i = 0; i < 2 * to.count; i++) {
        if (wanted->delays)
            wanted->delays[i] = dense.delays[i];
        else if (dense.delays[i] != dense.delays[0])
            return au_fail("wanted: the responses have no room for their delays; give it an array for them");
    }
    memcpy(wanted->responses, dense.responses, 2 * (size_t)to.count * (size_t)samples * sizeof(float));
    return AU_OK;
}

int au_stream_open(au_trained *model, au_stream **stream) {
    au_stream *s = *stream = calloc(1, sizeof *s);
    if (!s) return au_fail("out of memory");
    au_renderer renderer;
    au_status status = au_model_open_renderer(model->model, &s->arena, &renderer);
    if (status == AU_OK) status = au_block_stream_open(&s->arena, renderer, &s->blocks);
    if (status != AU_OK) au_stream_close(s), *stream = NULL;
    return status;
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
