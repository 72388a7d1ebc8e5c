/* What surrounds each call into a model. */
#include "models/internal/callback.h"

#include <stdio.h>

static _Thread_local const au_callback *running;

void au_callback_begin(au_callback *callback) {
    callback->error_mark = au_error_mark();
    callback->outer = running;
    running = callback;
    if (callback->model) callback->model->tape->error_mark = callback->error_mark;
}

au_status au_model_checked(const au_model *model, au_status status) {
    AU_TRY(au_config_status(&model->config));
    AU_TRY(au_tape_status(model->tape));
    return status;
}

au_status au_callback_end(const au_callback *callback, au_status status) {
    running = callback->outer;
    if (status != AU_OK && !au_error_since(callback->error_mark))
        status = au_fail("the %s's %s failed, and gave no reason; return au_fail(\"...\") to give one",
                         callback->type->name, callback->name);
    if (!callback->model) return status;
    status = au_model_checked(callback->model, status);
    if (status != AU_OK && !running) au_tape_clear(callback->model->tape);
    return status;
}

static au_status list_ports(const au_model *model, int size, au_port *ports, int *input_count) {
    au_port listed[4 * AU_MAX_PORTS] = {0}; /* with room for a model that lists too many */
    *input_count = model->type->ports(model, size, listed);
    if (*input_count < 1 || *input_count >= AU_MAX_PORTS)
        return au_fail("the %s's ports has %d inputs, expected 1 to %d", model->type->name, *input_count,
                       AU_MAX_PORTS - 1);
    for (int i = 0; i <= *input_count; i++) {
        ports[i] = listed[i];
        if (!ports[i].name || au_shape_count(ports[i].shape) < 1)
            return au_fail("the %s's port %d needs a name, and sizes of 1 or more", model->type->name, i);
    }
    return AU_OK;
}

au_status au_model_ports(const au_model *model, int size, au_port *ports, int *input_count) {
    if (!model->type->ports)
        return au_fail("the %s has no ports and predict, so it has no graph; export it as .safetensors",
                       model->type->name);
    return AU_AS_CALLBACK(model->type, model, "ports", list_ports(model, size, ports, input_count));
}

static au_status predict(au_model *model, au_tensor *const *inputs, au_tensor **prediction) {
    *prediction = model->type->predict(model, inputs);
    if (*prediction || au_error_since(model->tape->error_mark)) return *prediction ? AU_OK : AU_FAILED;
    return au_fail("the %s's predict returned NULL, though no op had failed", model->type->name);
}

au_status au_model_predict(au_model *model, au_tensor *const *inputs, int count, au_tensor **prediction) {
    au_tensor *padded[AU_MAX_PORTS] = {0};
    AU_TRY(au_tape_status(model->tape));
    for (int i = 0; i < count; i++) padded[i] = inputs[i];
    return AU_AS_CALLBACK(model->type, model, "predict", predict(model, padded, prediction));
}

bool au_describe_crash(char *text, size_t size) {
    if (!running) return false;
    const au_model *model = running->model;
    bool tape_failed = model && au_tape_status(model->tape) != AU_OK;
    const char *cause =
        tape_failed ? "A failed op gives NULL, and this one had failed: "
        : model && !model->state
            ? "Its build has not set model->state"
            : "A layer that build has not declared is NULL, and so is an input that the callback does not get";
    snprintf(text, size, "the %s's %s used a null pointer. %s%s", running->type->name, running->name, cause,
             tape_failed ? au_last_error() : "");
    return true;
}
