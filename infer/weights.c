#include "infer/weights.h"

#include "base/files.h"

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

au_status au_model_load(au_arena *arena, const char *path, const char *device, au_model **model) {
    au_store *store = NULL;
    au_config config;
    AU_TRY(au_checkpoint_open(arena, path, &store, &config));
    AU_TRY(au_model_open(arena, config, device, model));
    au_params *params = &(*model)->params;
    const char *prefix = (*model)->type->inference_prefix;
    AU_TRY(au_params_create(params, prefix, NULL));
    for (int i = 0; i < params->tensors.count; i++) {
        au_tensor *tensor = params->tensors.items[i];
        if (au_has_prefix(tensor, prefix)) AU_TRY(au_tensor_load(store, "weights", *model, tensor, tensor->data));
    }
    return AU_OK;
}
