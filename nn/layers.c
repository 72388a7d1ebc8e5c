/* Declares named parameters and layers, and gives them their initial values. */
#define AU_NO_CALL_SITES
#include "nn/layers.h"

#include "base/text.h"
#include "nn/internal/describe.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum { LONGEST_NAME = 128 };

#define FORMAT_NAME(name, format)                \
    char name[LONGEST_NAME];                     \
    va_list args;                                \
    va_start(args, format);                      \
    vsnprintf(name, sizeof(name), format, args); \
    va_end(args)

static au_tensor *declare(au_params *params, au_shape shape, au_initialiser initial, bool is_buffer, const char *name) {
    au_arena *arena = &params->engine->arena;
    au_tensor tensor = {.shape = shape,
                        .count = au_shape_count(shape),
                        .requires_grad = !is_buffer,
                        .name = au_format(arena, "%s", name),
                        .is_buffer = is_buffer};
    if (params->failed) return NULL; /* the first message stays */
    if (tensor.count < 0) {
        au_string found = {.arena = arena};
        au_append_shape(&found, shape);
        if (au_string_text(&found))
            au_set_error("%s: found %s, expected sizes of 1 or more that fit in memory", name, found.text);
    }
    params->failed |= tensor.count < 0 || !tensor.name ||
                      au_list_add(arena, &params->initials, au_clone(arena, &initial, sizeof initial)) != AU_OK ||
                      au_list_add(arena, &params->tensors, au_clone(arena, &tensor, sizeof tensor)) != AU_OK;
    return params->failed ? NULL : params->tensors.items[params->tensors.count - 1];
}

au_tensor *au_parameter(au_params *params, au_shape shape, au_initialiser initial, const char *format, ...) {
    FORMAT_NAME(name, format);
    return declare(params, shape, initial, false, name);
}

au_tensor *au_buffer(au_params *params, au_shape shape, au_initialiser initial, const char *format, ...) {
    FORMAT_NAME(name, format);
    return declare(params, shape, initial, true, name);
}

bool au_has_prefix(const au_tensor *tensor, const char *prefix) {
    return !strncmp(tensor->name, prefix, strlen(prefix));
}

void au_write(au_engine *engine, au_tensor *tensor, const float *values) {
    AU_RUN(engine->device, upload, tensor->data, values, (size_t)tensor->count * sizeof(float));
    (tensor->base ? tensor->base : tensor)->version++;
}

/* Each tensor has its own stream, so its values do not depend on what else the network holds. */
static au_status initialise(au_engine *engine, au_tensor *tensor, const au_initialiser *initial, uint64_t seed) {
    AU_SCOPE(scope);
    if (initial->kind == AU_CONSTANT) {
        AU_RUN(engine->device, fill, tensor->count, initial->size, tensor->data);
    } else if (initial->kind == AU_GIVEN) {
        au_write(engine, tensor, initial->values);
    } else {
        AU_NEW(&scope, float, values, tensor->count);
        au_rng rng = au_rng_for(seed, tensor->name, 0);
        if (initial->kind == AU_NORMAL) au_rng_normals(&rng, values, tensor->count, initial->size);
        if (initial->kind == AU_UNIFORM) {
            for (long i = 0; i < tensor->count; i++)
                values[i] = (float)au_rng_uniform(&rng, -initial->size, initial->size);
        }
        au_write(engine, tensor, values);
    }
    return au_device_status(engine->device);
}

au_status au_params_create(au_params *params, const char *prefix, const uint64_t *seed) {
    AU_NEED(!params->failed);
    for (int i = 0; i < params->tensors.count; i++) {
        au_tensor *tensor = params->tensors.items[i];
        if (!au_has_prefix(tensor, prefix)) continue;
        if (!tensor->data) AU_NEED(tensor->data = au_pool_alloc(params->engine, (size_t)tensor->count * sizeof(float)));
        if (seed) AU_TRY(initialise(params->engine, tensor, params->initials.items[i], *seed));
    }
    return AU_OK;
}

double au_params_count(const au_params *params, const char *prefix) {
    double count = 0;
    for (int i = 0; i < params->tensors.count; i++) {
        const au_tensor *tensor = params->tensors.items[i];
        if (!tensor->is_buffer && au_has_prefix(tensor, prefix)) count += (double)tensor->count;
    }
    return count;
}

static au_layer declare_layer(au_params *params, au_shape weights, au_shape biases, double fan_in,
                              au_init_scheme scheme, const char *name) {
    au_initialiser zero = {AU_CONSTANT};
    au_initialiser uniform = {AU_UNIFORM, (float)sqrt(1 / fan_in)};
    au_initialiser normal = {AU_NORMAL, (float)sqrt(2 / fan_in)};
    au_layer layer = {au_parameter(params, weights,
                                   scheme == AU_KAIMING  ? normal
                                   : scheme == AU_FAN_IN ? uniform
                                                         : zero,
                                   "%s/weight", name)};
    if (au_shape_count(biases) > 0)
        layer.bias = au_parameter(params, biases, scheme == AU_FAN_IN ? uniform : zero, "%s/bias", name);
    return layer;
}

au_layer au_layer_new(au_params *params, au_shape shape, int biases, au_init_scheme scheme, const char *format, ...) {
    FORMAT_NAME(name, format);
    return declare_layer(params, shape, AU_SHAPE(biases), (double)au_shape_count(shape) / shape.size[0], scheme, name);
}

au_layer au_cube_layer_new(au_params *params, int in, int out, bool bias, au_init_scheme scheme, const char *format,
                           ...) {
    FORMAT_NAME(name, format);
    return declare_layer(params, AU_SHAPE(2, out, 3, 3, in), AU_SHAPE(2, bias ? out : 0), 9.0 * in, scheme, name);
}

au_layer au_linear_new(au_params *params, int in, int out, const char *format, ...) {
    FORMAT_NAME(name, format);
    return declare_layer(params, AU_SHAPE(out, in), AU_SHAPE(out), in, AU_FAN_IN, name);
}

au_tensor *au_linear_layer(au_tape *tape, au_layer layer, au_tensor *x) {
    return au_linear(tape, x, layer.weight, layer.bias);
}

au_layer au_layer_norm_new(au_params *params, int channels, const char *format, ...) {
    FORMAT_NAME(name, format);
    au_layer layer;
    layer.weight = au_parameter(params, AU_SHAPE(channels), (au_initialiser){AU_CONSTANT, 1}, "%s/weight", name);
    layer.bias = au_parameter(params, AU_SHAPE(channels), (au_initialiser){AU_CONSTANT, 0}, "%s/bias", name);
    return layer;
}

static au_recurrent_layer declare_recurrent(au_params *params, int in, int units, int gates, const char *name) {
    au_initialiser uniform = {AU_UNIFORM, 1 / sqrtf((float)units)};
    au_recurrent_layer layer;
    layer.weight_ih = au_parameter(params, AU_SHAPE(gates * units, in), uniform, "%s/weight_ih", name);
    layer.weight_hh = au_parameter(params, AU_SHAPE(gates * units, units), uniform, "%s/weight_hh", name);
    layer.bias_ih = au_parameter(params, AU_SHAPE(gates * units), uniform, "%s/bias_ih", name);
    layer.bias_hh = au_parameter(params, AU_SHAPE(gates * units), uniform, "%s/bias_hh", name);
    return layer;
}

au_recurrent_layer au_lstm_new(au_params *params, int in, int units, const char *format, ...) {
    FORMAT_NAME(name, format);
    return declare_recurrent(params, in, units, AU_LSTM_GATES, name);
}

au_recurrent_layer au_gru_new(au_params *params, int in, int units, const char *format, ...) {
    FORMAT_NAME(name, format);
    return declare_recurrent(params, in, units, AU_GRU_GATES, name);
}

au_norm_layer au_norm_layer_new(au_params *params, int channels, const char *format, ...) {
    FORMAT_NAME(name, format);
    float *running = au_alloc(&params->engine->arena, 2 * (size_t)channels, sizeof(float));
    params->failed |= !running;
    if (running) {
        for (int c = 0; c < channels; c++) running[channels + c] = 1;
    }
    au_norm_layer layer;
    layer.scale = au_parameter(params, AU_SHAPE(channels), (au_initialiser){AU_CONSTANT, 1}, "%s/scale", name);
    layer.shift = au_parameter(params, AU_SHAPE(channels), (au_initialiser){AU_CONSTANT, 0}, "%s/shift", name);
    layer.running =
        au_buffer(params, AU_SHAPE(2, channels), (au_initialiser){AU_GIVEN, .values = running}, "%s/running", name);
    return layer;
}
