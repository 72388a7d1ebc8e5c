/* Reading a model's tensors from a checkpoint or from exported weights. */
#include "infer/weights.h"

#include "base/files.h"
#include "base/internal/inputs.h"
#include "base/log.h"
#include "infer/safetensors.h"
#include "models/internal/callback.h"

#include <string.h>

au_status au_record_model_input(const char *path) {
    AU_SCOPE(scope);
    if (!au_is_folder(path)) return au_record_input(path);
    const char *best = au_format(&scope, "%s/best.h5", path);
    const char *last = au_format(&scope, "%s/last.h5", path);
    AU_NEED(best && last);
    AU_TRY(au_record_input(best));
    return au_record_input(last);
}

au_status au_checkpoint_open(au_arena *arena, const char *path, au_store **store, au_config *config) {
    AU_TRY(au_record_model_input(path));
    if (au_is_folder(path)) AU_NEED(path = au_format(arena, "%s/best.h5", path));
    AU_TRY(au_store_open(arena, path, AU_CHECKPOINT_FORMAT, AU_CHECKPOINT_VERSION, store));
    char *text = NULL;
    AU_TRY(au_store_get_text(*store, arena, "config", &text));
    *config = (au_config){.arena = arena};
    return au_config_parse(config, text, path);
}

au_status au_tensor_load(au_store *store, const char *group, au_model *model, const au_tensor *tensor, float *memory) {
    AU_SCOPE(scope);
    AU_NEW(&scope, float, values, tensor->count);
    AU_TRY(au_store_get(store, au_format(&scope, "%s/%s", group, tensor->name), tensor->count, values));
    AU_RUN(model->engine->device, upload, memory, values, (size_t)tensor->count * sizeof(float));
    return au_device_status(model->engine->device);
}

au_status au_tensor_save(au_store *store, const char *group, au_model *model, const au_tensor *tensor,
                         const float *memory) {
    AU_SCOPE(scope);
    AU_NEW(&scope, float, values, tensor->count);
    AU_TRY(au_read(model->tape, &(au_tensor){.count = tensor->count, .data = (float *)memory}, values));
    const char *name = au_format(&scope, "%s/%s", group, tensor->name);
    AU_NEED(name);
    for (long i = 0; i < tensor->count; i++) {
        if (!isfinite(values[i])) return au_fail("%s is no longer finite, so the previous checkpoint stays", name);
    }
    return au_store_put(store, name, tensor->shape.rank, tensor->shape.size, values);
}

/* A checkpoint, or else exported weights. */
typedef struct {
    const char *path;
    au_config config; /* unresolved */
    au_store *store;
    au_safetensors exported;
} source;

/* Another program may have saved the tensors again in another order. The model knows theirs. */
static au_status verify(const au_safetensors *file) {
    AU_SCOPE(scope);
    au_config config = {.arena = &scope};
    au_model *model = NULL;
    au_list names = {0};
    if (au_safetensors_verify(file, NULL) == AU_OK) return AU_OK;
    bool opens = au_config_parse(&config, file->config, file->path) == AU_OK &&
                 au_model_open(&scope, config, "cpu", &model) == AU_OK;
    if (opens) {
        for (int i = 0; i < model->params.tensors.count; i++)
            AU_TRY(au_list_add(&scope, &names, ((const au_tensor *)model->params.tensors.items[i])->name));
    }
    return au_safetensors_verify(file, &names);
}

/* `files` may be freed once the tensors are read; the config belongs to `arena`. */
static au_status open_source(au_arena *files, au_arena *arena, const char *path, source *from) {
    *from = (source){path, {.arena = arena}};
    if (au_has_suffix(path, ".onnx"))
        return au_fail("%s: ONNX graphs are for other runtimes; give Auricle the run, or its .safetensors export",
                       path);
    if (!au_has_suffix(path, ".safetensors")) return au_checkpoint_open(arena, path, &from->store, &from->config);
    AU_TRY(au_safetensors_open(files, path, &from->exported));
    AU_TRY(verify(&from->exported));
    return au_config_parse(&from->config, from->exported.config, path);
}

static bool group_holds(const source *from, const char *group, const au_tensor *tensor) {
    AU_SCOPE(scope);
    const char *name = au_format(&scope, "%s/%s", group, tensor->name);
    return name && au_store_has_shape(from->store, name, tensor->shape.rank, tensor->shape.size);
}

static bool holds(const source *from, const au_tensor *tensor) {
    return from->store ? group_holds(from, "weights", tensor)
                       : au_safetensors_has(&from->exported, tensor->name, tensor->shape);
}

/* A moving average stands for its weights. */
static au_status load_tensor(const source *from, au_model *model, au_tensor *tensor) {
    if (from->store) {
        const char *group = group_holds(from, AU_AVERAGES_GROUP, tensor) ? AU_AVERAGES_GROUP : "weights";
        AU_TRY(au_tensor_load(from->store, group, model, tensor, tensor->data));
    } else {
        const void *values = NULL;
        AU_TRY(au_safetensors_find(&from->exported, tensor->name, tensor->count, &values));
        au_write(model->engine, tensor, values);
    }
    return AU_OK;
}

static au_status list_tensors(au_arena *arena, const source *from, au_list *names) {
    if (from->store) return au_store_list(from->store, arena, "weights", names);
    for (const cJSON *item = from->exported.header->child; item; item = item->next) {
        if (strcmp(item->string, "__metadata__") != 0) AU_TRY(au_list_add(arena, names, item->string));
    }
    return AU_OK;
}

/* HDF5 reads "/a//b" as "a/b". */
static bool same_path(const char *a, const char *b) {
    for (;;) {
        a += strspn(a, "/");
        b += strspn(b, "/");
        size_t length = strcspn(a, "/");
        if (length != strcspn(b, "/") || strncmp(a, b, length) != 0) return false;
        if (!length) return true;
        a += length;
        b += length;
    }
}

static bool declares(const au_model *model, const char *name) {
    for (int i = 0; i < model->params.tensors.count; i++) {
        if (same_path(((const au_tensor *)model->params.tensors.items[i])->name, name)) return true;
    }
    return false;
}

static au_status compare_rates(const source *from, const au_model *model) {
    AU_SCOPE(scope);
    char *text = NULL;
    double stored = 0;
    double rate = au_stock_feature_rate(model);
    if (!from->store)
        text = cJSON_GetStringValue(
            cJSON_GetObjectItem(cJSON_GetObjectItem(from->exported.header, "__metadata__"), AU_FEATURE_RATE));
    else if (au_store_count(from->store, AU_FEATURE_RATE) > 0)
        AU_TRY(au_store_get_text(from->store, &scope, AU_FEATURE_RATE, &text));
    if (rate == 0 || !text || !au_parse_number(text, &stored) || fabs(stored - rate) < 1e-3) return AU_OK;
    return au_fail("%s: was trained on features at %g Hz, and the %s's build now asks for %g", from->path, stored,
                   model->type->name, rate);
}

/* A file holds no code, so a plug-in may have been edited since. Only the tensors under `prefix` count. */
static au_status compare_networks(const source *from, const au_model *model, const char *prefix) {
    static const char REMEDY[] = "Use the code that it was trained with, or start a new run with train.init_from";
    AU_SCOPE(scope);
    au_list stored = {0};
    AU_TRY(list_tensors(&scope, from, &stored));
    for (int i = 0; i < model->params.tensors.count; i++) {
        const au_tensor *tensor = model->params.tensors.items[i];
        if (au_has_prefix(tensor, prefix) && !holds(from, tensor))
            return au_fail(
                "%s: has no %s of the shape that the %s declares, so it is incomplete or of another network. %s",
                from->path, tensor->name, model->type->name, REMEDY);
    }
    for (int i = 0; i < stored.count; i++) {
        const char *name = stored.items[i];
        if (!strncmp(name, prefix, strlen(prefix)) && !declares(model, name))
            return au_fail("%s: holds %s, which the %s does not declare, so it is of another network. %s", from->path,
                           name, model->type->name, REMEDY);
    }
    return compare_rates(from, model);
}

au_status au_checkpoint_matches(au_store *store, const char *path, const au_model *model) {
    return compare_networks(&(source){path, .store = store}, model, "");
}

au_status au_model_peek(au_arena *arena, const char *path, au_model **model, bool *resumable) {
    source from;
    AU_TRY(open_source(arena, arena, path, &from));
    au_store *store = from.store;
    if (au_is_folder(path)) { /* it stands for best.h5, but a run resumes from last.h5 */
        const char *last = au_format(arena, "%s/last.h5", path);
        AU_NEED(last);
        if (au_exists(last)) AU_TRY(au_checkpoint_open(arena, last, &store, &(au_config){0}));
    }
    *resumable = store && au_store_count(store, "run/progress") > 0;
    return au_model_open(arena, from.config, "cpu", model);
}

au_status au_model_load(au_arena *arena, const char *path, const char *device, au_model **model) {
    AU_SCOPE(scope);
    source from;
    AU_TRY(open_source(&scope, arena, path, &from));
    AU_TRY(au_model_open(arena, from.config, device, model));
    au_params *params = &(*model)->params;
    const char *prefix = (*model)->type->inference_prefix;
    if (au_params_count(params, prefix) * sizeof(float) > au_memory_limit())
        return au_fail("%s: its %.0f parameters do not fit in this machine's memory", path,
                       au_params_count(params, prefix));
    AU_TRY(compare_networks(&from, *model, prefix));
    AU_TRY(au_params_create(params, prefix, NULL));
    for (int i = 0; i < params->tensors.count; i++) {
        au_tensor *tensor = params->tensors.items[i];
        if (au_has_prefix(tensor, prefix)) AU_TRY(load_tensor(&from, *model, tensor));
    }
    return AU_OK;
}

/* Whether the two configs' bins lie at the same frequencies. */
static bool same_frequencies(const au_config *resolved, const au_config *donor) {
    static const char *const keys[] = {"data.sample_rate", "data.bins"};
    bool same = true;
    for (int i = 0; i < AU_COUNT(keys); i++) {
        const au_setting *ours = au_config_find(resolved, keys[i]);
        const au_setting *theirs = au_config_find(donor, keys[i]);
        double number = 0;
        if (ours && theirs) same &= au_parse_number(theirs->value, &number) && number == ours->number;
    }
    return same;
}

au_status au_model_warm_start(au_model *model, const char *path) {
    AU_SCOPE(scope);
    source from;
    if (!au_exists(path) && !strchr(path, '/')) {
        const char *relative = au_format(&scope, "share/auricle/weights/%s", path);
        const char *shipped = relative ? au_installed_path(&scope, relative) : NULL;
        if (shipped && au_exists(shipped)) path = shipped;
    }
    AU_TRY(open_source(&scope, &scope, path, &from));
    bool takes_statistics = same_frequencies(&model->config, &from.config);
    au_string fresh = {.arena = &scope};
    int layers = 0;
    for (int i = 0; i < model->params.tensors.count; i++) {
        au_tensor *tensor = model->params.tensors.items[i];
        /* A buffer other than a batch norm's describes the data bin by bin. */
        bool fits =
            holds(&from, tensor) && (takes_statistics || !tensor->is_buffer || au_has_suffix(tensor->name, "/running"));
        if (!fits) {
            au_append(&fresh, "%s%s", fresh.length ? ", " : "", tensor->name);
            continue;
        }
        AU_TRY(load_tensor(&from, model, tensor));
        AU_TRY(au_list_add(model->arena, &model->inherited, tensor));
        layers += tensor->shape.rank > 1 && !tensor->is_buffer;
    }
    if (!layers) return au_fail("%s: none of its layers has the name and shape of one in this model", path);
    au_note("starting from %s, which has %d weight tensors that fit this model", path, layers);
    if (fresh.length) au_warn("%s: has nothing that fits these tensors, which start afresh: %s", path, fresh.text);
    return AU_OK;
}
