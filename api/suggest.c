/* The jobs of `auricle suggest` and `auricle sample`, which draw on what a model knows of listeners. */
#include "api/arguments.h"
#include "base/files.h"
#include "base/log.h"

static au_status find_measured(au_arena *arena, const au_grid *have, au_reading reading, au_directions *directions) {
    const char *path = have->layout;
    if (!path || !(au_is_folder(path) || reading.directions || au_is_sofa(path)))
        return au_directions_from_grid(arena, have, (au_directions){0}, directions);
    au_hrtf hrtf;
    AU_TRY(au_load_measurements(arena, (au_hrtf_source){path, reading}, &hrtf));
    *directions = hrtf.directions;
    return AU_OK;
}

au_status au_job_suggest(au_arena *arena, au_upsampling *how, const au_grid *have, au_reading reading, int count,
                         double *angles) {
    au_directions measured = {0};
    au_directions suggested;
    if (count < 1 || count > AU_MAX_SUGGESTED)
        return au_misuse("the count is %d, expected 1 to %d", count, AU_MAX_SUGGESTED);
    if (how->method) return au_misuse("the method %s cannot suggest directions; the shipped model can", how->method);
    if (have) AU_TRY(find_measured(arena, have, reading, &measured));
    if (measured.count > AU_MAX_ALREADY_MEASURED)
        return au_fail("%s: has %d directions, and with more than %d there is none to suggest",
                       have && have->layout ? have->layout : "the grid", measured.count, AU_MAX_ALREADY_MEASURED);
    AU_TRY(au_upsampling_load(arena, how));
    AU_TRY(au_error_context(au_model_suggest(how->model, arena, measured, count, &suggested),
                            how->path ? how->path : "the shipped model"));
    for (long d = 0; d < count; d++) {
        angles[2 * d] = (double)(lround(au_azimuth(suggested.at[d])) % 360);
        angles[2 * d + 1] = (double)lround(au_elevation(suggested.at[d]));
    }
    return AU_OK;
}

int au_suggest_layout(au_trained *model, const au_grid *have, int count, double *directions) {
    AU_SCOPE(scope);
    AU_TRY(au_check_loaded(model));
    return au_job_suggest(&scope, &model->how, have, AU_USUAL_READING, count, directions);
}

au_status au_job_sample(const char *folder, int count, uint64_t seed) {
    if (count < 1 || count > AU_MAX_SAMPLE_LISTENERS)
        return au_misuse("the count is %d, expected 1 to %d", count, AU_MAX_SAMPLE_LISTENERS);
    AU_TRY(au_check_suffix(folder, "/", "a folder"));
    AU_TRY(au_write_samples(folder, count, seed));
    au_note("wrote %d synthetic listener%s to %s", count, count > 1 ? "s" : "", folder);
    return AU_OK;
}

int au_sample_listeners(const char *folder, int count, int seed) {
    if (seed < 0) return au_misuse("the seed is %d, expected 0 or more", seed);
    return au_job_sample(folder, count, (uint64_t)seed);
}
