/* The config keys of anygrid, its loss, and its entry in the table of models. */
#include "models/anygrid/v1/anygrid.h"

// clang-format off
static const au_key KEYS[] = {
    AU_INT_KEY("anygrid.units", 64, 1, 4096, "Hidden units of the networks that read the geometry"),
    AU_INT_KEY("anygrid.channels", 32, 1, 1024, "Channels of the convolutions across frequency"),
    AU_INT_KEY("anygrid.layers", 6, 3, AU_ANYGRID_MAX_LAYERS, "Those convolutions; the dilation doubles up to 16"),
    AU_ANYGRID_KEYS,
    {0},
};
// clang-format on

static au_status build(au_model *model) {
    const au_config *c = &model->config;
    AU_NEW(model->arena, au_anygrid_v1, a, 1);
    model->state = a;
    AU_TRY(au_anygrid_features(model, &a->features));
    a->depth = au_config_int(c, "anygrid.layers");
    au_anygrid_v1_declare(model);
    return AU_OK;
}

/* inputs[4] is the estimate that the network corrects, and inputs[5] the measured log-magnitudes. */
static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    au_tensor *magnitude_db = au_add(model->tape, au_anygrid_v1_forward(model, inputs), inputs[4]);
    return au_anygrid_loss(model, ((const au_anygrid_v1 *)model->state)->features, magnitude_db, inputs[5]);
}

static au_status describe(au_model *model, cJSON *json) {
    au_describe_features(((const au_anygrid_v1 *)model->state)->features, json);
    return AU_OK;
}

const au_model_type au_anygrid_v1_type = {
    .name = "anygrid",
    .keys = KEYS,
    .losses = (const char *const[]){"train_loss", NULL},
    .inference_prefix = "",
    .score_name = "val_lsd_db",
    .score_label = "Validation LSD, dB, over four layouts",
    .build = build,
    .load_data = au_anygrid_v1_load_data,
    .prepare = au_anygrid_v1_prepare,
    .train_step = au_anygrid_v1_train_step,
    .loss = loss,
    .validate = au_anygrid_v1_validate,
    .baselines = au_anygrid_v1_baselines,
    .upsample = au_anygrid_v1_upsample,
    .ports = au_anygrid_v1_ports,
    .predict = au_anygrid_v1_forward,
    .describe = describe,
};
