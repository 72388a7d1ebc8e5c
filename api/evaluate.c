/* The job of `auricle eval`: scores a listener or a sound against a reference, or a folder against a folder. */
#include "api/arguments.h"
#include "base/files.h"
#include "base/log.h"
#include "data/layout.h"
#include "eval/compare.h"
#include "eval/page.h"

#include <string.h>

static au_status compare_pair(au_arena *arena, const au_evaluate_job *job, cJSON *scores) {
    au_string page = {.arena = arena};
    AU_TRY(au_compare(job->comparison, scores, job->report ? &page : NULL));
    return job->report ? au_page_write(&page, job->report) : AU_OK;
}

/* Quoted; and after an apostrophe where a spreadsheet would take it for a formula. */
static void append_name(au_string *csv, const char *name) {
    au_append(csv, "\"%s", strchr("=+-@\t\r", *name) ? "'" : "");
    for (; *name; name++) au_append(csv, "%s%c", *name == '"' ? "\"" : "", *name);
    au_append(csv, "\"");
}

/* The columns are the first listener's numbers. Their means go to `summary`. */
static au_status tabulate(au_string *csv, const cJSON *listeners, cJSON *summary) {
    au_append(csv, "listener");
    for (const cJSON *column = listeners->child->child; column; column = column->next) {
        if (cJSON_IsNumber(column)) {
            au_append(csv, ",%s", column->string);
            cJSON_AddNumberToObject(summary, column->string, 0);
        }
    }
    for (const cJSON *row = listeners->child; row; row = row->next) {
        au_append(csv, "\n");
        append_name(csv, cJSON_GetStringValue(cJSON_GetObjectItem(row, "listener")));
        for (cJSON *mean = summary->child; mean; mean = mean->next) {
            double value = cJSON_GetNumberValue(cJSON_GetObjectItem(row, mean->string));
            au_append(csv, ",%.6g", value);
            cJSON_SetNumberValue(mean, mean->valuedouble + value / cJSON_GetArraySize(listeners));
        }
    }
    au_append(csv, "\n");
    return au_string_text(csv) ? AU_OK : AU_FAILED;
}

/* The standard error of each mean: sqrt(sum of (value - mean)² / (n (n - 1))). One listener gives none. */
static void find_standard_errors(const cJSON *listeners, const cJSON *means, cJSON *errors) {
    double count = cJSON_GetArraySize(listeners);
    if (count < 2) return;
    for (const cJSON *mean = means->child; mean; mean = mean->next) {
        double squares = 0;
        for (const cJSON *row = listeners->child; row; row = row->next)
            squares += pow(cJSON_GetNumberValue(cJSON_GetObjectItem(row, mean->string)) - mean->valuedouble, 2);
        cJSON_AddNumberToObject(errors, mean->string, sqrt(squares / (count * (count - 1))));
    }
}

static au_status score_listeners(au_arena *arena, au_comparison folders, cJSON *listeners) {
    au_list files = {0};
    au_string faults = {.arena = arena};
    AU_TRY(au_find_files(arena, folders.reference, ".sofa", &files));
    if (!files.count) AU_TRY(au_find_files(arena, folders.reference, ".wav", &files));
    if (!files.count) return au_fail("%s: holds no .sofa or .wav files", folders.reference);
    for (int i = 0; i < files.count; i++) {
        au_progress("scoring", i, files.count);
        const char *name = (const char *)files.items[i] + strlen(folders.reference);
        name += strspn(name, "/");
        au_comparison pair = folders;
        pair.reference = files.items[i];
        pair.estimate = au_format(arena, "%s/%s", folders.estimate, name);
        if (folders.excluded && au_is_folder(folders.excluded))
            AU_NEED(pair.excluded = au_format(arena, "%s/%s", folders.excluded, name));
        AU_NEED(pair.estimate);
        cJSON *row = cJSON_CreateObject();
        cJSON_AddItemToArray(listeners, row);
        if (!cJSON_AddStringToObject(row, "listener", au_text_utf8(arena, name, strlen(name))))
            return au_fail("out of memory");
        if (au_compare(pair, row, NULL) != AU_OK) au_append(&faults, "\n  %s", au_last_error());
    }
    au_progress("scoring", files.count, files.count);
    return faults.length ? au_fail("files are paired by name, and these cannot be scored:%s", faults.text) : AU_OK;
}

static au_status compare_folders(au_arena *arena, const au_evaluate_job *job, cJSON *summary) {
    if (job->report) return au_misuse("--report goes with two files");
    cJSON *listeners = cJSON_CreateArray();
    cJSON *errors = au_json_object(arena);
    AU_TRY(au_json_own(arena, listeners));
    AU_NEED(errors);
    AU_TRY(score_listeners(arena, job->comparison, listeners));
    AU_TRY(tabulate(job->csv ? job->csv : &(au_string){.arena = arena}, listeners, summary));
    find_standard_errors(listeners, summary, errors);
    cJSON_AddItemToObject(summary, "standard_errors", cJSON_Duplicate(errors, true));
    cJSON_AddItemToObject(summary, "listeners", cJSON_Duplicate(listeners, true));
    return AU_OK;
}

bool au_compares_folders(const au_comparison *c) {
    return !c->given_reference && au_is_folder(c->reference) && au_is_folder(c->estimate);
}

au_status au_job_evaluate(au_arena *arena, const au_evaluate_job *job, cJSON *scores) {
    const au_comparison *c = &job->comparison;
    if (au_compares_folders(c)) return compare_folders(arena, job, scores);
    if (c->given_reference || (!au_is_folder(c->reference) && !au_is_folder(c->estimate)))
        return compare_pair(arena, job, scores);
    /* A folder of stereo files is one listener's measurements. */
    au_list listeners = {0};
    if (au_is_folder(c->reference)) AU_TRY(au_find_files(arena, c->reference, ".sofa", &listeners));
    if (au_is_folder(c->reference) && !listeners.count && au_is_sofa(c->estimate))
        return compare_pair(arena, job, scores);
    return au_fail("%s is a folder and %s is not; expected two files or two folders",
                   au_is_folder(c->reference) ? c->reference : c->estimate,
                   au_is_folder(c->reference) ? c->estimate : c->reference);
}

/* What is scored is checked, but not cleaned. */
static au_status load_scored(au_arena *arena, const au_hrtf_arrays *arrays, const char *name, au_hrtf *hrtf) {
    return au_load_measurements(arena, (au_hrtf_source){.arrays = arrays, .name = name, .as_given = true}, hrtf);
}

/* A layout's name stands for the measurements that subsampling to it would keep. */
static au_status find_excluded(au_arena *arena, const au_grid *grid, au_directions measured, au_directions *excluded) {
    if (grid->layout && au_is_named_layout(grid->layout))
        return au_layout_picks(arena, grid->layout, measured, excluded, &(int *){NULL});
    return au_directions_from_grid(arena, grid, measured, excluded);
}

int au_arrays_evaluate_with(const au_hrtf_arrays *reference, const au_hrtf_arrays *estimate,
                            const au_evaluate_options *options, char **json) {
    AU_SCOPE(scope);
    au_evaluate_options o = options ? *options : (au_evaluate_options){0};
    au_hrtf truth;
    au_hrtf other;
    au_evaluate_job job = {{.localisation = o.localisation,
                            .tsui = o.tsui,
                            .bayesian = {o.bayesian_repetitions, (uint64_t)o.seed},
                            .given_reference = &truth,
                            .given_estimate = &other}};
    cJSON *scores = au_json_object(&scope);
    *json = NULL;
    AU_NEED(scores);
    if (o.bayesian_repetitions < 0 || o.bayesian_repetitions > AU_MAX_REPETITIONS || o.seed < 0)
        return au_misuse("found %d repetitions with the seed %d, expected 0 to %d and a seed of 0 or more",
                         o.bayesian_repetitions, o.seed, AU_MAX_REPETITIONS);
    AU_TRY(load_scored(&scope, reference, "the reference", &truth));
    AU_TRY(load_scored(&scope, estimate, "the estimate", &other));
    if (o.excluded) AU_TRY(find_excluded(&scope, o.excluded, truth.directions, &job.comparison.given_excluded));
    AU_TRY(au_job_evaluate(&scope, &job, scores));
    return au_hand_over_json(scores, json);
}

int au_arrays_evaluate(const au_hrtf_arrays *reference, const au_hrtf_arrays *estimate, const au_grid *excluded,
                       int localisation, char **json) {
    return au_arrays_evaluate_with(reference, estimate, &(au_evaluate_options){excluded, localisation}, json);
}
