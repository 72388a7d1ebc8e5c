#include "models/model.h"

#include "data/layout.h"
#include "data/transfer.h"
#include "include/auricle_version.h"
#include "models/anygrid/anygrid.h"
#include "models/field/field.h"
#include "models/pinn/pinn.h"
#include "models/restorer/restorer.h"
#include "models/srgan/srgan.h"
#include "models/tcn/tcn.h"

#include <string.h>
#include <strings.h>

static const au_model_type *const TYPES[] = {&au_srgan_type, &au_restorer_type, &au_pinn_type,
                                             &au_field_type, &au_tcn_type,      &au_anygrid_type};
#define TYPE_NAMES "srgan|restorer|pinn|field|tcn|anygrid"

// clang-format off
static const au_key COMMON_KEYS[] = {
    AU_CHOICE_KEY("model.name", "srgan", TYPE_NAMES, "Which model to train"),
    AU_INT_KEY("train.epochs", 300, 1, 1e7, "Passes over the training set", .may_change = true),
    AU_INT_KEY("train.updates", 0, 0, 1e7, "Train for the epochs that make this many updates (of a GAN's generator); 0 for train.epochs. Of the two keys, the one set last decides", .may_change = true),
    AU_INT_KEY("train.batch_size", 8, 1, 65536, "Examples in one forward pass", .may_change = true),
    AU_INT_KEY("train.accumulate", 1, 1, 65536, "Forward passes whose gradients make one update", .may_change = true),
    AU_INT_KEY("train.seed", 1, 0, 2147483647, "Seed of the weights, the split, the order and the augmentation"),
    AU_CHOICE_KEY("train.precision", "fp32", "fp32|tf32|bf16", "Precision of matrix products; a CPU has no tf32, and keeps Winograd in fp32", .may_change = true),
    AU_CHOICE_KEY("train.convolution", "fast", "fast|plain", "plain does without Winograd on a CPU and cuDNN on a GPU", .may_change = true),
    AU_TEXT_KEY("train.init_from", "", "A run or checkpoint whose weights start this run, where names and sizes agree", .may_change = true),
    AU_INT_KEY("train.validate_every", 1, 1, 1e7, "Epochs between validations"),
    AU_INT_KEY("train.early_stopping", 0, 0, 1e7, "Stop after this many validations without a better score; 0 for never", .may_change = true),
    AU_REAL_KEY("train.checkpoint_seconds", 120, 0, 1e7, "Least time between checkpoints; 0 for every epoch", .may_change = true),
    AU_CHOICE_KEY("optimiser.name", "adam", "adam|adamw", "adam adds the weight decay to the gradient, adamw shrinks the weights"),
    AU_REAL_KEY("optimiser.learning_rate", 2e-4, 0, 10, "Learning rate; of a GAN, the generator's", .may_change = true),
    AU_REAL_KEY("optimiser.beta1", 0.9, 0, 0.999999, "Decay of the mean gradient"),
    AU_REAL_KEY("optimiser.beta2", 0.999, 0, 0.999999, "Decay of the mean squared gradient"),
    AU_REAL_KEY("optimiser.epsilon", 1e-8, 1e-16, 1, "Added to the root of the mean squared gradient"),
    AU_REAL_KEY("optimiser.weight_decay", 0, 0, 100, "Weight decay"),
    AU_REAL_KEY("optimiser.clip", 0, 0, 1e9, "Largest norm of the gradient; 0 for any", .may_change = true),
    AU_REAL_KEY("optimiser.ema_decay", 0, 0, 0.999999, "Decay of a moving average of the weights, which is then what is validated and used; 0 for none"),
    AU_CHOICE_KEY("schedule.name", "constant", "constant|cosine|plateau", "How the learning rate changes"),
    AU_REAL_KEY("schedule.warmup", 0, 0, 1, "Fraction of the run over which the rate rises from 0"),
    AU_REAL_KEY("schedule.least_factor", 0, 0, 1, "The rate falls no lower than this times its first value"),
    AU_INT_KEY("schedule.plateau_epochs", 5, 1, 1e7, "Validations without a better score before the rate is cut"),
    AU_REAL_KEY("schedule.plateau_factor", 0.5, 0, 1, "What each cut multiplies the rate by"),
    AU_REAL_KEY("data.val_fraction", 0.2, 0, 1, "Share of the listeners held out when there is no --val"),
    AU_FLAG_KEY("data.skip_bad", false, "Go on without the files that cannot be used", .may_change = true),
    AU_TEXT_KEY("data.cache", "", "Folder of the dataset cache; empty for ~/.cache/auricle, off for none", .may_change = true),
    {0},
};
// clang-format on

void au_add_metric(au_metrics *metrics, const char *name, const char *label, double value) {
    if (metrics->count == AU_MAX_METRICS) return;
    metrics->at[metrics->count].name = name;
    metrics->at[metrics->count].label = label;
    metrics->at[metrics->count++].value = value;
}

/* Of train.epochs and train.updates, the one that was set last decides the length of a run. */
static bool epochs_set_last(const au_config *config) {
    for (int i = config->settings.count - 1; i >= 0; i--) {
        const char *name = ((const au_setting *)config->settings.items[i])->name;
        if (!strcmp(name, "train.updates")) return false;
        if (!strcmp(name, "train.epochs")) return true;
    }
    return false;
}

au_status au_model_resolve(au_config *config, const au_model_type **type) {
    const au_setting *name = au_config_find(config, "model.name");
    *type = name ? NULL : TYPES[0];
    for (int i = 0; name && i < AU_COUNT(TYPES); i++) {
        if (!strcasecmp(name->value, TYPES[i]->name)) *type = TYPES[i];
    }
    if (!*type) {
        au_config_error(config, "model.name", "one of " TYPE_NAMES);
        return AU_FAILED;
    }
    bool by_epochs = epochs_set_last(config);
    AU_TRY(au_config_resolve(config, (const au_key *[]){COMMON_KEYS, (*type)->keys, NULL}));
    if (by_epochs) AU_TRY(au_config_set(config, "train.updates", "0"));
    return name ? AU_OK : au_fail("the config has no 'name' in its [model] section; expected one of " TYPE_NAMES);
}

au_status au_model_open(au_arena *arena, au_config config, const char *device, au_model **model) {
    AU_NEW(arena, au_model, m, 1);
    *model = m;
    m->arena = arena;
    m->config = config;
    m->update_every = 1;
    AU_TRY(au_model_resolve(&m->config, &m->type));
    m->score_name = m->type->score_name, m->score_label = m->type->score_label;
    AU_TRY(au_engine_open(arena, device, &m->engine));
    m->engine->device->plain_convolution = au_config_is(&m->config, "train.convolution", "plain");
    AU_TRY(au_tape_open(m->engine, &m->tape));
    m->params.engine = m->engine;
    AU_TRY(m->type->build(m));
    AU_NEED(!m->params.failed);
    AU_NEED(m->loss_sums = au_pool_alloc(m->engine, AU_MAX_METRICS * sizeof(float)));
    AU_RUN(m->engine->device, fill, AU_MAX_METRICS, 0, m->loss_sums);
    return AU_OK;
}

au_status au_model_add_optimiser(au_model *model, const char *prefix, double rate) {
    const au_config *c = &model->config;
    au_adam_options options = {rate,
                               au_config_real(c, "optimiser.beta1"),
                               au_config_real(c, "optimiser.beta2"),
                               au_config_real(c, "optimiser.epsilon"),
                               au_config_real(c, "optimiser.weight_decay"),
                               au_config_is(c, "optimiser.name", "adamw"),
                               au_config_real(c, "optimiser.clip"),
                               au_config_real(c, "optimiser.ema_decay")};
    return au_optimiser_open(&model->optimisers[model->optimiser_count++], &model->params, prefix, options);
}

au_status au_model_log_loss(au_model *model, int which, const au_tensor *loss, const au_batch *batch) {
    AU_NEED(loss);
    float weight = (float)batch->count / (float)(1 + batch->spare);
    AU_RUN(model->engine->device, unary, (au_unary){AU_AFFINE, weight, 0}, 1, loss->data, model->loss_sums + which,
           true);
    model->loss_weights[which] += weight;
    return AU_OK;
}

au_status au_model_optimise_all(au_model *model, bool fresh) {
    (void)fresh;
    return au_model_add_optimiser(model, "", au_config_real(&model->config, "optimiser.learning_rate"));
}

au_status au_model_step(au_model *model, const au_batch *batch, au_tensor *const *inputs) {
    au_tensor *loss = model->type->loss(model, inputs);
    AU_TRY(au_minimise(&model->optimisers[0], model->tape, loss, batch->share, batch->last));
    return au_model_log_loss(model, 0, loss, batch);
}

au_status au_model_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                            au_hrtf *dense) {
    if (!model->type->upsample)
        return au_fail("the model is a %s, which renders audio and does not upsample", model->type->name);
    au_hrtf given = *sparse;
    if (!model->type->fits_one_listener) {
        AU_TRY(au_to_responses(arena, sparse, &given));
        AU_TRY(au_hrtf_distinct(arena, &given, &given));
    }
    AU_TRY(model->type->upsample(model, arena, &given, wanted, dense));
    if (dense->samples != given.samples || dense->receivers != given.receivers || dense->rate != given.rate)
        return au_fail("the %s's upsample changed the responses' length, rate or ears", model->type->name);
    au_hrtf_keep_measured(&given, dense);
    return AU_OK;
}

au_status au_model_open_renderer(au_model *model, au_arena *arena, au_renderer *renderer) {
    if (model->type->open_renderer) return model->type->open_renderer(model, arena, renderer);
    return au_fail("the model is a %s, which upsamples SOFA files; render with --sofa and a file that it made",
                   model->type->name);
}

au_status au_model_finish(au_model *model, const au_tensor *prediction, float *values) {
    au_status status = au_read(model->tape, prediction, values);
    au_tape_clear(model->tape);
    return status;
}

au_augmentation au_draw_augmentation(const au_model *model, au_rng *rng) {
    bool mirror = au_rng_below(rng, 2) && au_config_flag(&model->config, "data.mirror");
    double scaling = log(1 + au_config_real(&model->config, "data.frequency_scaling"));
    return (au_augmentation){mirror, exp(au_rng_uniform(rng, -scaling, scaling))};
}

au_status au_model_random_inputs(au_model *model, const au_port *ports, int count, au_tensor **inputs) {
    AU_SCOPE(scope);
    au_rng rng = au_rng_for(0, "inputs", 0);
    for (int i = 0; i < count; i++) {
        AU_NEW(&scope, float, values, au_shape_count(ports[i].shape));
        for (long k = 0; k < au_shape_count(ports[i].shape); k++) values[k] = (float)au_rng_uniform(&rng, -1, 1);
        AU_NEED(inputs[i] = au_input(model->tape, ports[i].shape, values));
    }
    return AU_OK;
}

void au_describe_features(au_features features, cJSON *json) {
    cJSON_AddNumberToObject(json, "sample_rate", features.rate);
    cJSON_AddNumberToObject(json, "fft_size", 2 * features.bins);
    cJSON *frequencies = cJSON_AddArrayToObject(json, "frequencies_hz");
    for (int k = 1; k <= features.bins; k++)
        cJSON_AddItemToArray(frequencies, cJSON_CreateNumber(k * features.rate / (2 * features.bins)));
}

au_status au_describe_layout(const char *name, const char *layout, cJSON *json) {
    AU_SCOPE(scope);
    au_directions directions;
    AU_NEED(layout);
    AU_TRY(au_layout(&scope, layout, (au_directions){0}, &directions));
    cJSON *list = cJSON_AddArrayToObject(json, name);
    for (int d = 0; d < directions.count; d++)
        cJSON_AddItemToArray(
            list, cJSON_CreateDoubleArray((double[]){au_azimuth(directions.at[d]), au_elevation(directions.at[d])}, 2));
    return AU_OK;
}

au_status au_model_cached(au_model *model, const char *what, const char *keys, int count,
                          au_status (*compute)(au_model *, float *), float *values) {
    AU_SCOPE(scope);
    au_string settings = {.arena = &scope};
    au_list names = {0};
    AU_TRY(au_split(&scope, keys, " ", &names));
    au_append(&settings, "%s %s of Auricle " AU_VERSION, model->type->name, what);
    for (int i = 0; i < names.count; i++) au_append(&settings, ", %s", au_config_text(&model->config, names.items[i]));
    float *kept = NULL;
    long found = 0;
    if (au_cache_get(&scope, &model->data.cache, au_string_text(&settings), model->data.fingerprint, &kept, &found) &&
        found == count) {
        memcpy(values, kept, (size_t)count * sizeof(float));
        return AU_OK;
    }
    AU_TRY(compute(model, values));
    au_cache_put(&model->data.cache, au_string_text(&settings), model->data.fingerprint, values, count);
    return AU_OK;
}
