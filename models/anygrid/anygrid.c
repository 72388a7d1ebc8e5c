/* The config keys of the shipped model, its loss, and its entry in the table of models. */
#include "models/anygrid/anygrid.h"

#include "nn/losses.h"
#include "prior/sample.h"
#include "prior/suggest.h"

// clang-format off
static const au_key KEYS[] = {
    AU_INT_KEY("anygrid.units", 128, 1, 4096, "Hidden units of the networks that read the context and the whole spectrum"),
    AU_INT_KEY("anygrid.channels", 64, 1, 1024, "Channels of the blocks along frequency"),
    AU_INT_KEY("anygrid.layers", 4, 2, AU_MAX_BLOCKS, "Blocks along frequency. Their dilations are 1, 2 and 4 in turn"),
    AU_INT_KEY("anygrid.heads", 4, 0, 16, "Heads of the attention to the nearest measurements; 0 for none"),
    AU_REAL_KEY("anygrid.dropout", 0.1, 0, 0.9, "Dropout before the network that reads the whole spectrum"),
    AU_INT_KEY("anygrid.setup_directions", 3200, 1, 1e6, "Rows of the table of measuring set-ups. A set-up needs one for each of its directions, and one more"),
    AU_ANYGRID_KEYS,
    AU_REAL_KEY("loss.slope_weight", 0, 0, 1e6, "Weight of the absolute error in spectral slope, in dB a bin"),
    AU_REAL_KEY("data.named_layouts", 0, 0, 1, "Share of the examples whose layout is a named one, such as lap19"),
    AU_REAL_KEY("data.faults", 0, 0, 1, "Share of the examples that get each fault of a home measurement, such as noise"),
    AU_REAL_KEY("data.pitch", 0, 0, 30, "Tilt each example's head up or down by up to this many degrees"),
    AU_REAL_KEY("data.simulated_setups", 0, 0, 1, "Share of the examples that get the ripple of a simulated laboratory"),
    {0},
};
// clang-format on

static const float EXPECTED_LSD_WEIGHT = 0.1f;

static au_status build(au_model *model) {
    AU_NEW(model->arena, au_anygrid, a, 1);
    model->state = a;
    model->layout = "lap19";
    a->depth = au_config_int(&model->config, "anygrid.layers");
    a->heads = au_config_int(&model->config, "anygrid.heads");
    AU_TRY(au_anygrid_features(model, &a->prior.mean.features));
    au_anygrid_declare(model);
    return AU_OK;
}

/* loss = au_anygrid_loss + slope_weight |error in slope| + 0.1 smooth L1(expected LSD - LSD)
 *
 * inputs[4]: [rows, 2 bins], the estimate that the network corrects, and then the measured log-magnitudes. */
static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    au_features features = ((const au_anygrid *)model->state)->prior.mean.features;
    au_tape *tape = model->tape;
    int bins = features.bins;
    int scored_bins = au_scored_bins(features);
    au_tensor *output = au_anygrid_forward(model, inputs);
    au_tensor *magnitude_db = au_add(tape, au_slice(tape, output, 1, 0, bins), au_slice(tape, inputs[4], 1, 0, bins));
    au_tensor *truth = au_slice(tape, inputs[4], 1, bins, bins);
    au_tensor *total = au_anygrid_loss(model, features, magnitude_db, truth);
    au_tensor *error = au_slice(tape, au_subtract(tape, magnitude_db, truth), 1, 0, scored_bins);
    au_tensor *slope = au_distance_loss(tape, AU_ABSOLUTE_ERROR, au_slice(tape, error, 1, 1, scored_bins - 1),
                                        au_slice(tape, error, 1, 0, scored_bins - 1));
    total = au_add(tape, total, au_affine(tape, slope, (float)au_config_real(&model->config, "loss.slope_weight"), 0));
    au_tensor *lsd = au_sqrt(tape, au_mean(tape, au_square(tape, au_detach(tape, error)), -1), 0);
    au_tensor *miss = au_distance_loss(tape, AU_SMOOTH_ABSOLUTE_ERROR, au_slice(tape, output, 1, bins, 1), lsd);
    return au_add(tape, total, au_affine(tape, miss, EXPECTED_LSD_WEIGHT, 0));
}

static au_status describe(au_model *model, cJSON *json) {
    au_describe_features(((const au_anygrid *)model->state)->prior.mean.features, json);
    return AU_OK;
}

static au_status suggest(au_model *model, au_arena *arena, au_directions have, int count, au_directions *suggested) {
    const au_prior *prior = NULL;
    AU_TRY(au_anygrid_prior(model, &prior));
    return au_suggest_directions(arena, prior, have, count, suggested);
}

static au_status open_sampler(au_model *model, au_arena *arena, struct au_sampler *sampler) {
    const au_prior *prior = NULL;
    AU_TRY(au_anygrid_prior(model, &prior));
    return au_sampler_open(arena, prior, sampler);
}

/* The name is that of released configs and weights. */
const au_model_type au_anygrid_type = {
    .name = "anygrid2",
    .keys = KEYS,
    .losses = (const char *const[]){"train_loss", NULL},
    .inference_prefix = "",
    .score_name = "val_lsd_db",
    .score_label = "Validation LSD, dB, over LAP's four layouts",
    .build = build,
    .load_data = au_anygrid_load_data,
    .prepare = au_anygrid_prepare,
    .train_step = au_anygrid_train_step,
    .loss = loss,
    .validate = au_anygrid_validate,
    .baselines = au_anygrid_baselines,
    .ports = au_anygrid_ports,
    .predict = au_anygrid_forward,
    .describe = describe,
    .upsample_with_error = au_anygrid_upsample,
    .suggest = suggest,
    .open_sampler = open_sampler,
};
