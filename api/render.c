/* The job of `auricle render`, and its form for a sound that is in memory. */
#include "api/arguments.h"
#include "base/log.h"
#include "data/limits.h"
#include "infer/weights.h"

#include <string.h>

au_status au_check_sound_rate(int rate) {
    if (au_is_sample_rate(rate)) return AU_OK;
    return au_fail("the sample rate is %d Hz, expected %d to %d", rate, AU_MIN_RATE, AU_MAX_RATE);
}

/* A source that lies far from every measurement would be heard at the nearest one. */
static void warn_of_gaps(const au_hrtf *hrtf) {
    enum { STEP_DEGREES = 10, MAX_GAP_DEGREES = 60 };
    double widest = 0;
    int azimuth = 0;
    for (int tried = 0; tried < 360; tried += STEP_DEGREES) {
        au_direction d = au_direction_at(tried, 0);
        double gap = au_angle(d, hrtf->directions.at[au_nearest(hrtf->directions, d)]) / AU_DEGREE;
        azimuth = gap > widest + 1 ? tried : azimuth;
        widest = gap > widest + 1 ? gap : widest;
    }
    if (widest <= MAX_GAP_DEGREES) return;
    au_warn(
        "%s: %s of the sphere is missing: nothing was measured within %.0f° of azimuth %d, so a source there is heard "
        "elsewhere. Fill it in with `auricle upsample` first, and render with the result",
        hrtf->path, widest > 80 ? "half or more" : "much", widest, azimuth);
}

au_status au_load_renderer(au_arena *arena, const au_renderer_source *source, int rate, au_renderer *renderer) {
    if (au_has_listener(source->listener)) {
        AU_SCOPE(scope);
        au_hrtf hrtf;
        AU_TRY(au_load_responses(&scope, source->listener, &hrtf));
        warn_of_gaps(&hrtf);
        return au_open_convolver(arena, &hrtf, rate, renderer);
    }
    if (source->model) return au_model_open_renderer(source->model, arena, renderer);
    au_model *model = NULL;
    if (!strncmp(source->device, "cuda", 4))
        return au_misuse("streams are rendered on one CPU core; leave out --device %s", source->device);
    AU_TRY(au_model_load(arena, source->model_path, strcmp(source->device, "auto") ? source->device : "cpu", &model));
    return au_error_context(au_model_open_renderer(model, arena, renderer), source->model_path);
}

/* A listener's responses are applied at 48 kHz, or at the first multiple of it that holds the sound's band. The poses
 * of a path are then a whole number of samples apart, as they must be to keep in step with the sound. */
au_status au_job_render(const au_renderer_source *source, au_sound sound) {
    enum { WORKING_RATE = 48000 };
    AU_SCOPE(scope);
    au_renderer renderer;
    AU_TRY(au_load_renderer(&scope, source, WORKING_RATE * AU_CEIL_DIV(sound.rate, WORKING_RATE), &renderer));
    return au_render_sound(renderer, sound);
}

typedef struct {
    const float *mono;
    long frames, poses_taken;
    const au_path *source, *listener;
    float *stereo;
} in_memory;

static au_status read_chunk(void *context, long first, long count, float *mono) {
    const in_memory *m = context;
    for (long n = 0; n < count; n++) {
        mono[n] = first + n < m->frames ? m->mono[first + n] : 0;
        if (!isfinite(mono[n])) return au_fail("the sound: sample %ld is not finite", first + n);
    }
    return AU_OK;
}

static au_pose pose_at(const au_path *path, long row) {
    au_pose pose = AU_POSE_AT_REST;
    if (path) memcpy(&pose, path->rows + 7 * AU_MIN(row, path->count - 1), sizeof pose);
    return pose;
}

static au_status next_pose(void *context, au_relative_pose *pose) {
    in_memory *m = context;
    au_pose source = pose_at(m->source, m->poses_taken);
    au_pose listener = pose_at(m->listener, m->poses_taken++);
    const float *to = source.position;
    const float *from = listener.position;
    if (to[0] == from[0] && to[1] == from[1] && to[2] == from[2])
        return au_fail("the source is at the listener, so it has no direction");
    *pose = au_to_head_frame(source, listener);
    return AU_OK;
}

static au_status write_chunk(void *context, long first, long count, float *stereo) {
    memcpy(((const in_memory *)context)->stereo + 2 * first, stereo, 2 * (size_t)count * sizeof(float));
    return AU_OK;
}

static au_status check_path(const au_path *path, const char *name, double seconds) {
    if (path->count < 1) return au_fail("%s: has no poses", name);
    for (long row = 0; row < path->count; row++) {
        const float *v = path->rows + 7 * row;
        if (!(fabsf(sqrtf(v[3] * v[3] + v[4] * v[4] + v[5] * v[5] + v[6] * v[6]) - 1) <= 0.1f &&
              hypotf(hypotf(v[0], v[1]), v[2]) <= AU_FARTHEST_SOURCE))
            return au_fail("%s: row %ld: expected x y z in metres, up to %d, and a unit quaternion qx qy qz qw", name,
                           row, AU_FARTHEST_SOURCE);
    }
    return au_pose_check_length(&(au_pose_reader){.table.path = name, .rows = path->count}, "the sound", seconds,
                                false);
}

int au_arrays_render(au_trained *model, const au_hrtf_arrays *hrtf, const float *mono, long frames, int sample_rate,
                     const au_path *source, const au_path *listener, float *stereo) {
    in_memory m = {mono, frames, 0, source, listener, stereo};
    au_renderer_source renderer = {{.arrays = hrtf}, model ? model->how.model : NULL};
    if (!renderer.model == !hrtf) return au_misuse("give either a model or an HRTF");
    AU_TRY(au_check_sound_rate(sample_rate));
    AU_TRY(check_path(source, "the source's path", (double)frames / sample_rate));
    if (listener) AU_TRY(check_path(listener, "the listener's path", (double)frames / sample_rate));
    return au_job_render(&renderer,
                         (au_sound){sample_rate, frames, AU_DEFAULT_BLOCK, &m, read_chunk, next_pose, write_chunk});
}
