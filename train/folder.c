/* The run folder and its text files. */
#include "base/files.h"
#include "base/log.h"
#include "train/run.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>

static const char *const RUN_FILES[] = {"last.h5",       "best.h5",     "summary.json",
                                        "metrics.jsonl", "report.html", "config.ini"};

static bool holds(au_arena *arena, const char *folder, const char *name) {
    const char *path = au_format(arena, "%s/%s", folder, name);
    return !path || au_exists(path);
}

au_status au_run_claim_folder(au_arena *arena, const au_run_options *options, bool *resuming) {
    const char *folder = options->folder;
    AU_TRY(au_make_folders(folder));
    AU_TRY(au_lock_folder(arena, folder));
    *resuming = options->resume && holds(arena, folder, "last.h5");
    if (options->resume && !*resuming && holds(arena, folder, "summary.json"))
        return au_fail("%s: holds a finished run without last.h5, so it cannot be resumed", folder);
    if (options->resume && !*resuming)
        au_note("%s has no checkpoint yet, so the run starts from the beginning", folder);
    for (int i = 0; !options->resume && !options->overwrite && i < AU_COUNT(RUN_FILES); i++) {
        if (holds(arena, folder, RUN_FILES[i]))
            return au_fail("%s: already holds a run (%s); go on with --resume, replace it with --overwrite, or choose "
                           "another --out",
                           folder, RUN_FILES[i]);
    }
    au_remove_unfinished(folder);
    return AU_OK;
}

au_status au_run_empty_folder(const au_run *run) {
    AU_SCOPE(scope);
    for (int i = 0; i < AU_COUNT(RUN_FILES); i++) {
        const char *path = au_format(&scope, "%s/%s", run->folder, RUN_FILES[i]);
        AU_NEED(path);
        if (remove(path) && errno != ENOENT) return au_fail("%s: cannot remove: %s", path, strerror(errno));
    }
    return AU_OK;
}

au_status au_run_write_text(const au_run *run, const char *name, const char *text) {
    AU_SCOPE(scope);
    const char *path = au_format(&scope, "%s/%s", run->folder, name);
    AU_NEED(path && text);
    return au_file_write(path, text, strlen(text));
}

au_status au_run_write_config(const au_run *run) {
    AU_SCOPE(scope);
    return au_run_write_text(run, "config.ini", au_config_write(&scope, &run->model->config, false));
}

au_status au_run_write_history(au_run *run) {
    return au_run_write_text(run, "metrics.jsonl", au_string_text(&run->history));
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
    const char *path = au_format(&scope, "%s/metrics.jsonl", run->folder);
    AU_NEED(path && au_string_text(&note) && au_string_text(&run->history));
    au_note("epoch %d%s", run->epochs_done, note.text);
    FILE *file = fopen(path, "ae");
    bool written = file && fputs(run->history.text + start, file) >= 0;
    written &= file && !fclose(file);
    return written ? AU_OK : au_fail("%s: cannot write: %s", path, strerror(errno));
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
    au_append(&json, "  \"device\": \"%s\",\n  \"threads\": %d,\n", model->engine->device->name, au_threads());
    au_append(&json, "  \"data_seconds\": %.3f,\n", run->data_seconds);
    au_append(&json, "  \"seconds\": %.1f,\n  \"peak_memory_bytes\": %ld\n}\n", run->seconds, usage.ru_maxrss * 1024);
    return au_run_write_text(run, "summary.json", au_string_text(&json));
}
