/* The config keys of anygrid, its loss, and its entry in the table of models. */
#include "models/anygrid/anygrid.h"

#include "nn/losses.h"

// clang-format off
static const au_key KEYS[] = {
    AU_INT_KEY("anygrid.units", 64, 1, 4096, "Hidden units of the networks that read the geometry"),
    AU_INT_KEY("anygrid.channels", 32, 1, 1024, "Channels of the convolutions across frequency"),
    AU_INT_KEY("anygrid.layers", 6, 3, AU_ANYGRID_MAX_LAYERS, "Those convolutions; the dilation doubles up to 16"),
    AU_REAL_KEY("loss.ild_weight", 1, 0, 1e6, "Weight of the broadband ILD error beside the LSD"),
    AU_REAL_KEY("loss.auditory_weight", 0, 0, 1e6, "Weight of the absolute error, averaged on an auditory frequency scale"),
    AU_INT_KEY("data.sample_rate", 48000, 32000, 192000, "Rate of the features, in Hz; files are resampled to it"),
    AU_INT_KEY("data.bins", 128, 16, AU_ANYGRID_MAX_BINS, "Frequency bins for each ear"),
    AU_INT_KEY("data.layouts", 100, 1, 10000, "Random layouts of each listener in an epoch"),
    AU_INT_KEY("data.max_known", 200, 3, AU_ANYGRID_MAX_KNOWN, "Directions of the largest of them"),
    AU_INT_KEY("data.targets", 8, 1, 4096, "Directions predicted from each"),
    AU_REAL_KEY("data.frequency_scaling", 0, 0, 0.5, "Scale each example's frequencies by up to this fraction, either way"),
    {0},
};
// clang-format on

static au_status build(au_model *model) {
    const au_config *c = &model->config;
    AU_NEW(model->arena, au_anygrid, a, 1);
    model->state = a;
    model->items = 2 * au_config_real(c, "data.targets");
    model->layout = "cube20";
    a->features = (au_features){au_config_real(c, "data.sample_rate"), au_config_int(c, "data.bins")};
    a->scored_bins = AU_MIN((int)(2 * 20000 / a->features.rate * a->features.bins), a->features.bins - 1);
    a->depth = au_config_int(c, "anygrid.layers");
    if (a->features.bins % 16) return au_config_error(c, "data.bins", "a multiple of 16");
    au_anygrid_declare(model);
    return AU_OK;
}

/* 10 log10(sum over bins of the left ear's power / the right's). magnitude_db: [directions × 2, bins] ->
 * [directions, 1] */
static au_tensor *broadband_ild(au_tape *tape, au_tensor *magnitude_db) {
    au_tensor *power = au_sum(tape, au_exp(tape, magnitude_db, (float)(M_LN10 / 10)), -1);
    au_tensor *ears = au_reshape(tape, au_decibels(tape, power, 1e-30f), AU_SHAPE(-1, 2));
    return au_linear(tape, ears, au_input(tape, AU_SHAPE(1, 2), (float[]){0.5f, -0.5f}), NULL);
}

/* The LSD all but ignores the low bins, whose errors are small. This is the mean |error| with weights of 1 / ERB(f),
 * where ERB(f) = 24.7 (1 + 4.37 f / 1000) Hz is the width of an auditory filter (Glasberg and Moore 1990). */
static au_tensor *auditory_error(au_tape *tape, const au_anygrid *a, au_tensor *error) {
    float shares[AU_ANYGRID_MAX_BINS] = {0};
    float total = 0;
    for (int k = 0; k < a->scored_bins; k++) {
        shares[k] = 1 / (1 + 4.37e-3f * (float)((k + 1) * a->features.rate / (2 * a->features.bins)));
        total += shares[k];
    }
    au_tensor *sums = au_linear(tape, au_abs(tape, error), au_input(tape, AU_SHAPE(1, a->features.bins), shares), NULL);
    return au_affine(tape, au_mean_all(tape, sums), 1 / total, 0);
}

/* In dB,
 *
 *     loss = LSD up to 20 kHz + 0.02 LSD above + auditory_weight auditory_error + ild_weight |ILD error|
 *
 * inputs[4] is the estimate that the network corrects, and inputs[5] the measured log-magnitudes. */
static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    const au_anygrid *a = model->state;
    au_tape *tape = model->tape;
    au_tensor *magnitude_db = au_add(tape, au_anygrid_forward(model, inputs), inputs[4]);
    au_tensor *error = au_subtract(tape, magnitude_db, inputs[5]);
    au_tensor *total = au_rms_loss(tape, au_slice(tape, error, 1, 0, a->scored_bins));
    au_tensor *top = au_rms_loss(tape, au_slice(tape, error, 1, a->scored_bins, a->features.bins - a->scored_bins));
    total = au_add(tape, total, au_affine(tape, top, 0.02f, 0));
    float auditory_weight = (float)au_config_real(&model->config, "loss.auditory_weight");
    total = au_add(tape, total, au_affine(tape, auditory_error(tape, a, error), auditory_weight, 0));
    au_tensor *truth = broadband_ild(tape, inputs[5]);
    au_tensor *ild = au_distance_loss(tape, AU_ABSOLUTE_ERROR, broadband_ild(tape, magnitude_db), truth);
    return au_add(tape, total, au_affine(tape, ild, (float)au_config_real(&model->config, "loss.ild_weight"), 0));
}

static au_status describe(au_model *model, cJSON *json) {
    au_describe_features(((const au_anygrid *)model->state)->features, json);
    return AU_OK;
}

const au_model_type au_anygrid_type = {
    .name = "anygrid",
    .keys = KEYS,
    .losses = (const char *const[]){"train_loss", NULL},
    .inference_prefix = "",
    .score_name = "val_lsd_db",
    .score_label = "Validation LSD, dB, over four layouts",
    .build = build,
    .load_data = au_anygrid_load_data,
    .prepare = au_anygrid_prepare,
    .train_step = au_anygrid_train_step,
    .loss = loss,
    .validate = au_anygrid_validate,
    .baselines = au_anygrid_baselines,
    .upsample = au_anygrid_upsample,
    .ports = au_anygrid_ports,
    .predict = au_anygrid_forward,
    .describe = describe,
};
