/* The HRTF field's config keys, and its entry in the table of models. */
#include "models/field/field.h"

#include "nn/losses.h"

// clang-format off
static const au_key KEYS[] = {
    AU_INT_KEY("field.width", 2048, 1, 16384, "Units in each hidden layer"),
    AU_INT_KEY("field.depth", 2, 1, AU_SIREN_MAX_LAYERS, "Hidden layers"),
    AU_INT_KEY("field.latent", 32, 1, 4096, "Size of a listener's latent vector"),
    AU_REAL_KEY("field.frequency", 30, 0.1, 1000, "Factor inside the sines"),
    AU_REAL_KEY("field.latent_rate", 1, 0, 1e6, "Size of the gradient step that finds the latent vector"),
    AU_INT_KEY("field.known", 80, 1, 100000, "Random directions of a training listener from which its latent vector is found"),
    AU_INT_KEY("field.points", 256, 1, 100000, "Random directions at which its loss is then taken"),
    AU_FLAG_KEY("field.interpolate_residuals", false, "Add what the field misses at the known directions, interpolated by a Gaussian process"),
    AU_TEXT_KEY("field.layout", "cube80", "The known directions in validation"),
    AU_INT_KEY("data.sample_rate", 48000, 8000, 192000, "Rate of the features, in Hz; files are resampled to it"),
    AU_INT_KEY("data.bins", 128, 8, 2048, "Frequency bins for each ear"),
    AU_AUGMENTATION_KEYS,
    {0},
};
// clang-format on

static au_status build(au_model *model) {
    const au_config *c = &model->config;
    AU_NEW(model->arena, au_siren, s, 1);
    model->state = s;
    model->layout = au_config_text(c, "field.layout");
    s->upsampler.features = (au_features){au_config_real(c, "data.sample_rate"), au_config_int(c, "data.bins")};
    s->upsampler.known = au_config_int(c, "field.known");
    s->upsampler.wanted = au_config_int(c, "field.points");
    s->upsampler.interpolate_residuals = au_config_flag(c, "field.interpolate_residuals");
    s->depth = au_config_int(c, "field.depth");
    s->frequency = (float)au_config_real(c, "field.frequency");
    s->latent_rate = (float)au_config_real(c, "field.latent_rate");
    au_siren_declare(model);
    return AU_OK;
}

/* The network predicts what differs from the mean spectrum, over all listeners and directions. */
static au_status prepare(au_model *model, bool fresh) {
    AU_SCOPE(scope);
    const au_siren *s = model->state;
    long width = 2L * s->upsampler.features.bins;
    AU_NEW(&scope, float, mean, width);
    if (fresh) {
        for (int i = 0; i < model->examples; i++) {
            au_magnitudes l = au_magnitudes_view(s->upsampler.features, model->data.train[i].values);
            float level = au_broadband_level(s->upsampler.features, l.magnitude_db, 2L * l.count);
            float share = 1 / ((float)l.count * (float)model->examples);
            for (long k = 0; k < l.count * width; k++) mean[k % width] += share * (l.magnitude_db[k] - level);
        }
        au_write(model->engine, s->mean, mean);
    }
    return au_model_optimise_all(model, fresh);
}

static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    return au_distance_loss(model->tape, AU_SQUARED_ERROR, au_siren_forward(model, inputs), inputs[3]);
}

const au_model_type au_field_type = {
    .name = "field",
    .keys = KEYS,
    .losses = (const char *const[]){"train_mse_db2", NULL},
    .inference_prefix = "",
    .build = build,
    .prepare = prepare,
    .loss = loss,
    .predict = au_siren_forward,
    AU_UPSAMPLER_CALLBACKS,
};
