/* The restorer's config keys and its entry in the table of models. Defaults are the paper's model E. */
#include "models/restorer/restorer.h"

#include "nn/losses.h"

// clang-format off
static const au_key KEYS[] = {
    AU_CHOICE_KEY("restorer.size", "paper", "smaller|paper|bigger", "4, 5 or 6 pairs of convolutions; smaller also drops the widest dense layer"),
    AU_CHOICE_KEY("restorer.branches", "both", "both|convolutional|dense", "Which autoencoders the output layer reads"),
    AU_CHOICE_KEY("restorer.input", "stereo", "stereo|mono", "Whether each ear's network reads both ears"),
    AU_INT_KEY("restorer.channels", 8, 1, 256, "Channels of the first convolution; each next one has twice as many"),
    AU_INT_KEY("restorer.units", 256, 1, 4096, "The dense layers have 2, 4, 2 and 1 times this many units"),
    AU_REAL_KEY("restorer.dropout", 0.2, 0, 0.95, "Dropout after the inner dense layers"),
    AU_FLAG_KEY("restorer.transposed_norm", true, "Batch norm after the transposed convolutions, as in the paper and not its code"),
    AU_INT_KEY("restorer.direction_order", 0, 0, 16, "Also give the dense branch the direction, as harmonics up to this order; 0 for none"),
    AU_FLAG_KEY("restorer.standard_output", false, "Predict standardised log-magnitudes, not decibels"),
    AU_CHOICE_KEY("loss.name", "smooth_l1", "mse|l1|smooth_l1", "The loss on decibels"),
    AU_INT_KEY("data.sample_rate", 48000, 8000, 192000, "Rate of the features, in Hz; files are resampled to it"),
    AU_INT_KEY("data.bins", 256, 32, 2048, "Frequency bins for each ear"),
    AU_CHOICE_KEY("data.layouts", "both", "first|both", "Train on the paper's first octahedron, or on both"),
    AU_INT_KEY("data.max_samples", 40000, 0, 2e9, "Training pairs to draw; 0 for all"),
    AU_TEXT_KEY("data.tests", "", "Test sets scored at each validation, as NAME=PATH | NAME=PATH", .may_change = true),
    AU_AUGMENTATION_KEYS,
    {0},
};
// clang-format on

static au_status build(au_model *model) {
    const au_config *c = &model->config;
    AU_NEW(model->arena, au_restorer, r, 1);
    model->state = r;
    model->layout = "octahedron";
    int size = au_config_int(c, "restorer.size");
    int order = au_config_int(c, "restorer.direction_order");
    r->features = (au_features){au_config_real(c, "data.sample_rate"), au_config_int(c, "data.bins")};
    r->conv_count = au_config_is(c, "restorer.branches", "dense") ? 0 : 4 + size;
    r->dense_count = au_config_is(c, "restorer.branches", "convolutional") ? 0 : size ? 5 : 4;
    r->code_size = order && r->dense_count ? (order + 1) * (order + 1) : 0;
    r->mono = au_config_is(c, "restorer.input", "mono");
    r->up_norms = au_config_flag(c, "restorer.transposed_norm");
    r->scaled_output = au_config_flag(c, "restorer.standard_output");
    r->dropout = (float)au_config_real(c, "restorer.dropout");
    au_restorer_declare(model);
    return AU_OK;
}

/* The sum of the two ears' losses, so that each network learns as it would alone. */
static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    au_tensor *target = inputs[((const au_restorer *)model->state)->code_size ? 2 : 1];
    au_distance kind = (au_distance)au_config_int(&model->config, "loss.name");
    return au_affine(model->tape, au_distance_loss(model->tape, kind, au_restorer_forward(model, inputs), target), 2,
                     0);
}

static int ports(const au_model *model, int size, au_port *list) {
    const au_restorer *r = model->state;
    int count = 0;
    list[count++] = (au_port){"interpolated_db", AU_SHAPE(size, 2, r->features.bins), {"batch"}};
    if (r->code_size) list[count++] = (au_port){"direction_code", AU_SHAPE(size, r->code_size), {"batch"}};
    list[count] = (au_port){"levels_db", list[0].shape, {"batch"}};
    return count;
}

static au_status describe(au_model *model, cJSON *json) {
    au_describe_features(((const au_restorer *)model->state)->features, json);
    cJSON_AddNumberToObject(json, "crossover_hz", AU_RESTORER_CROSSOVER_HZ);
    return au_describe_layout("input_directions", "octahedron", json);
}

const au_model_type au_restorer_type = {
    .name = "restorer",
    .keys = KEYS,
    .losses = (const char *const[]){"train_loss", NULL},
    .inference_prefix = "",
    .score_name = "val_mse_db2",
    .score_label = "Validation MSE, dB^2, at the listeners' own directions",
    .build = build,
    .load_data = au_restorer_load_data,
    .prepare = au_restorer_prepare,
    .train_step = au_restorer_train_step,
    .loss = loss,
    .validate = au_restorer_validate,
    .baselines = au_restorer_baselines,
    .upsample = au_restorer_upsample,
    .ports = ports,
    .predict = au_restorer_forward,
    .describe = describe,
};
