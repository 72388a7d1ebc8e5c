/* The job of `auricle convert`: the same listener in another form. */
#include "api/arguments.h"
#include "base/files.h"
#include "base/log.h"
#include "data/transfer.h"
#include "measure/audio_responses.h"
#include "measure/screen.h"
#include "measure/surround.h"

#include <string.h>

typedef enum { SOFA, HESUVI, PIPEWIRE, WAV_FOLDER } output_form;

/* A loudspeaker's direction that was not measured is upsampled, after the equalisation has seen all that were. */
static au_status write_surround(au_arena *arena, const au_convert_job *job, output_form form, const au_hrtf *hrtf) {
    au_directions loudspeakers;
    au_hrtf seven;
    au_upsampling how = {.method = "nearest", .device = job->device};
    AU_TRY(au_loudspeaker_directions(arena, &loudspeakers));
    for (int d = 0; d < loudspeakers.count; d++) {
        if (au_find_direction(hrtf->directions, loudspeakers.at[d]) < 0) how.method = NULL;
    }
    AU_TRY(au_upsample(arena, &how, hrtf, loudspeakers, &seven));
    return (form == HESUVI ? au_write_hesuvi : au_write_pipewire)(job->output, &seven);
}

static au_status choose_form(const char *name, const char *output, output_form *form) {
    if (!name && au_has_suffix(output, ".wav"))
        return au_misuse("%s: say which audio with --to hesuvi, or give a folder to --to wav-folder", output);
    if (!name) name = au_has_suffix(output, "/") ? "wav-folder" : au_has_suffix(output, ".conf") ? "pipewire" : "sofa";
    if (!strcmp(name, "pipewire")) {
        *form = PIPEWIRE;
        return au_check_suffix(output, ".conf", "a filter chain, or a folder for one");
    }
    if (!strcmp(name, "sofa")) {
        *form = SOFA;
        return AU_OK;
    }
    if (!strcmp(name, "wav-folder")) {
        *form = WAV_FOLDER;
        return au_check_suffix(output, "/", "a folder");
    }
    if (strcmp(name, "hesuvi") != 0)
        return au_misuse("the form to write is '%s', expected sofa, hesuvi, pipewire or wav-folder", name);
    *form = HESUVI;
    if (au_has_suffix(output, ".wav")) return AU_OK;
    return au_misuse("%s: expected a name that ends in .wav, which HeSuVi reads", output);
}

au_status au_job_convert(au_arena *arena, const au_convert_job *job, au_hrtf *hrtf) {
    output_form form = SOFA;
    if (job->output) AU_TRY(choose_form(job->form, job->output, &form));
    AU_TRY(au_load_measurements(arena, job->listener, hrtf));
    if (form != SOFA || au_can_be_responses(hrtf)) AU_TRY(au_to_responses(arena, hrtf, hrtf));
    if ((form == SOFA || form == WAV_FOLDER) && !job->listener.as_given) /* for its warnings alone */
        AU_TRY(au_keep_consistent(arena, hrtf, hrtf->directions.count, &(au_hrtf){0}));
    AU_TRY(au_finish(arena, job->finishing, hrtf));
    if (form == SOFA) return au_write_result(job->output, hrtf);
    if (form != WAV_FOLDER) return write_surround(arena, job, form, hrtf);
    AU_TRY(au_write_stereo_folder(job->output, hrtf));
    au_note("wrote a stereo file for each direction to %s", job->output);
    return AU_OK;
}

int au_arrays_read(const char *path, const au_read_options *options, au_hrtf_arrays *result) {
    return au_arrays_read_with(path, options, NULL, result);
}

int au_arrays_read_with(const char *path, const au_read_options *options, const au_recording_options *recording,
                        au_hrtf_arrays *result) {
    AU_SCOPE(scope);
    au_hrtf_source source = {path};
    au_hrtf hrtf;
    *result = (au_hrtf_arrays){0};
    AU_TRY(au_reading_from_options(options, recording, &source.reading));
    AU_TRY(au_load_responses(&scope, source, &hrtf));
    AU_TRY(au_hand_over(&scope, &hrtf, NULL, result));
    if (source.reading.window_ms >= 0) au_arrays_skip_cleaning(result); /* or the next job would gate it again */
    return AU_OK;
}

int au_arrays_finish(const au_hrtf_arrays *hrtf, double sample_rate, int length, int diffuse_field,
                     const char *headphones, au_hrtf_arrays *result) {
    return au_arrays_convert(hrtf, &(au_output_options){sample_rate, length, diffuse_field, headphones}, result);
}

int au_arrays_convert(const au_hrtf_arrays *hrtf, const au_output_options *options, au_hrtf_arrays *result) {
    AU_SCOPE(scope);
    au_convert_job job = {{.arrays = hrtf}};
    au_hrtf finished;
    *result = (au_hrtf_arrays){0};
    AU_TRY(au_finishing_from_options(&scope, options, &job.finishing));
    AU_TRY(au_job_convert(&scope, &job, &finished));
    return au_hand_over(&scope, &finished, hrtf, result);
}

int au_arrays_write_as(const au_hrtf_arrays *hrtf, const char *form, const char *path) {
    AU_SCOPE(scope);
    au_convert_job job = {{.arrays = hrtf, .as_given = true}, .form = form, .output = path, .device = "cpu"};
    return au_job_convert(&scope, &job, &(au_hrtf){0});
}

int au_arrays_write(const au_hrtf_arrays *hrtf, const char *path) {
    AU_SCOPE(scope);
    au_hrtf own;
    AU_TRY(au_hrtf_from_arrays(&scope, hrtf, "the HRTF", &own));
    return au_sofa_write(path, &own);
}
