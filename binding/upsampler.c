/* The model type behind every nn.Upsampler: the stock upsampler, with its network in Python. */
#include "models/upsampler.h"

#include "api/arguments.h"
#include "binding/binding.h"
#include "models/registry.h"

static const au_py_callbacks *python;

static au_py_mode mode_of(const au_model *model) {
    au_tape *tape = model->tape;
    return (au_py_mode){tape, tape->recording, tape->training, tape->observer != NULL, tape->device->is_gpu};
}

static void close_model(void *model) { python->close(model); }

static au_status build(au_model *model) {
    AU_NEW(model->arena, au_upsampler, upsampler, 1);
    model->state = upsampler;
    AU_TRY(au_defer(model->arena, close_model, model));
    return python->build(model, model->type->name);
}

static au_status prepare(au_model *model, bool fresh) {
    au_py_mode before = mode_of(model);
    AU_TRY(au_model_optimise_all(model, fresh));
    AU_TRY(python->prepare(model, &(au_py_mode){model->tape, .is_gpu = before.is_gpu}, fresh));
    au_py_set_mode(model->tape, before.recording, before.training);
    au_tape_clear(model->tape);
    return AU_OK;
}

static au_tensor *forward(au_model *model, au_tensor *const *inputs) {
    au_py_mode mode = mode_of(model);
    for (int i = 0; i < model->tape->count; i++) ((au_node *)model->tape->nodes.items[i])->holders++; /* the caller's */
    au_tensor *result = python->forward(model, &mode, inputs);
    au_py_set_mode(model->tape, mode.recording, mode.training);
    return result;
}

au_status au_py_register(const char *name, const au_key *keys, const char *const *losses,
                         const au_py_callbacks *callbacks) {
    python = callbacks;
    au_model_type type = {.name = name,
                          .keys = keys,
                          .losses = losses,
                          .build = build,
                          .prepare = prepare,
                          .loss = forward,
                          .predict = forward,
                          AU_UPSAMPLER_CALLBACKS};
    return au_register_from(&type, sizeof type, "Python");
}

const char *au_py_setting(const au_model *model, const char *key, double *number) {
    *number = au_config_real(&model->config, key);
    return au_config_text(&model->config, key);
}

void au_py_configure(au_model *model, double rate, int bins, int known, int wanted, const char *layout_key,
                     bool interpolate_residuals, bool reads_itd, bool predicts_itd) {
    au_upsampler *upsampler = model->state;
    *upsampler = (au_upsampler){{rate, bins}, known, wanted, interpolate_residuals, reads_itd, predicts_itd};
    model->layout = au_config_text(&model->config, layout_key);
}

au_tensor *au_py_declare(au_model *model, const char *name, au_shape shape, const au_initialiser *initial,
                         bool is_buffer) {
    au_initialiser own = *initial;
    if (own.kind == AU_GIVEN) {
        own.values = au_clone(model->arena, own.values, (size_t)au_shape_count(shape) * sizeof(float));
        if (!own.values) return NULL;
    }
    return (is_buffer ? au_buffer : au_parameter)(&model->params, shape, own, "%s", name);
}

bool au_py_training_listener(const au_model *model, int index, au_py_listener *listener) {
    const au_upsampler *u = model->state;
    if (index >= model->data.train_count) return false;
    au_magnitudes m = au_magnitudes_view(u->features, model->data.train[index].values);
    *listener = (au_py_listener){model->data.train[index].path,
                                 m.count,
                                 m.directions,
                                 m.magnitude_db,
                                 u->reads_itd || u->predicts_itd ? m.rest : NULL,
                                 au_broadband_level(u->features, m.magnitude_db, 2L * m.count)};
    return true;
}

au_model *au_py_model_of(const au_trained *trained) { return trained->how.model; }
au_tape *au_py_tape_of(const au_model *model) { return model->tape; }
