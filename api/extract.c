/* The job of `auricle extract`. */
#include "infer/extract.h"
#include "api/arguments.h"
#include "base/files.h"
#include "base/log.h"

au_status au_job_extract(au_arena *arena, const au_extract_job *job, au_hrtf *result) {
    au_hrtf reference = {0};
    au_extraction how = {.raw = job->raw, .reach = job->reach_degrees * AU_DEGREE};
    if (au_has_listener(job->reference)) {
        if (job->raw)
            au_note("the result is not equalised, so the reference gives only its directions, rate and length");
        AU_TRY(au_load_responses(arena, job->reference, &reference));
        how.reference = &reference;
    }
    how.grid = reference.directions;
    if (job->grid || !how.reference) {
        const au_grid *grid = job->grid ? job->grid : &(au_grid){"cube320"};
        AU_TRY(au_directions_from_grid(arena, grid, reference.directions, &how.grid));
    }
    const char *best = au_format(arena, "%s/best.h5", job->source);
    AU_NEED(best);
    if (au_is_folder(job->source) && !au_exists(best)) {
        AU_TRY(au_extract_from_recordings(arena, job->source, how, result));
    } else {
        au_renderer renderer;
        au_renderer_source model = {.model_path = job->source, .device = job->device};
        AU_TRY(au_load_renderer(arena, &model, 0, &renderer));
        AU_TRY(au_extract_from_renderer(arena, renderer, how, result));
    }
    AU_TRY(au_hrtf_record(arena, result, "magnitudes extracted from binaural audio"));
    return au_write_result(job->output, result);
}

int au_arrays_extract(const char *source, const au_extract_options *options, au_hrtf_arrays *result) {
    AU_SCOPE(scope);
    au_extract_options o = options ? *options : (au_extract_options){0};
    double reach = o.reach_degrees != 0 ? o.reach_degrees : AU_DEFAULT_REACH_DEGREES;
    au_extract_job job = {source, "cpu", o.grid, {.arrays = o.reference, .name = "the reference"}, o.raw, reach};
    au_hrtf hrtf;
    *result = (au_hrtf_arrays){0};
    if (!(reach >= AU_MIN_REACH_DEGREES && reach <= 180))
        return au_misuse("the reach is %g degrees, expected %g to 180", reach, AU_MIN_REACH_DEGREES);
    AU_TRY(au_job_extract(&scope, &job, &hrtf));
    return au_hand_over(&scope, &hrtf, NULL, result);
}
