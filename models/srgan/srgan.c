/* The SRGAN's config keys and its entry in the table of models. Defaults are the paper's, for 20 to 1280. */
#include "models/srgan/srgan.h"

#include "eval/lap.h"
#include "sphere/cubed_sphere.h"

// clang-format off
static const au_key KEYS[] = {
    AU_CHOICE_KEY("srgan.input_directions", "20", "5|20|80|320", "Cells of the input grid"),
    AU_CHOICE_KEY("srgan.domain", "magnitude", "magnitude|db", "What the networks read and write"),
    AU_FLAG_KEY("srgan.residual", false, "Learn a correction to an interpolation around the mean listener; needs domain = db"),
    AU_FLAG_KEY("srgan.keep_equalisation", false, "Pass what all the input directions share straight to the output, so that the model serves other laboratories too; only with residual = true"),
    AU_INT_KEY("srgan.mixer_heads", 0, 0, 64, "Heads of a learned interpolation, added to the fixed one; only with residual = true"),
    AU_INT_KEY("srgan.mixer_channels", 16, 1, 512, "Channels of the learned interpolation's network along frequency"),
    AU_CHOICE_KEY("srgan.head_radius", "fitted", "fitted|fixed", "The head behind the ITD: fitted to the input, or of 8.75 cm"),
    AU_INT_KEY("generator.channels", 512, 1, 8192, "Channels of the hidden layers"),
    AU_INT_KEY("generator.blocks", 8, 0, AU_SRGAN_MAX_BLOCKS, "Residual blocks"),
    AU_REAL_KEY("generator.dropout", 0, 0, 0.95, "Dropout on the input and before the upsampling layers"),
    AU_INT_KEY("generator.every", 4, 1, 1000, "Updates of the discriminator for each of the generator"),
    AU_INT_KEY("discriminator.channels", 64, 1, 1024, "Channels of the first layer; they double three times"),
    AU_REAL_KEY("discriminator.learning_rate", 1.5e-6, 0, 10, "Learning rate of the discriminator", .may_change = true),
    AU_REAL_KEY("loss.content_weight", 0.001, 0, 1e6, "Weight of the content loss"),
    AU_REAL_KEY("loss.adversarial_weight", 0.001, 0, 1e6, "Weight of the adversarial loss; at 0 there is no discriminator"),
    AU_REAL_KEY("loss.ild_weight", 1, 0, 1e6, "Weight of ILD beside LSD in the content loss"),
    AU_CHOICE_KEY("loss.ild", "per_bin", "per_bin|broadband", "Take the ILD error of each bin (the paper), or of their mean (its code)"),
    AU_INT_KEY("data.sample_rate", 48000, 8000, 192000, "Rate of the features, in Hz; files are resampled to it"),
    AU_INT_KEY("data.bins", 128, 8, 2048, "Frequency bins for each ear"),
    AU_AUGMENTATION_KEYS,
    {0},
};
// clang-format on

static au_status build(au_model *model) {
    const au_config *c = &model->config;
    AU_NEW(model->arena, au_srgan, s, 1);
    model->state = s;
    s->features = (au_features){au_config_real(c, "data.sample_rate"), au_config_int(c, "data.bins")};
    s->edge = 1 << au_config_int(c, "srgan.input_directions");
    s->inputs = 5 * s->edge * s->edge;
    AU_NEED(model->layout = au_format(model->arena, "cube%d", s->inputs));
    AU_NEED(model->score_label = au_format(model->arena, "Validation LSD, dB, from %s, on the cube", model->layout));
    s->channels = 2 * s->features.bins;
    s->in_decibels = au_config_is(c, "srgan.domain", "db");
    s->residual = au_config_flag(c, "srgan.residual");
    s->adversarial = au_config_real(c, "loss.adversarial_weight") > 0;
    if (s->residual && !s->in_decibels) return au_config_error(c, "srgan.residual", "false unless srgan.domain is db");
    s->keeps_equalisation = s->residual && au_config_flag(c, "srgan.keep_equalisation");
    s->mixer.heads = s->residual ? au_config_int(c, "srgan.mixer_heads") : 0;
    if (s->adversarial) model->update_every = au_config_int(c, "generator.every");
    au_srgan_declare(model, s);
    return AU_OK;
}

static au_status prepare(au_model *model, bool fresh) {
    const au_srgan *s = model->state;
    if (fresh) AU_TRY(au_srgan_calibrate(model));
    AU_TRY(au_srgan_ready(model, AU_MIN(au_config_int(&model->config, "train.batch_size"), model->examples)));
    AU_TRY(au_model_add_optimiser(model, "generator/", au_config_real(&model->config, "optimiser.learning_rate")));
    return s->adversarial ? au_model_add_optimiser(model, "discriminator/",
                                                   au_config_real(&model->config, "discriminator.learning_rate"))
                          : AU_OK;
}

static au_status validate(au_model *model, au_metrics *metrics) {
    au_srgan *s = model->state;
    const au_collection *data = &model->data;
    double total = 0;
    for (int first = 0; first < data->val_count; first += s->capacity) {
        int count = AU_MIN(s->capacity, data->val_count - first);
        for (long i = 0; i < count; i++)
            au_srgan_pick_inputs(s, data->val[first + i].values, s->given + i * s->inputs * s->channels);
        AU_TRY(au_srgan_predict(model, count));
        for (long i = 0; i < count; i++)
            total += au_spectral_distance(data->val[first + i].values, s->wanted + i * au_srgan_cube_size(s),
                                          AU_CUBE_CELLS, s->channels);
    }
    au_add_metric(metrics, model->type->score_name, NULL, total / data->val_count);
    return AU_OK;
}

static int ports(const au_model *model, int size, au_port *list) {
    const au_srgan *s = model->state;
    list[0] = (au_port){"known_db", AU_SHAPE(size, s->inputs, 2, s->features.bins), {"batch"}};
    list[1] = (au_port){"levels_db", AU_SHAPE(size, AU_CUBE_CELLS, 2, s->features.bins), {"batch"}};
    return 1;
}

static au_status describe(au_model *model, cJSON *json) {
    const au_srgan *s = model->state;
    au_describe_features(s->features, json);
    AU_TRY(au_describe_layout("input_directions", model->layout, json));
    return au_describe_layout("output_directions", "cube1280", json);
}

const au_model_type au_srgan_type = {
    .name = "srgan",
    .keys = KEYS,
    .losses = (const char *const[]){"train_lsd_db", "generator_loss", "discriminator_loss", NULL},
    .inference_prefix = "generator/",
    .score_name = "val_lsd_db",
    .score_label = "Validation LSD, dB",
    .build = build,
    .load_data = au_srgan_load_data,
    .prepare = prepare,
    .train_step = au_srgan_train_step,
    .validate = validate,
    .baselines = au_srgan_baselines,
    .upsample = au_srgan_upsample,
    .ports = ports,
    .predict = au_srgan_graph,
    .describe = describe,
};
