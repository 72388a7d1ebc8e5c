/* Writes a model's weights or its traced graph, with the metadata that another program needs. */
#include "infer/export.h"

#include "base/internal/base64.h"
#include "base/log.h"
#include "infer/free_axes.h"
#include "infer/safetensors.h"
#include "models/internal/callback.h"
#include "nn/internal/graph.h"

#include <string.h>

/* A config may hold a file name in Latin-1 beside text in UTF-8, and both formats want UTF-8. */
static const char *utf8_by_line(au_arena *arena, const char *text) {
    au_string result = {.arena = arena};
    for (size_t length = 0; *text; text += length) {
        length = strcspn(text, "\n");
        length += text[length] == '\n';
        const char *line = au_text_utf8(arena, text, length);
        if (!line) return NULL;
        au_append(&result, "%s", line);
    }
    return au_string_text(&result);
}

static au_status add_pair(au_arena *arena, au_list *metadata, const char *key, const char *value) {
    AU_TRY(au_list_add(arena, metadata, key));
    return au_list_add(arena, metadata, value ? utf8_by_line(arena, value) : NULL);
}

static au_status describe(au_arena *arena, au_model *model, const char *format, au_list *metadata) {
    AU_TRY(add_pair(arena, metadata, "format", format));
    AU_TRY(add_pair(arena, metadata, "version", au_format(arena, "%d", AU_WEIGHTS_VERSION)));
    AU_TRY(add_pair(arena, metadata, "model", model->type->name));
    AU_TRY(add_pair(arena, metadata, "config", au_config_write(arena, &model->config, false)));
    cJSON *features = au_json_object(arena);
    AU_NEED(features);
    if (model->type->describe) AU_TRY(AU_CALL_MODEL(model, describe, features));
    for (const cJSON *item = features->child; item; item = item->next)
        AU_TRY(add_pair(arena, metadata, item->string, au_json_text(arena, item)));
    return AU_OK;
}

/* A graph does not read the buffers named prior/..., but a program needs them to make its inputs. */
static au_status describe_prior(au_arena *arena, au_model *model, au_list *metadata) {
    for (int i = 0; i < model->params.tensors.count; i++) {
        AU_SCOPE(scope);
        const au_tensor *tensor = model->params.tensors.items[i];
        if (!au_has_prefix(tensor, "prior/")) continue;
        au_string json = {.arena = arena};
        AU_NEW(&scope, float, values, tensor->count);
        AU_TRY(au_read(model->tape, tensor, values));
        au_append(&json, "{\"shape\":[");
        for (int axis = 0; axis < tensor->shape.rank; axis++)
            au_append(&json, "%s%d", axis ? "," : "", au_size(tensor, axis));
        au_append(&json, "],\"float32_base64\":\"");
        au_append_base64(&json, values, (size_t)tensor->count * sizeof(float));
        au_append(&json, "\"}");
        AU_TRY(add_pair(arena, metadata, tensor->name, au_string_text(&json)));
    }
    return AU_OK;
}

static void clear_tape(void *tape) { au_tape_clear(tape); }

static au_status write_example(au_model *model, const au_traced_model *traced, const char *path) {
    AU_SCOPE(scope);
    int count = traced->input_count;
    au_tensor *tensors[AU_MAX_PORTS] = {0}; /* the inputs, and then the result */
    au_tensor named[AU_MAX_PORTS];
    au_list list = {0};
    au_list metadata = {0};
    AU_TRY(au_defer(&scope, clear_tape, model->tape));
    AU_TRY(au_model_random_inputs(model, traced->example_ports, count, tensors));
    AU_TRY(au_model_predict(model, tensors, count, &tensors[count]));
    bool is_random = false;
    for (int i = 0; i < model->tape->count; i++)
        is_random |= ((const au_node *)model->tape->nodes.items[i])->always_traced;
    if (is_random) au_warn("%s: the model draws noise, so another runtime will not give this output", path);
    AU_TRY(add_pair(&scope, &metadata, "format", "Auricle example"));
    AU_TRY(add_pair(&scope, &metadata, "version", "1"));
    for (int i = 0; i <= count; i++) {
        named[i] = (au_tensor){tensors[i]->shape, tensors[i]->count, tensors[i]->data, .name = traced->ports[i].name};
        AU_TRY(au_list_add(&scope, &list, &named[i]));
    }
    return au_safetensors_write(path, model->tape, &list, &metadata);
}

static au_status write_graph(au_model *model, au_traced_model *traced, const char *path) {
    AU_SCOPE(scope);
    au_list metadata = {0};
    AU_TRY(describe(&scope, model, "Auricle ONNX graph", &metadata));
    AU_TRY(describe_prior(&scope, model, &metadata));
    return au_graph_write(&traced->graph, path, traced->ports, traced->input_count, &metadata);
}

static au_status write_weights(au_model *model, const char *path) {
    AU_SCOPE(scope);
    au_list metadata = {0};
    au_list weights = {0};
    AU_TRY(describe(&scope, model, AU_WEIGHTS_FORMAT, &metadata));
    for (int i = 0; i < model->params.tensors.count; i++) {
        const au_tensor *tensor = model->params.tensors.items[i];
        if (au_has_prefix(tensor, model->type->inference_prefix)) AU_TRY(au_list_add(&scope, &weights, tensor));
    }
    return au_safetensors_write(path, model->tape, &weights, &metadata);
}

au_status au_export(au_model *model, const char *path, const char *example) {
    AU_SCOPE(scope);
    bool as_graph = au_has_suffix(path, ".onnx");
    if (!as_graph && !au_has_suffix(path, ".safetensors"))
        return au_misuse("%s: expected a name that ends in .onnx or .safetensors", path);
    au_traced_model traced = {0};
    if (as_graph || example) AU_TRY(au_trace_model(&scope, model, &traced));
    AU_TRY(as_graph ? write_graph(model, &traced, path) : write_weights(model, path));
    au_note("wrote %s", path);
    return example ? write_example(model, &traced, example) : AU_OK;
}
