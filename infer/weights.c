#include "infer/weights.h"

#include "base/files.h"
#include "infer/safetensors.h"

au_status au_checkpoint_open(au_arena *arena, const char *path, au_store **store, au_config *config) {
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
    for (long i = 0; i < tensor->count; i++) {
        if (!isfinite(values[i]))
            return au_fail("%s is no longer finite, so the previous checkpoint stays; try a lower learning rate",
                           tensor->name);
    }
    return au_store_put(store, name, tensor->shape.rank, tensor->shape.size, values);
}

/* A checkpoint, or else exported weights. */
typedef struct {
    au_store *store;
    au_safetensors exported;
} source;

static au_status open_source(au_arena *files, au_arena *arena, const char *path, const char *device, source *from,
                             au_model **model) {
    au_config config = {.arena = arena};
    *from = (source){0};
    if (au_has_suffix(path, ".onnx"))
        return au_fail("%s: ONNX graphs are for other runtimes; give Auricle the run, or its .safetensors export",
                       path);
    if (au_has_suffix(path, ".safetensors")) {
        AU_TRY(au_safetensors_open(files, path, &from->exported));
        AU_TRY(au_config_parse(&config, from->exported.config, path));
    } else {
        AU_TRY(au_checkpoint_open(arena, path, &from->store, &config));
    }
    return au_model_open(arena, config, device, model);
}

au_status au_model_peek(au_arena *arena, const char *path, au_model **model, bool *resumable) {
    source from;
    AU_TRY(open_source(arena, arena, path, "cpu", &from, model));
    *resumable = from.store && au_store_count(from.store, "run/progress") > 0;
    return AU_OK;
}

au_status au_model_load(au_arena *arena, const char *path, const char *device, au_model **model) {
    AU_SCOPE(scope);
    source from;
    AU_TRY(open_source(&scope, arena, path, device, &from, model));
    au_params *params = &(*model)->params;
    const char *prefix = (*model)->type->inference_prefix;
    if (au_params_count(params, prefix) * sizeof(float) > au_memory_limit())
        return au_fail("%s: its %.0f parameters do not fit in this machine's memory", path,
                       au_params_count(params, prefix));
    AU_TRY(au_params_create(params, prefix, NULL));
    for (int i = 0; i < params->tensors.count; i++) {
        au_tensor *tensor = params->tensors.items[i];
        const void *values = NULL;
        if (!au_has_prefix(tensor, prefix)) continue;
        AU_TRY(from.store ? au_tensor_load(from.store, "weights", *model, tensor, tensor->data)
                          : au_safetensors_find(&from.exported, tensor->name, tensor->count, &values));
        if (values) au_write((*model)->engine, tensor, values);
    }
    return AU_OK;
}
