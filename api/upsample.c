/* The job of `auricle upsample`. */
#include "api/arguments.h"
#include "base/log.h"
#include "data/sofa_raw.h"
#include "infer/upsampling_page.h"

#include <string.h>

/* Of the output's rate to the input's. */
static double rate_ratio(const au_upsample_job *job, const au_hrtf *sparse) {
    return job->finishing.rate > 0 && !sparse->frequencies ? job->finishing.rate / sparse->rate : 1;
}

static au_status trim_for_players(au_arena *arena, const au_upsample_job *job, int count, au_hrtf *sparse) {
    double values = 2.0 * count * sparse->samples * fmax(rate_ratio(job, sparse), 1);
    if (sparse->frequencies || values <= AU_MAX_PLAYABLE_VALUES) return AU_OK;
    int length = au_sounding_length(sparse);
    if (length >= sparse->samples) return AU_OK;
    au_note("%s: trimmed from %d to the %d samples that hold its sound, so that players can load the result",
            sparse->path, sparse->samples, length);
    return au_set_length(arena, length, sparse);
}

/* Refuses before the work what could not be written after it. */
static au_status check_output(const au_upsample_job *job, int count, const au_hrtf *sparse) {
    au_hrtf form = *sparse;
    form.samples = job->finishing.length ? job->finishing.length : (int)ceil(form.samples * rate_ratio(job, sparse));
    return au_sofa_check_output(job->output, &form, count);
}

au_status au_job_upsample(au_arena *arena, au_upsampling *how, const au_upsample_job *job, au_hrtf *dense) {
    au_hrtf sparse;
    au_directions wanted;
    AU_TRY(au_load_measurements(arena, job->sparse, &sparse));
    AU_TRY(au_directions_from_grid(arena, &job->grid, sparse.directions, &wanted));
    if (job->trim) AU_TRY(trim_for_players(arena, job, wanted.count, &sparse));
    if (job->output) AU_TRY(check_output(job, wanted.count, &sparse));
    AU_TRY(au_upsample(arena, how, &sparse, wanted, dense));
    AU_TRY(au_finish(arena, job->finishing, dense));
    AU_TRY(au_write_result(job->output, dense));
    if (how->expected_lsd) au_note_expected_error(how, wanted);
    return job->report ? au_write_upsampling_page(job->report, how, job->finishing, &sparse, dense) : AU_OK;
}

int au_upsample_file(au_trained *model, const char *input, const char *grid, const char *output) {
    AU_SCOPE(scope);
    au_upsample_job job = {{input, AU_USUAL_READING}, {grid ? grid : AU_DEFAULT_GRID}, .trim = true, .output = output};
    AU_TRY(au_check_loaded(model));
    AU_TRY(au_guard_job(&scope, model, output));
    return au_job_upsample(&scope, &model->how, &job, &(au_hrtf){0});
}

int au_arrays_upsample_with(au_trained *model, const au_hrtf_arrays *sparse, const au_grid *grid,
                            const au_output_options *options, au_hrtf_arrays *result) {
    AU_SCOPE(scope);
    au_upsample_job job = {
        {.arrays = sparse}, grid ? *grid : (au_grid){AU_DEFAULT_GRID}, .trim = options && options->trim};
    au_hrtf dense;
    *result = (au_hrtf_arrays){0};
    AU_TRY(au_check_loaded(model));
    AU_TRY(au_finishing_from_options(&scope, options, &job.finishing));
    AU_TRY(au_job_upsample(&scope, &model->how, &job, &dense));
    AU_TRY(au_hand_over(&scope, &dense, sparse, result));
    result->expected_lsd = model->how.expected_lsd;
    return AU_OK;
}

int au_arrays_upsample(au_trained *model, const au_hrtf_arrays *sparse, const au_grid *grid, au_hrtf_arrays *result) {
    return au_arrays_upsample_with(model, sparse, grid, NULL, result);
}

int au_upsample_arrays(au_trained *model, double sample_rate, int samples, const au_responses *known,
                       const au_responses *wanted) {
    AU_SCOPE(scope);
    au_hrtf_arrays given = {known->count, samples, sample_rate, known->directions, known->responses, known->delays};
    au_upsample_job job = {{.arrays = &given, .name = "known", .as_given = true},
                           {.count = wanted->count, .directions = wanted->directions}};
    au_hrtf dense;
    AU_TRY(au_check_loaded(model));
    if (!wanted->responses) return au_fail("wanted: has no room for the responses");
    AU_TRY(au_job_upsample(&scope, &model->how, &job, &dense));
    for (int i = 0; i < 2 * wanted->count; i++) {
        if (wanted->delays)
            wanted->delays[i] = dense.delays[i];
        else if (dense.delays[i] != dense.delays[0])
            return au_fail("wanted: the responses have no room for their delays; give it an array for them");
    }
    memcpy(wanted->responses, dense.responses, 2 * (size_t)wanted->count * (size_t)samples * sizeof(float));
    return AU_OK;
}
