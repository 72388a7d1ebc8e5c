/* The streams of auricle.h. */
#include "api/arguments.h"

#include <stdlib.h>
#include <string.h>

struct au_stream {
    au_arena arena;
    au_block_stream blocks;
};

static au_status start(au_stream *stream, const au_renderer_source *source, int rate) {
    au_renderer renderer;
    AU_TRY(au_load_renderer(&stream->arena, source, rate, &renderer));
    return au_block_stream_open(&stream->arena, renderer, &stream->blocks);
}

/* After a failure, `stream` stays as it was. */
static au_status open_stream(const au_renderer_source *source, int rate, au_stream **stream) {
    au_stream *opened = calloc(1, sizeof *opened);
    if (!opened) return au_fail("out of memory");
    au_status status = start(opened, source, rate);
    if (status == AU_OK)
        *stream = opened;
    else
        au_stream_close(opened);
    return status;
}

int au_stream_open(au_trained *model, au_stream **stream) {
    *stream = NULL;
    AU_TRY(au_check_loaded(model));
    if (!model->how.model)
        return au_fail("the method %s upsamples, and renders no audio; use au_stream_open_sofa", model->how.method);
    return open_stream(&(au_renderer_source){.model = model->how.model}, 0, stream);
}

int au_stream_open_sofa(const char *path, int sample_rate, au_stream **stream) {
    *stream = NULL;
    if (!path) return au_misuse("found NULL, expected the path of a listener");
    AU_TRY(au_check_sound_rate(sample_rate));
    return open_stream(&(au_renderer_source){{path, AU_USUAL_READING}}, sample_rate, stream);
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
