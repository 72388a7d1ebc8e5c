/* Gives a renderer its sound and poses from files, and writes its output with a warning where that clips. */
#include "api/jobs.h"
#include "base/log.h"
#include "data/audio.h"

enum { ORBIT_SECONDS = 8 };

typedef struct {
    au_render_files files;
    au_audio input;
    au_pose_reader poses[2];
    au_audio_writer *writer;
    long poses_taken;
    bool clips;
    float peak;
} rendering;

static au_status read_chunk(void *context, long first, long count, float *mono) {
    return au_audio_read(&((const rendering *)context)->input, first, count, mono);
}

static au_status next_relative_pose(void *context, au_relative_pose *pose) {
    rendering *r = context;
    au_pose source;
    au_pose listener = AU_POSE_AT_REST;
    double turn_seconds = fmin((double)r->input.frames / r->input.rate, ORBIT_SECONDS);
    if (r->files.source)
        AU_TRY(au_pose_next(&r->poses[0], &source));
    else
        source = au_pose_towards(au_direction_at(360.0 * (double)r->poses_taken++ / AU_POSE_RATE / turn_seconds, 0), 1);
    if (r->files.listener) AU_TRY(au_pose_next(&r->poses[1], &listener));
    const float *from = listener.position;
    const float *to = source.position;
    if (to[0] == from[0] && to[1] == from[1] && to[2] == from[2])
        return au_fail("%s:%d: the source is at the listener, so it has no direction",
                       r->poses[!r->files.source].table.path, r->poses[!r->files.source].table.line);
    *pose = au_to_head_frame(source, listener);
    return AU_OK;
}

static au_status write_chunk(void *context, long first, long count, float *stereo) {
    rendering *r = context;
    float gain = (float)pow(10, r->files.gain_db / 20);
    for (long i = 0; i < 2 * count; i++) {
        stereo[i] *= gain;
        if (!isfinite(stereo[i])) return au_fail("%s: not written, since the result is not finite", r->files.output);
        if (fabsf(stereo[i]) > 1 && r->peak <= 1)
            au_warn("%s: passes full scale at %.2f s, and will clip %s", r->files.output,
                    ((double)first + (double)i / 2) / r->input.rate, r->clips ? "in this format" : "when it is played");
        r->peak = fmaxf(r->peak, fabsf(stereo[i]));
    }
    return au_audio_write(r->writer, stereo, count);
}

au_status au_job_render_files(const au_renderer_source *source, au_render_files files) {
    AU_SCOPE(scope);
    rendering r = {files};
    AU_TRY(au_audio_open(&scope, files.mono, 1, &r.input));
    const char *pose_files[] = {files.source, files.listener};
    for (int i = 0; i < AU_COUNT(pose_files); i++) {
        if (!pose_files[i]) continue;
        AU_TRY(au_pose_open(&scope, pose_files[i], &r.poses[i]));
        AU_TRY(au_pose_check_length(&r.poses[i], files.mono, (double)r.input.frames / r.input.rate, false));
    }
    AU_TRY(au_audio_create(&scope, files.output, r.input.rate, 2, r.input.frames, &r.writer, &r.clips));
    AU_TRY(au_job_render(source, (au_sound){r.input.rate, r.input.frames, files.block, &r, read_chunk,
                                            next_relative_pose, write_chunk}));
    if (r.peak > 1)
        au_warn("%s: the peak is %.1f dB over full scale; --gain %.1f avoids clipping", files.output,
                20 * log10f(r.peak), files.gain_db - 0.1 - 20 * log10f(r.peak));
    AU_TRY(au_audio_commit(r.writer));
    au_note("wrote %s", files.output);
    return AU_OK;
}
