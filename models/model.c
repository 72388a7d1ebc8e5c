/* What every model shares: opening it, and the helpers that its callbacks use. */
#include "models/model.h"

#include "base/log.h"
#include "data/layout.h"
#include "data/magnitudes.h"
#include "data/transfer.h"
#include "include/auricle_version.h"
#include "models/internal/callback.h"
#include "models/internal/compatibility.h"
#include "nn/check/ops.h"
#include "nn/internal/describe.h"
#include "nn/internal/node.h"

#include <string.h>

void au_add_metric(au_metrics *metrics, const char *name, const char *label, double value) {
    if (metrics->count == AU_MAX_METRICS) return;
    metrics->at[metrics->count].name = name;
    metrics->at[metrics->count].label = label;
    metrics->at[metrics->count++].value = value;
}

bool au_model_inherited(const au_model *model, const au_tensor *tensor) {
    for (int i = 0; i < model->inherited.count; i++) {
        if (model->inherited.items[i] == tensor) return true;
    }
    return false;
}

/* A GPU takes the short self-test first. If it fails that, `auto` takes the CPU. */
static au_status open_checked_engine(au_model *model, const char *device) {
    AU_TRY(au_engine_open(model->arena, device, &model->engine));
    model->engine->device->plain_convolution = au_config_is(&model->config, "train.convolution", "plain");
    if (!model->engine->device->is_gpu || au_selftest(model->engine, true, NULL) == AU_OK) return AU_OK;
    if (strcmp(device, "auto") != 0)
        return au_fail(
            "the GPU failed its check, so nothing was done: %s\n'auricle selftest --device cuda' shows every "
            "op; train.convolution = plain avoids cuDNN, and --device cpu the GPU",
            au_last_error());
    au_warn("using the CPU, since the GPU failed its check: %s", au_last_error());
    return open_checked_engine(model, "cpu");
}

/* Whether the first name is a folder in the second, as "head" is in "head/weight". */
static bool is_folder_of(const char *first, const char *second) {
    return !strncmp(first, second, strlen(first)) && second[strlen(first)] == '/';
}

/* A checkpoint keeps each tensor under its name, as a path. */
static au_status check_names(const au_model *model) {
    const au_list *tensors = &model->params.tensors;
    for (int i = 0; i < tensors->count; i++) {
        const char *name = ((const au_tensor *)tensors->items[i])->name;
        for (int j = 0; j < i; j++) {
            const char *other = ((const au_tensor *)tensors->items[j])->name;
            if (!strcmp(name, other))
                return au_fail("the %s's build declares %s twice; give each layer a name of its own, or share a layer "
                               "by using it twice",
                               model->type->name, name);
            if (is_folder_of(name, other) || is_folder_of(other, name))
                return au_fail(
                    "the %s's build declares %s and %s, but a checkpoint cannot hold a tensor and a layer of one name",
                    model->type->name, other, name);
        }
    }
    return AU_OK;
}

/* The array never moves, so a model may keep pointers into it. It has room for a group for each tensor. */
static au_status make_room_for_optimisers(au_model *model) {
    if (au_was_compiled_for_0_3(model->type)) {
        model->optimisers = model->optimisers_of_0_3;
        model->optimiser_capacity = AU_MAX_OPTIMISERS;
        return AU_OK;
    }
    model->optimiser_capacity = model->params.tensors.count + AU_MAX_OPTIMISERS;
    AU_ALLOC(model->arena, model->optimisers, model->optimiser_capacity);
    return AU_OK;
}

au_status au_model_open(au_arena *arena, au_config config, const char *device, au_model **model) {
    AU_NEW(arena, au_model, m, 1);
    *model = m;
    m->arena = arena;
    m->config = config;
    m->update_every = 1;
    m->layout = "cube20";
    AU_TRY(au_model_resolve(&m->config, &m->type));
    m->score_name = m->type->score_name;
    m->score_label = m->type->score_label;
    AU_TRY(open_checked_engine(m, device));
    AU_TRY(au_tape_open(m->engine, &m->tape));
    m->params.engine = m->engine;
    AU_TRY(AU_CALL_MODEL(m, build));
    AU_NEED(!m->params.failed);
    AU_TRY(check_names(m));
    AU_TRY(make_room_for_optimisers(m));
    AU_NEED(m->loss_sums = au_pool_alloc(m->engine, AU_MAX_METRICS * sizeof(float)));
    AU_RUN(m->engine->device, fill, AU_MAX_METRICS, 0, m->loss_sums);
    return AU_OK;
}

/* So that the run stops even if the model's code ignores the status. */
static au_status stick_to_tape(au_model *model, au_status status) {
    if (status != AU_OK) au_tape_fail(model->tape);
    return status;
}

static au_status add_optimiser(au_model *model, const char *prefix, double rate) {
    const au_config *c = &model->config;
    if (model->optimiser_count == model->optimiser_capacity)
        return au_fail("the %s has room for %d optimisers, and adds more", model->type->name,
                       model->optimiser_capacity);
    if (*prefix) AU_TRY(au_error_context(au_check_prefix(&model->params, prefix), "au_model_add_optimiser"));
    if (!(rate >= 0))
        return au_fail("au_model_add_optimiser: the rate for '%s' is %g, expected 0 or more", prefix, rate);
    au_adam_options options = {rate,
                               au_config_real(c, "optimiser.beta1"),
                               au_config_real(c, "optimiser.beta2"),
                               au_config_real(c, "optimiser.epsilon"),
                               au_config_real(c, "optimiser.weight_decay"),
                               !au_config_is(c, "optimiser.name", "adam"),
                               au_config_real(c, "optimiser.clip")};
    au_optimiser *optimiser = &model->optimisers[model->optimiser_count++];
    AU_TRY(au_optimiser_open(optimiser, &model->params, prefix, options));
    if (au_config_is(c, "optimiser.name", "muon")) au_optimiser_use_muon(optimiser);
    if (au_config_is(c, "optimiser.name", "sgd")) au_optimiser_use_sgd(optimiser);
    return AU_OK;
}

au_status au_model_add_optimiser(au_model *model, const char *prefix, double rate) {
    return stick_to_tape(model, add_optimiser(model, prefix, rate));
}

au_status au_model_log_loss(au_model *model, int which, const au_tensor *loss, const au_batch *batch) {
    AU_TRY(au_check_tensor(model->tape, loss, "au_model_log_loss"));
    int named = 0;
    while (model->type->losses[named]) named++;
    if (which < 0 || which >= named || loss->count != 1)
        return stick_to_tape(
            model,
            au_fail("au_model_log_loss: found loss %d, of %ld elements, expected one element and a number below the "
                    "%d that the type names",
                    which, loss->count, named));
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
    if (!model->type->loss) return au_fail("the %s has no loss, which au_model_step needs", model->type->name);
    au_tensor *loss = model->type->loss(model, inputs);
    AU_TRY(au_tape_status(model->tape));
    if (!loss && !au_error_since(model->tape->error_mark))
        return au_fail("the %s's loss returned NULL, though no op had failed", model->type->name);
    AU_NEED(loss);
    AU_TRY(au_minimise_groups(model->optimisers, model->optimiser_count, model->tape, loss, batch->share, batch->last));
    return au_model_log_loss(model, 0, loss, batch);
}

static au_status run_with_error(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                                au_hrtf *dense, float **expected_lsd) {
    AU_NEW(arena, float, errors, wanted.count);
    for (int d = 0; d < wanted.count; d++) errors[d] = NAN; /* shows one that is left unset */
    AU_TRY(AU_CALL_MODEL(model, upsample_with_error, arena, sparse, wanted, dense, errors));
    for (int d = 0; d < wanted.count; d++) {
        if (!(isfinite(errors[d]) && errors[d] >= 0))
            return au_fail("upsample_with_error of the model %s left an expected LSD at %g dB; set each to 0 or more",
                           model->type->name, errors[d]);
    }
    *expected_lsd = errors;
    return AU_OK;
}

au_status au_model_upsample_with_error(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                                       au_hrtf *dense, float **expected_lsd) {
    *expected_lsd = NULL;
    if (!model->type->upsample && !model->type->upsample_with_error)
        return au_fail("the model is a %s, which %sdoes not upsample", model->type->name,
                       model->type->open_renderer ? "renders audio and " : "");
    au_hrtf given = *sparse;
    if (!model->type->fits_one_listener) {
        AU_TRY(au_to_responses(arena, sparse, &given));
        AU_TRY(au_hrtf_distinct(arena, &given, &given));
    }
    if (model->type->upsample_with_error)
        AU_TRY(run_with_error(model, arena, &given, wanted, dense, expected_lsd));
    else
        AU_TRY(AU_CALL_MODEL(model, upsample, arena, &given, wanted, dense));
    if (dense->samples != given.samples || dense->receivers != given.receivers || dense->rate != given.rate)
        return au_fail("the %s's upsample changed the responses' length, rate or ears", model->type->name);
    au_hrtf_keep_measured(&given, dense);
    return AU_OK;
}

au_status au_model_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                            au_hrtf *dense) {
    return au_model_upsample_with_error(model, arena, sparse, wanted, dense, &(float *){NULL});
}

au_status au_model_suggest(au_model *model, au_arena *arena, au_directions have, int count, au_directions *suggested) {
    const char *name = model->type->name;
    if (!model->type->suggest)
        return au_fail("the model is a %s, which cannot suggest directions; the shipped model can", name);
    *suggested = (au_directions){0};
    AU_TRY(AU_CALL_MODEL(model, suggest, arena, have, count, suggested));
    if (!suggested->at || suggested->count != count)
        return au_fail("the model %s gave %d directions, expected %d", name, suggested->count, count);
    for (int d = 0; d < count; d++) {
        if (!(fabs(au_dot(suggested->at[d], suggested->at[d]) - 1) < 1e-3))
            return au_fail("the model %s suggested a direction that is not a unit vector", name);
    }
    return AU_OK;
}

au_status au_model_open_renderer(au_model *model, au_arena *arena, au_renderer *renderer) {
    if (model->type->open_renderer) return AU_CALL_MODEL(model, open_renderer, arena, renderer);
    return au_fail("the model is a %s, which upsamples SOFA files; render with --sofa and a file that it made",
                   model->type->name);
}

au_status au_model_finish(au_model *model, const au_tensor *prediction, float *values) {
    au_status status = au_read(model->tape, prediction, values);
    au_tape_clear(model->tape);
    return status;
}

au_augmentation au_draw_augmentation(const au_model *model, au_rng *rng) {
    bool may_mirror = au_config_find(&model->config, "data.mirror") && au_config_flag(&model->config, "data.mirror");
    bool mirror = au_rng_below(rng, 2) && may_mirror;
    double scaling = log(1 + au_config_real(&model->config, "data.frequency_scaling"));
    return (au_augmentation){mirror, exp(au_rng_uniform(rng, -scaling, scaling))};
}

au_status au_model_random_inputs(au_model *model, const au_port *ports, int count, au_tensor **inputs) {
    return au_seeded_inputs(model->tape, ports, count, 0, 1, inputs);
}

au_status au_seeded_inputs(au_tape *tape, const au_port *ports, int count, uint64_t seed, double bound,
                           au_tensor **inputs) {
    AU_SCOPE(scope);
    au_rng rng = au_rng_for(seed, "inputs", 0);
    for (int i = 0; i < count; i++) {
        AU_NEW(&scope, float, values, au_shape_count(ports[i].shape));
        for (long k = 0; k < au_shape_count(ports[i].shape); k++)
            values[k] = (float)au_rng_uniform(&rng, -bound, bound);
        AU_NEED(inputs[i] = au_input(tape, ports[i].shape, values));
    }
    return AU_OK;
}

void au_describe_features(au_features features, cJSON *json) {
    cJSON_AddNumberToObject(json, "sample_rate", features.rate);
    cJSON_AddNumberToObject(json, "fft_size", 2 * features.bins);
    int first = 0;
    int count = au_broadband_bins(features, &first);
    cJSON_AddItemToObject(json, "broadband_bins", cJSON_CreateIntArray((int[]){first, first + count}, 2));
    cJSON *frequencies = cJSON_AddArrayToObject(json, "frequencies_hz");
    for (int k = 1; k <= features.bins; k++)
        cJSON_AddItemToArray(frequencies, cJSON_CreateNumber(k * au_bin_hz(features)));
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
