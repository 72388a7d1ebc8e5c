/* Feeds a renderer from blocks of any size, and from a whole sound at any rate. */
#include "infer/stream.h"

#include "base/log.h"
#include "baselines/dsp_renderer.h"
#include "data/audio.h"

#include <string.h>

au_status au_block_stream_open(au_arena *arena, au_renderer renderer, au_block_stream *s) {
    *s = (au_block_stream){renderer, renderer.latency + renderer.samples_per_pose};
    AU_ALLOC(arena, s->mono, renderer.samples_per_pose);
    AU_ALLOC(arena, s->stereo, 2 * renderer.samples_per_pose);
    return AU_OK;
}

void au_block_stream_run(au_block_stream *s, const float *mono, long count, const au_relative_pose *relative_pose,
                         float *stereo) {
    for (long run = 0; count > 0; count -= run, mono += run, stereo += 2 * run) {
        run = AU_MIN(count, s->renderer.samples_per_pose - s->filled);
        memcpy(s->mono + s->filled, mono, (size_t)run * sizeof(float));
        memcpy(stereo, s->stereo + 2L * s->filled, 2 * (size_t)run * sizeof(float));
        s->filled = (s->filled + (int)run) % s->renderer.samples_per_pose;
        if (!s->filled) s->renderer.run(s->renderer.state, s->mono, relative_pose, s->stereo);
    }
}

enum { CHUNK = 4096, HELD_BACK = 16384 };

typedef struct {
    au_sound sound;
    au_relative_pose relative_pose;
    au_block_stream stream;
} rendering;

/* Blocks are cut where a new pose begins. */
static au_status render_chunk(rendering *r, const float *mono, long count, float *stereo) {
    for (long done = 0, run = 0; done < count; done += run) {
        if (!r->stream.filled) AU_TRY(r->sound.next_pose(r->sound.context, &r->relative_pose));
        run = AU_MIN(AU_MIN(count - done, r->sound.block), r->stream.renderer.samples_per_pose - r->stream.filled);
        au_block_stream_run(&r->stream, mono + done, run, &r->relative_pose, stereo + 2 * done);
    }
    return AU_OK;
}

au_status au_render_sound(au_renderer renderer, au_sound sound) {
    AU_SCOPE(scope);
    rendering r = {sound};
    void *inward = NULL;
    void *outward = NULL;
    AU_TRY(au_block_stream_open(&scope, renderer, &r.stream));
    AU_TRY(au_resampler_open(&scope, sound.rate, renderer.rate, 1, &inward));
    AU_TRY(au_resampler_open(&scope, renderer.rate, sound.rate, 2, &outward));
    double ratio = (double)renderer.rate / sound.rate;
    long inner = (long)(CHUNK * ratio) + HELD_BACK;
    long outer = (long)((double)inner / ratio) + HELD_BACK;
    long early = r.stream.latency;
    AU_NEW(&scope, float, read, CHUNK);
    AU_NEW(&scope, float, mono, inner);
    AU_NEW(&scope, float, stereo, 2 * inner);
    AU_NEW(&scope, float, result, 2 * outer);
    /* Samples are given the pose at their end, so the first one only starts the path. */
    AU_TRY(sound.next_pose(sound.context, &r.relative_pose));
    for (long first = 0, count = 0, written = 0; written < sound.frames; first += CHUNK) {
        AU_TRY(sound.read(sound.context, first, CHUNK, read)); /* silence past the end flushes all */
        AU_TRY(au_resample(inward, read, CHUNK, mono, inner, &count));
        AU_TRY(render_chunk(&r, mono, count, stereo));
        long dropped = AU_MIN(early, count);
        early -= dropped;
        AU_TRY(au_resample(outward, stereo + 2 * dropped, count - dropped, result, outer, &count));
        count = AU_MIN(count, sound.frames - written);
        AU_TRY(sound.write(sound.context, written, count, result));
        written += count;
        au_progress("rendering", written, sound.frames);
    }
    return AU_OK;
}

au_status au_open_convolver(au_arena *arena, const au_hrtf *hrtf, int rate, au_renderer *renderer) {
    au_filter_bank *bank = NULL;
    AU_TRY(au_filter_bank_open(arena, hrtf, rate, &bank));
    return au_dsp_renderer_open(arena, bank, renderer);
}
