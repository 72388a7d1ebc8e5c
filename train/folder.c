/* The run folder and its text files. */
#include "base/files.h"
#include "base/internal/inputs.h"
#include "base/internal/ownership.h"
#include "base/log.h"
#include "eval/page.h"
#include "infer/weights.h"
#include "train/run.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum { LAST, BEST, CONFIG, SUMMARY, METRICS, REPORT, EVENTS, RUN_FILES };

/* Other trainers use the same names, so a file is known by what it holds. */
static const struct {
    const char *name;
    const char *signatures[4];
    const char *released_signatures[4]; /* where a release wrote others */
} FILES[RUN_FILES] = {
    [LAST] = {"last.h5", {AU_CHECKPOINT_FORMAT}},
    [BEST] = {"best.h5", {AU_CHECKPOINT_FORMAT}},
    [CONFIG] = {"config.ini", {"[model]\nname = ", "\ncheckpoint_seconds = ", "\nplateau_factor = "}},
    [SUMMARY] = {"summary.json", {"{\n  \"model\": \"", "\n  \"baselines\": {", "\n  \"train_listeners\": "}},
    [METRICS] = {"metrics.jsonl", {"{\"epoch\": "}},
    [REPORT] = {"report.html",
                {AU_PAGE_SIGNATURE, "<title>" AU_REPORT_TITLE},
                {"<html lang='en'><meta charset='utf-8'>", "<h2>Training</h2>"}},
    [EVENTS] = {"events.out.tfevents.auricle", {AU_EVENTS_SIGNATURE}},
};

static au_status find_paths(au_arena *arena, const char *folder, const char *paths[RUN_FILES]) {
    for (int i = 0; i < RUN_FILES; i++) AU_NEED(paths[i] = au_format(arena, "%s/%s", folder, FILES[i].name));
    return AU_OK;
}

static bool is_ours(const char *const *paths, int file) {
    /* Any trainer's log may look like ours, so it counts only beside a run's config or checkpoint. */
    if (file == METRICS && !au_exists(paths[CONFIG]) && !au_exists(paths[LAST]))
        return au_may_replace(paths[file], NULL);
    /* A config that has a comment has been edited. */
    if (file == CONFIG && !au_may_replace(paths[file], NULL) && au_may_replace(paths[file], AU_SIGNATURES("# ")))
        return false;
    const char *const *released = FILES[file].released_signatures;
    return au_may_replace(paths[file], FILES[file].signatures) || (*released && au_may_replace(paths[file], released));
}

/* A resumed run reads last.h5, which says more exactly what is wrong with it, and can do without config.ini. */
static au_status check_ownership(const char *const *paths, bool resuming) {
    for (int i = 0; i < RUN_FILES; i++) {
        if (is_ours(paths, i) || (resuming && (i == LAST || i == CONFIG))) continue;
        return au_fail("%s: is not as a run of Auricle wrote it, and this run would replace it; move it, or "
                       "choose another --out",
                       paths[i]);
    }
    return AU_OK;
}

au_status au_run_claim_folder(au_arena *arena, const au_run_options *options, bool *resuming) {
    const char *folder = options->folder;
    const char *paths[RUN_FILES];
    AU_TRY(find_paths(arena, folder, paths));
    *resuming = options->resume && au_exists(paths[LAST]);
    AU_TRY(au_make_folders(folder));
    AU_TRY(check_ownership(paths, *resuming));
    AU_TRY(au_lock_folder(arena, folder));
    *resuming = options->resume && au_exists(paths[LAST]); /* the lock's last holder may have written it */
    if (options->resume && !*resuming && au_exists(paths[SUMMARY]))
        return au_fail("%s: holds a finished run without last.h5, so it cannot be resumed", folder);
    if (options->resume && !*resuming)
        au_note("%s has no checkpoint yet, so the run starts from the beginning", folder);
    if (!options->resume && !options->overwrite) {
        for (int i = 0; i < RUN_FILES; i++) {
            if (au_exists(paths[i]))
                return au_fail(
                    "%s: already holds a run (%s); go on with --resume, replace it with --overwrite, or choose "
                    "another --out",
                    folder, FILES[i].name);
        }
    }
    au_remove_unfinished(folder);
    return AU_OK;
}

static au_status write_text(const char *path, const char *text) {
    AU_NEED(path && text);
    return au_file_write(path, text, strlen(text));
}

static au_status refuse_input(const char *path) {
    return au_fail("%s: is an input of this command too, and the run would replace it; choose another --out", path);
}

/* Nothing goes unless all may. config.ini stays, to be replaced in one step. */
static au_status remove_earlier_run(const char *const *paths) {
    AU_TRY(check_ownership(paths, false));
    for (int i = 0; i < RUN_FILES; i++) {
        if (i != CONFIG && au_check_not_input(paths[i]) != AU_OK) return refuse_input(paths[i]);
    }
    for (int i = 0; i < RUN_FILES; i++) {
        if (i != CONFIG && unlink(paths[i]) && errno != ENOENT)
            return au_fail("%s: cannot remove: %s", paths[i], strerror(errno));
    }
    return AU_OK;
}

/* The run's own config.ini may be what --config named. It is then never rewritten, and seldom needs to be. */
au_status au_run_begin_files(au_run *run, bool resuming) {
    AU_SCOPE(scope);
    const char *paths[RUN_FILES];
    const char *config = au_config_write(&scope, &run->model->config, false);
    AU_NEED(config);
    AU_TRY(find_paths(&scope, run->folder, paths));
    bool keeps_config = au_check_not_input(paths[CONFIG]) != AU_OK || !is_ours(paths, CONFIG);
    bool differs = keeps_config && !au_may_replace(paths[CONFIG], AU_SIGNATURES(config));
    if (differs && !resuming) return refuse_input(paths[CONFIG]);
    if (differs)
        au_warn("%s: is left as it is, so only the checkpoints hold all of this run's settings", paths[CONFIG]);
    if (resuming) {
        au_release_input(paths[LAST]);
        au_release_input(paths[BEST]);
    } else {
        AU_TRY(remove_earlier_run(paths));
    }
    if (!keeps_config) AU_TRY(write_text(paths[CONFIG], config));
    AU_TRY(write_text(paths[METRICS], au_string_text(&run->history)));
    au_string events = {.arena = &scope};
    au_append_opening_events(&events, run);
    au_append_epoch_events(&events, run, run->history.text);
    AU_NEED(!events.failed);
    return au_file_write(paths[EVENTS], events.text, events.length);
}

static au_status append_to_file(const au_run *run, int which, const char *bytes, size_t size) {
    AU_SCOPE(scope);
    const char *path = au_format(&scope, "%s/%s", run->folder, FILES[which].name);
    AU_NEED(path);
    FILE *file = fopen(path, "ae");
    bool written = file && fwrite(bytes, 1, size, file) == size;
    written &= file && !fclose(file);
    return written ? AU_OK : au_fail("%s: cannot write: %s", path, strerror(errno));
}

au_status au_run_log_epoch(au_run *run, const au_metrics *metrics) {
    AU_SCOPE(scope);
    au_string note = {.arena = &scope};
    size_t start = run->history.length;
    au_append(&run->history, "{\"epoch\": %d", run->epochs_done);
    for (int i = 0; i < metrics->count; i++) {
        au_append(&run->history, ", \"%s\": %.9g", metrics->at[i].name, metrics->at[i].value);
        au_append(&note, "  %s %.4g", metrics->at[i].name, metrics->at[i].value);
    }
    au_append(&run->history, ", \"seconds\": %.2f}\n", run->seconds);
    AU_NEED(au_string_text(&note) && au_string_text(&run->history));
    au_note("epoch %d%s", run->epochs_done, note.text);
    const char *line = run->history.text + start;
    AU_TRY(append_to_file(run, METRICS, line, strlen(line)));
    au_string events = {.arena = &scope};
    au_append_epoch_events(&events, run, line);
    AU_NEED(!events.failed);
    return append_to_file(run, EVENTS, events.text, events.length);
}

static au_status append_field(au_string *json, const char *name, const char *text) {
    const char *valid = au_text_utf8(json->arena, text, strlen(text));
    cJSON *item = valid ? cJSON_CreateString(valid) : NULL;
    AU_TRY(au_json_own(json->arena, item));
    const char *quoted = au_json_text(json->arena, item);
    AU_NEED(quoted);
    au_append(json, "  \"%s\": %s,\n", name, quoted);
    return AU_OK;
}

au_status au_run_write_summary(const au_run *run) {
    AU_SCOPE(scope);
    const au_model *model = run->model;
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    au_string json = {.arena = &scope};
    au_append(&json, "{\n  \"model\": \"%s\",\n  \"%s\": %.9g,\n  \"baselines\": {", model->type->name,
              model->score_name, run->schedule.best_score);
    for (int i = 0; i < run->baselines.count; i++)
        au_append(&json, "%s\n    \"%s\": %.9g", i ? "," : "", run->baselines.at[i].name, run->baselines.at[i].value);
    au_append(&json, "\n  },\n  \"best_epoch\": %d,\n  \"epochs\": %d,\n", run->schedule.best_epoch, run->epochs_done);
    au_append(&json, "  \"parameters\": %.0f,\n", au_params_count(&model->params, ""));
    au_append(&json, "  \"train_listeners\": %d,\n  \"val_listeners\": %d,\n", model->data.train_count,
              model->data.val_count);
    AU_TRY(append_field(&json, "data", run->origin.kind));
    AU_TRY(append_field(&json, "data_description", run->origin.description));
    if (run->origin.fetch_command) AU_TRY(append_field(&json, "fetch_command", run->origin.fetch_command));
    au_append(&json, "  \"device\": \"%s\",\n  \"threads\": %d,\n", model->engine->device->name, au_threads());
    au_append(&json, "  \"data_seconds\": %.3f,\n", run->data_seconds);
    au_append(&json, "  \"seconds\": %.1f,\n  \"peak_memory_bytes\": %ld\n}\n", run->seconds, usage.ru_maxrss * 1024);
    return write_text(au_format(&scope, "%s/%s", run->folder, FILES[SUMMARY].name), au_string_text(&json));
}
