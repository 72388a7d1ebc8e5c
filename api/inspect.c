/* The job of `auricle inspect`: says what a file holds, and what is odd about it. */
#include "api/arguments.h"
#include "base/files.h"
#include "data/transfer.h"
#include "eval/check_up.h"
#include "infer/weights.h"
#include "measure/screen.h"

/* A file whose data cannot be judged has other warnings already. */
static au_status add_contradictions(au_arena *arena, au_hrtf *hrtf, au_directions *suspects) {
    au_list found;
    *suspects = (au_directions){0};
    if (hrtf->samples > AU_MAX_SAMPLES + 2) return AU_OK;
    const char *conflict = NULL;
    if (au_find_contradictions(arena, hrtf, &found, &conflict) != AU_OK)
        return hrtf->warnings.count ? AU_OK : AU_FAILED;
    if (conflict) AU_TRY(au_list_add(arena, &hrtf->warnings, conflict));
    AU_ALLOC(arena, suspects->at, found.count);
    for (int i = 0; i < found.count; i++) {
        const au_contradiction *c = found.items[i];
        suspects->at[suspects->count++] = hrtf->directions.at[c->direction];
        AU_TRY(au_list_add(arena, &hrtf->warnings, au_format(arena, "%s; measure it again", c->reason)));
    }
    return AU_OK;
}

static void add_sweeps(const au_hrtf *hrtf, const au_cleaning *done, cJSON *json) {
    if (!isnan(done->clock_ppm)) cJSON_AddNumberToObject(json, "clock_ppm", round(done->clock_ppm));
    cJSON *sweeps = cJSON_AddArrayToObject(json, "sweeps");
    for (int d = 0; d < hrtf->directions.count; d++) {
        cJSON *sweep = cJSON_CreateObject();
        cJSON_AddNumberToObject(sweep, "azimuth", round(100 * au_azimuth(hrtf->directions.at[d])) / 100);
        cJSON_AddNumberToObject(sweep, "elevation", round(100 * au_elevation(hrtf->directions.at[d])) / 100 + 0.0);
        cJSON_AddNumberToObject(sweep, "snr_db", round(10 * done->snr_db[d]) / 10);
        cJSON_AddItemToArray(sweeps, sweep);
    }
}

static au_status describe_measurements(au_arena *arena, const char *path, au_reading reading, const char *report,
                                       cJSON *json) {
    au_check_up check_up;
    AU_TRY(au_describe_measurements(arena, path, reading, &check_up.recorded, &check_up.cleaned, &check_up.done));
    AU_TRY(add_contradictions(arena, &check_up.cleaned, &check_up.suspects));
    if (report) AU_TRY(au_write_check_up(report, &check_up));
    au_hrtf hrtf = check_up.recorded;
    hrtf.warnings = check_up.cleaned.warnings;
    double lowest = 90;
    double highest = -90;
    for (int d = 0; d < hrtf.directions.count; d++) {
        lowest = fmin(lowest, au_elevation(hrtf.directions.at[d]));
        highest = fmax(highest, au_elevation(hrtf.directions.at[d]));
    }
    cJSON_AddNumberToObject(json, "directions", hrtf.directions.count);
    cJSON_AddNumberToObject(json, "receivers", hrtf.receivers);
    au_hrtf responses = hrtf;
    if (au_can_be_responses(&hrtf)) AU_TRY(au_to_responses(arena, &hrtf, &responses));
    cJSON_AddNumberToObject(json, "samples", responses.frequencies ? 0 : responses.samples);
    cJSON_AddNumberToObject(json, "sample_rate", responses.rate);
    if (hrtf.frequencies) cJSON_AddNumberToObject(json, "frequencies", au_frequency_count(&hrtf));
    cJSON_AddNumberToObject(json, "lowest_elevation", lowest);
    cJSON_AddNumberToObject(json, "highest_elevation", highest);
    cJSON_AddStringToObject(json, "database", hrtf.attributes[AU_DATABASE]);
    cJSON_AddStringToObject(json, "listener", hrtf.attributes[AU_LISTENER]);
    cJSON_AddStringToObject(json, "license", hrtf.attributes[AU_LICENSE]);
    if (check_up.done.summary) cJSON_AddStringToObject(json, "cleaning", check_up.done.summary);
    if (check_up.done.snr_db) add_sweeps(&hrtf, &check_up.done, json);
    cJSON *warnings = cJSON_AddArrayToObject(json, "warnings");
    for (int i = 0; i < hrtf.warnings.count; i++)
        cJSON_AddItemToArray(warnings, cJSON_CreateString(hrtf.warnings.items[i]));
    return AU_OK;
}

static au_status describe_checkpoint(au_arena *arena, const char *path, cJSON *json) {
    au_model *model = NULL;
    bool resumable = false;
    AU_TRY(au_model_peek(arena, path, &model, &resumable));
    cJSON_AddStringToObject(json, "model", model->type->name);
    cJSON_AddNumberToObject(json, "parameters", au_params_count(&model->params, ""));
    cJSON_AddNumberToObject(json, "inference_parameters",
                            au_params_count(&model->params, model->type->inference_prefix));
    cJSON_AddBoolToObject(json, "resumable", resumable);
    return AU_OK;
}

au_status au_job_inspect(au_arena *arena, const char *path, au_reading reading, const char *report, cJSON *json) {
    const char *config = au_format(arena, "%s/config.ini", path);
    AU_NEED(config);
    bool is_model = au_exists(config) || au_has_suffix(path, ".h5") || au_has_suffix(path, ".safetensors");
    if (!is_model) return describe_measurements(arena, path, reading, report, json);
    if (report) return au_misuse("--report goes with measurements; a run has its report.html");
    return describe_checkpoint(arena, path, json);
}

int au_inspect_file(const char *path, const au_read_options *options, char **json) {
    return au_inspect_file_with(path, options, NULL, json);
}

int au_inspect_file_with(const char *path, const au_read_options *options, const au_recording_options *recording,
                         char **json) {
    AU_SCOPE(scope);
    au_reading reading;
    cJSON *fields = au_json_object(&scope);
    *json = NULL;
    AU_NEED(fields);
    AU_TRY(au_reading_from_options(options, recording, &reading));
    AU_TRY(au_job_inspect(&scope, path, reading, NULL, fields));
    return au_hand_over_json(fields, json);
}
