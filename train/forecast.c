/* Warns once that a run will take hours, and names the shipped config that is quicker. */
#include "base/files.h"
#include "base/log.h"
#include "train/run.h"

#include <string.h>

static const double MIN_TIMED_SECONDS = 3;
static const double LONG_RUN_SECONDS = 3600;

/* The shipped config that ends in _fast.ini and has the run's model, unless the run's config has that name. */
static const char *find_faster_config(au_arena *arena, const au_run *run) {
    au_list files = {0};
    if (au_shipped_configs(arena, &files) != AU_OK) return NULL;
    for (int i = 0; i < files.count; i++) {
        if (!au_has_suffix(files.items[i], "_fast.ini")) continue;
        au_config config = {.arena = arena};
        const au_setting *name =
            au_config_read(&config, files.items[i]) == AU_OK ? au_config_find(&config, "model.name") : NULL;
        bool is_in_use = run->config_path && !strcmp(au_base_name(run->config_path), au_base_name(files.items[i]));
        if (name && !strcmp(name->value, run->model->type->name) && !is_in_use) return au_base_name(files.items[i]);
    }
    return NULL;
}

/* The first update is not timed, since it also finds its memory. */
void au_run_forecast(const au_run *run, au_forecast *forecast, long done, long total) {
    double now = au_now();
    if (forecast->since == 0) *forecast = (au_forecast){now, done};
    if (forecast->told || now - forecast->since < MIN_TIMED_SECONDS) return;
    double left = (now - forecast->since) / (double)(done - forecast->done) * (double)(total - done);
    if (left < LONG_RUN_SECONDS) return;
    AU_SCOPE(scope);
    const char *faster = find_faster_config(&scope, run);
    const char *advice =
        faster ? au_format(&scope, "--config %s is much faster", faster) : "--set train.epochs=N makes it shorter";
    au_note("at this rate the run takes another %.1f hours; %s. Ctrl-C stops it, and --resume goes on", left / 3600,
            advice ? advice : "");
    forecast->told = true;
}
