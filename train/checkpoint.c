/* Saving and restoring a run. docs/formats.md describes the files. */
#include "base/files.h"
#include "base/log.h"
#include "infer/weights.h"
#include "models/internal/callback.h"
#include "train/run.h"

#include <cjson/cJSON.h>
#include <stdlib.h>
#include <string.h>

au_status au_run_keep_best(au_run *run) {
    au_model *model = run->model;
    const au_list *tensors = &model->params.tensors;
    if (!run->best) AU_ALLOC(model->arena, run->best, tensors->count);
    for (int i = 0; i < tensors->count; i++) {
        const au_tensor *tensor = tensors->items[i];
        if (!run->best[i]) AU_ALLOC(model->arena, run->best[i], tensor->count);
        float *average = run->ema.averages ? run->ema.averages[i] : NULL;
        AU_TRY(au_read(model->tape, &(au_tensor){.count = tensor->count, .data = average ? average : tensor->data},
                       run->best[i]));
    }
    run->best_unsaved = true;
    return AU_OK;
}

static au_status begin_checkpoint(au_arena *arena, const au_run *run, const char *name, au_store **store) {
    const char *path = au_format(arena, "%s/%s", run->folder, name);
    AU_NEED(path);
    AU_TRY(au_store_create(arena, path, AU_CHECKPOINT_FORMAT, AU_CHECKPOINT_VERSION, store));
    double rate = au_stock_feature_rate(run->model);
    if (rate > 0) AU_TRY(au_store_put_text(*store, AU_FEATURE_RATE, au_format(arena, "%.17g", rate)));
    return au_store_put_text(*store, "config", au_config_write(arena, &run->model->config, false));
}

au_status au_run_try_checkpoint(const au_run *run) {
    AU_SCOPE(scope);
    const au_model *model = run->model;
    const char *spoiled = NULL;
    AU_TRY(au_find_non_finite(model, &spoiled));
    if (spoiled)
        return au_fail("%s is not finite before the first update, so no checkpoint could hold it; see how the %s's "
                       "build or prepare fills it",
                       spoiled, model->type->name);
    au_store *store = NULL;
    AU_TRY(begin_checkpoint(&scope, run, "never_committed.h5", &store));
    for (int i = 0; i < model->params.tensors.count; i++) {
        const char *name = ((const au_tensor *)model->params.tensors.items[i])->name;
        if (au_store_put(store, au_format(&scope, "weights/%s", name), 1, (int[]){1}, (float[]){0}) != AU_OK)
            return au_fail("a checkpoint cannot hold the tensor '%s': %s", name, au_last_error());
    }
    return AU_OK;
}

au_status au_run_save_best(au_run *run) {
    AU_SCOPE(scope);
    if (!run->best_unsaved) return AU_OK;
    run->best_unsaved = false;
    au_store *store = NULL;
    AU_TRY(begin_checkpoint(&scope, run, "best.h5", &store));
    for (int i = 0; i < run->model->params.tensors.count; i++) {
        const au_tensor *tensor = run->model->params.tensors.items[i];
        AU_TRY(au_store_put(store, au_format(&scope, "weights/%s", tensor->name), tensor->shape.rank,
                            tensor->shape.size, run->best[i]));
    }
    return au_store_commit(store);
}

static char *describe_progress(au_arena *arena, const au_run *run) {
    const au_schedule *s = &run->schedule;
    const au_model *model = run->model;
    au_string json = {.arena = arena};
    au_append(&json, "{\"epochs_done\": %d, \"position\": %d, \"updates\": %ld, \"seconds\": %.3f, ", run->epochs_done,
              run->position, run->updates, run->seconds);
    au_append(&json, "\"best_score\": %.17g, \"best_epoch\": %d, \"stale_epochs\": %d, \"cuts\": %d, ", s->best_score,
              s->best_epoch, s->stale_epochs, s->cuts);
    for (int i = 0; i < AU_MAX(model->optimiser_count, AU_MAX_OPTIMISERS); i++)
        au_append(&json, "%s%ld", i ? ", " : "\"optimiser_steps\": [", model->optimisers[i].steps);
    for (int i = 0; i < AU_MAX_METRICS; i++)
        au_append(&json, "%s%.17g", i ? ", " : "], \"loss_weights\": [", model->loss_weights[i]);
    au_append(&json, "]}");
    return au_string_text(&json);
}

static char *describe_data(au_arena *arena, const au_collection *data) {
    return au_format(arena, "%d training and %d validation files with fingerprint %016llx", data->train_count,
                     data->val_count, (unsigned long long)data->fingerprint);
}

/* A line for each listener: its set, its hash, and its file's name. */
static char *list_files(au_arena *arena, const au_collection *data) {
    au_string text = {.arena = arena};
    if (data->train) {
        for (int i = 0; i < data->train_count + data->val_count; i++)
            au_append(&text, "%c%016llx %s\n", i < data->train_count ? 't' : 'v',
                      (unsigned long long)data->train[i].hash, au_base_name(data->train[i].path));
    }
    return au_string_text(&text);
}

/* Names the first listener of `these` that `those` lack. */
static bool name_stranger(au_string *message, const char *these, const char *those, const char *fate) {
    enum { KEY = 17 };
    for (const char *line = these, *end = NULL; (end = strchr(line, '\n')) && end - line > KEY; line = end + 1) {
        if (memmem(those, strlen(those), line, KEY)) continue;
        au_append(message, ";%.*s %s the %s set", (int)(end - line - KEY), line + KEY, fate,
                  *line == 't' ? "training" : "validation");
        return true;
    }
    return false;
}

static au_status compare_data(au_store *store, const au_collection *data, const char *path) {
    AU_SCOPE(scope);
    char *before = NULL;
    char *now = describe_data(&scope, data);
    char *old_files = "";
    char *new_files = list_files(&scope, data);
    AU_NEED(now && new_files);
    AU_TRY(au_store_get_text(store, &scope, "run/data", &before));
    if (!strcmp(before, now)) return AU_OK;
    au_string detail = {.arena = &scope};
    if (au_store_count(store, "run/files") > 0) AU_TRY(au_store_get_text(store, &scope, "run/files", &old_files));
    bool lost = name_stranger(&detail, old_files, new_files, "has changed, or left");
    if (*old_files && !name_stranger(&detail, new_files, old_files, "is new to") && !lost)
        au_append(&detail, "; the same files are in another order");
    AU_NEED(au_string_text(&detail));
    return au_fail("%s: cannot resume: the data was %s, and is now %s%s", path, before, now, detail.text);
}

static const au_tensor LOSS_SUMS = {.shape = {1, {AU_MAX_METRICS}}, .count = AU_MAX_METRICS, .name = "loss_sums"};

/* best.h5 goes first. If the process dies between the two, the resumed run finds that epoch again. */
au_status au_run_save(au_run *run) {
    AU_SCOPE(scope);
    AU_TRY(au_run_save_best(run));
    au_model *model = run->model;
    au_store *store = NULL;
    AU_TRY(begin_checkpoint(&scope, run, "last.h5", &store));
    AU_TRY(au_store_put_text(store, "run/progress", describe_progress(&scope, run)));
    AU_TRY(au_store_put_text(store, "run/data", describe_data(&scope, &model->data)));
    AU_TRY(au_store_put_text(store, "run/data_origin", run->origin.kind));
    AU_TRY(au_store_put_text(store, "run/files", list_files(&scope, &model->data)));
    AU_TRY(au_store_put_text(store, "run/metrics", au_string_text(&run->history)));
    AU_TRY(au_tensor_save(store, "run", model, &LOSS_SUMS, model->loss_sums));
    for (int i = 0; i < model->params.tensors.count; i++) {
        const au_tensor *tensor = model->params.tensors.items[i];
        AU_TRY(au_tensor_save(store, "weights", model, tensor, tensor->data));
        if (run->ema.averages && run->ema.averages[i])
            AU_TRY(au_tensor_save(store, AU_AVERAGES_GROUP, model, tensor, run->ema.averages[i]));
        if (!tensor->mean) continue;
        AU_TRY(au_tensor_save(store, "adam_mean", model, tensor, tensor->mean));
        AU_TRY(au_tensor_save(store, "adam_square", model, tensor, tensor->square));
    }
    return au_store_commit(store);
}

static au_status compare_configs(const au_config *now, const au_config *before, const char *path) {
    for (int i = 0; i < now->settings.count; i++) {
        const au_setting *new = now->settings.items[i];
        const au_setting *old = au_config_find(before, new->name);
        if (new->key->may_change || !old) continue;
        if (new->key->type == AU_KEY_TEXT ? !strcmp(new->value, old->value) : new->number == old->number) continue;
        return au_fail("%s: cannot resume: %s was %s, and is now %s (%s)", path, new->name, old->value, new->value,
                       new->origin);
    }
    return AU_OK;
}

/* A shipped config may have gained a key since the run began. A checkpoint that does not open is reported later. */
au_status au_run_recall_options(au_run_options *options) {
    AU_SCOPE(scope);
    au_store *store = NULL;
    au_config before;
    const char *path = au_format(&scope, "%s/last.h5", options->folder);
    AU_NEED(path);
    if (!options->resume || !au_exists(path) || au_checkpoint_open(&scope, path, &store, &before) != AU_OK ||
        au_model_resolve(&before, &(const au_model_type *){NULL}) != AU_OK)
        return AU_OK;
    char *origin = "given";
    if (au_store_count(store, "run/data_origin") > 0)
        AU_TRY(au_store_get_text(store, &scope, "run/data_origin", &origin));
    if (!options->data.count && !strcmp(origin, "given"))
        return au_misuse("%s: this run began with --data; give the same to resume it", options->folder);
    for (int i = 0; i < options->config.settings.count; i++) {
        const au_setting *now = options->config.settings.items[i];
        const au_setting *old = au_config_find(&before, now->name);
        bool is_new_key = old && strncmp(old->origin, path, strlen(path)) != 0;
        if (!is_new_key || now->key->may_change || *now->origin == '-' || !strcmp(now->value, old->value)) continue;
        au_note("%s stays %s, since the run began before there was such a key", now->name, old->value);
        AU_TRY(au_config_set(&options->config, now->name, au_format(options->config.arena, "%s", old->value)));
    }
    return AU_OK;
}

au_status au_run_restore_weights(au_run *run, const char *path) {
    AU_SCOPE(scope);
    au_model *model = run->model;
    au_store *store = NULL;
    au_config before;
    AU_TRY(au_checkpoint_open(&scope, path, &store, &before));
    AU_TRY(au_model_resolve(&before, &(const au_model_type *){NULL}));
    AU_TRY(compare_configs(&model->config, &before, path));
    AU_TRY(compare_data(store, &model->data, path));
    AU_TRY(au_checkpoint_matches(store, path, model));
    for (int i = 0; i < model->params.tensors.count; i++) {
        au_tensor *tensor = model->params.tensors.items[i];
        AU_TRY(au_tensor_load(store, "weights", model, tensor, tensor->data));
    }
    return AU_OK;
}

static double number(const cJSON *object, const char *name, int index) {
    const cJSON *item = cJSON_GetObjectItem(object, name);
    if (cJSON_IsArray(item)) item = cJSON_GetArrayItem(item, index);
    return cJSON_IsNumber(item) ? item->valuedouble : 0;
}

static au_status parse_progress(au_run *run, const char *text, const char *path) {
    cJSON *json = cJSON_Parse(text);
    if (!json) return au_fail("%s: damaged: run/progress is not JSON", path);
    run->epochs_done = (int)number(json, "epochs_done", 0);
    run->position = (int)number(json, "position", 0);
    run->updates = (long)number(json, "updates", 0);
    run->seconds = number(json, "seconds", 0);
    run->schedule.best_score = number(json, "best_score", 0);
    run->schedule.best_epoch = (int)number(json, "best_epoch", 0);
    run->schedule.stale_epochs = (int)number(json, "stale_epochs", 0);
    run->schedule.cuts = (int)number(json, "cuts", 0);
    for (int i = 0; i < run->model->optimiser_count; i++)
        run->model->optimisers[i].steps = (long)number(json, "optimiser_steps", i);
    for (int i = 0; i < AU_MAX_METRICS; i++) run->model->loss_weights[i] = number(json, "loss_weights", i);
    cJSON_Delete(json);
    return AU_OK;
}

au_status au_run_restore_progress(au_run *run, const char *path) {
    AU_SCOPE(scope);
    au_model *model = run->model;
    au_store *store = NULL;
    char *text = NULL;
    AU_TRY(au_checkpoint_open(&scope, path, &store, &(au_config){0}));
    AU_TRY(au_store_get_text(store, &scope, "run/progress", &text));
    AU_TRY(parse_progress(run, text, path));
    AU_TRY(au_store_get_text(store, &scope, "run/metrics", &text));
    au_append(&run->history, "%s", text);
    AU_TRY(au_tensor_load(store, "run", model, &LOSS_SUMS, model->loss_sums));
    for (int i = 0; i < model->params.tensors.count; i++) {
        au_tensor *tensor = model->params.tensors.items[i];
        if (run->ema.averages && run->ema.averages[i])
            AU_TRY(au_tensor_load(store, AU_AVERAGES_GROUP, model, tensor, run->ema.averages[i]));
        if (!tensor->mean) continue;
        AU_TRY(au_tensor_load(store, "adam_mean", model, tensor, tensor->mean));
        AU_TRY(au_tensor_load(store, "adam_square", model, tensor, tensor->square));
    }
    return AU_OK;
}
