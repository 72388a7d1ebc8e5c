/* The data, the scores and the way from file to file, for any network that upsampler.h describes. */
#include "models/upsampler.h"

#include "data/layout.h"
#include "data/limits.h"
#include "data/spectra.h"
#include "dsp/interpolate.h"
#include "eval/held_out.h"
#include "eval/lap.h"
#include "models/internal/callback.h"
#include "sphere/gaussian_process.h"

#include <string.h>

enum { MAX_GP_DIRECTIONS = 500 };  /* its time grows with their cube */
static const double JITTER = 1e-6; /* beside a variance of 1, since two measurements may share a direction */

static const float MAX_ITD_MS = 5; /* a head's is below 1 */

/* The channels of inputs[1], and those of the result. */
static int known_width(const au_upsampler *u) { return 2 * u->features.bins + u->reads_itd; }
static int wanted_width(const au_upsampler *u) { return 2 * u->features.bins + u->predicts_itd; }

double au_stock_feature_rate(const au_model *model) {
    const au_upsampler *u = model->state;
    return u && model->type->load_data == au_upsampler_load_data ? u->features.rate : 0;
}

au_status au_upsampler_load_data(au_model *model, const au_sources *sources) {
    const au_upsampler *u = model->state;
    const char *name = model->type->name;
    if (!u) return au_fail("the %s's build has not set model->state, which must begin with an au_upsampler", name);
    if (u->known < 1 || u->wanted < 1 || u->features.bins < 2 || u->features.rate == 0)
        return au_fail("the %s's state must begin with an au_upsampler, whose features, known and wanted are all set",
                       name);
    if (!au_is_sample_rate(u->features.rate))
        return au_fail("the %s's features.rate is %g, expected %d to %d Hz", name, u->features.rate, AU_MIN_RATE,
                       AU_MAX_RATE);
    if (!model->type->predict) return au_fail("the %s has no predict, which the stock upsampler needs", name);
    if (u->reads_itd || u->predicts_itd)
        AU_TRY(au_magnitudes_load_with_itds(model->arena, sources, &u->features, &model->data));
    else
        AU_TRY(au_magnitudes_load(model->arena, sources, &u->features, &model->data));
    model->examples = model->data.train_count;
    if (model->score_label == model->type->score_label)
        AU_NEED(model->score_label = au_format(model->arena, "%s, from %s, at the listeners' own directions",
                                               model->score_label, model->layout));
    return AU_OK;
}

/* directions: [count, 3], values: [count, width]. A head whose frequencies are higher is smaller, and so is its ITD. */
static void draw_directions(au_magnitudes listener, au_augmentation a, float gain, int count, int width, au_rng *rng,
                            float *directions, float *values) {
    for (long i = 0; i < count; i++) {
        int d = au_rng_below(rng, listener.count);
        float *row = values + i * width;
        memcpy(directions + 3 * i, listener.directions + 3L * d, 3 * sizeof(float));
        if (a.mirror) directions[3 * i + 1] *= -1;
        au_augment_pair(au_magnitudes_at(listener, d), listener.bins, a.mirror, a.scale, gain, row);
        if (width > 2 * listener.bins) row[width - 1] = (float)(listener.rest[d] * (a.mirror ? -1 : 1) / a.scale);
    }
}

au_status au_upsampler_train_step(au_model *model, au_batch *batch) {
    AU_SCOPE(scope);
    const au_upsampler *u = model->state;
    const int widths[2] = {known_width(u), wanted_width(u)};
    const int counts[2] = {u->known, u->wanted};
    float *directions[2];
    float *magnitudes[2];
    for (int set = 0; set < 2; set++) {
        AU_ALLOC(&scope, directions[set], 3L * batch->count * counts[set]);
        AU_ALLOC(&scope, magnitudes[set], (long)batch->count * counts[set] * widths[set]);
    }
    for (long i = 0; i < batch->count; i++) {
        au_magnitudes listener = au_magnitudes_view(u->features, model->data.train[batch->examples[i]].values);
        au_rng rng = au_example_rng(batch, i);
        au_augmentation a = au_draw_augmentation(model, &rng);
        float gain = -au_broadband_level(u->features, listener.magnitude_db, 2L * listener.count);
        for (int set = 0; set < 2; set++)
            draw_directions(listener, a, gain, counts[set], widths[set], &rng, directions[set] + i * counts[set] * 3,
                            magnitudes[set] + i * counts[set] * widths[set]);
    }
    au_tensor *inputs[AU_MAX_PORTS] = {0};
    for (long set = 0; set < 2; set++) {
        inputs[2 * set] = au_input(model->tape, AU_SHAPE(batch->count, counts[set], 3), directions[set]);
        inputs[2 * set + 1] = au_input(model->tape, AU_SHAPE(batch->count, counts[set], widths[set]), magnitudes[set]);
    }
    return au_model_step(model, batch, inputs);
}

au_tensor *au_upsampler_listeners(au_model *model, au_tensor *const *inputs) {
    AU_SCOPE(scope);
    au_tape *tape = model->tape;
    if (!model->batch) {
        /* Made from an input, so that an exported graph has it for a batch of any size. */
        au_tensor *one_each = au_slice(tape, au_slice(tape, inputs[0], 1, 0, 1), 2, 0, 1);
        return au_affine(tape, au_reshape(tape, one_each, AU_SHAPE(-1)), 0, -1);
    }
    float *indices = au_alloc(&scope, (size_t)model->batch->count, sizeof(float));
    if (!indices) return au_tape_fail(tape);
    for (int i = 0; i < model->batch->count; i++) indices[i] = (float)model->batch->examples[i];
    return au_input(tape, AU_SHAPE(model->batch->count), indices);
}

static au_tensor *input_directions(au_tape *tape, au_directions directions) {
    AU_SCOPE(scope);
    float *values = au_alloc(&scope, 3 * (size_t)directions.count, sizeof(float));
    if (values) {
        for (int d = 0; d < directions.count; d++) au_store_direction(directions.at[d], values + 3L * d);
    }
    return values ? au_input(tape, AU_SHAPE(1, directions.count, 3), values) : NULL;
}

/* What a prediction needs beside the log-magnitudes. It is the context of an au_held_out_task. */
typedef struct {
    au_model *model;
    float *known_itd_ms; /* [known], if the network reads them */
    float *itd_ms;       /* [wanted], which gets those that it predicts; may be NULL */
} prediction_context;

/* given: [known, 2, bins] -> magnitude_db: [wanted, 2, bins] */
static au_status run_network(prediction_context context, au_directions known, const float *given, au_directions wanted,
                             float *magnitude_db) {
    AU_SCOPE(scope);
    au_model *model = context.model;
    const au_upsampler *u = model->state;
    au_tape *tape = model->tape;
    int width = 2 * u->features.bins;
    float level = au_broadband_level(u->features, given, 2L * known.count);
    AU_NEW(&scope, float, rows, (long)wanted.count *wanted_width(u));
    au_tensor *inputs[3];
    inputs[0] = input_directions(tape, known);
    inputs[1] = au_affine(tape, au_input(tape, AU_SHAPE(1, known.count, width), given), 1, -level);
    if (u->reads_itd)
        inputs[1] = au_concat(tape, inputs[1], au_input(tape, AU_SHAPE(1, known.count, 1), context.known_itd_ms), -1);
    inputs[2] = input_directions(tape, wanted);
    au_tensor *y = NULL;
    AU_TRY(au_model_predict(model, inputs, AU_COUNT(inputs), &y));
    if (!au_same_shape(y->shape, AU_SHAPE(1, wanted.count, wanted_width(u))))
        y = au_shape_error(model->type->name,
                           u->predicts_itd ? "a prediction of [batch, wanted, 2 bins + 1]"
                                           : "a prediction of [batch, wanted, 2 bins]",
                           y, NULL);
    AU_TRY(au_model_finish(model, y, rows));
    for (long d = 0; d < wanted.count; d++) {
        const float *row = rows + d * wanted_width(u);
        for (int k = 0; k < width; k++) magnitude_db[d * width + k] = row[k] + level;
        if (u->predicts_itd && context.itd_ms) context.itd_ms[d] = row[width];
    }
    return AU_OK;
}

/* By the Gaussian process of au_residual_correlation, or barycentrically where there are too many for that.
 * residuals: [known, 2, bins] -> corrections: [wanted, 2, bins] */
static au_status interpolate(const au_held_out_task *task, au_directions known, const float *residuals,
                             au_directions wanted, float *corrections) {
    AU_SCOPE(scope);
    if (known.count > MAX_GP_DIRECTIONS) return au_barycentric_magnitudes(task, known, residuals, wanted, corrections);
    long width = 2L * task->features.bins;
    au_direction_kernel kernel = {known, wanted, au_residual_correlation, AU_RESIDUAL_SCALE};
    float *weights = NULL;
    AU_TRY(au_gp_direction_weights(&scope, kernel, JITTER, &weights));
#pragma omp parallel for
    for (long w = 0; w < wanted.count; w++)
        au_weighted_sum(weights + w * known.count, known.count, residuals, width, corrections + w * width);
    return AU_OK;
}

/* With interpolate_residuals:  prediction = network + interpolate(given - network at the known directions) */
static au_status predict(const au_held_out_task *task, au_directions known, const float *given, au_directions wanted,
                         float *magnitude_db) {
    AU_SCOPE(scope);
    prediction_context context = *(const prediction_context *)task->context;
    AU_TRY(run_network(context, known, given, wanted, magnitude_db));
    if (!((const au_upsampler *)context.model->state)->interpolate_residuals) return AU_OK;
    long width = 2L * task->features.bins;
    AU_NEW(&scope, float, residuals, known.count *width);
    AU_NEW(&scope, float, corrections, wanted.count *width);
    context.itd_ms = NULL;
    AU_TRY(run_network(context, known, given, known, residuals));
    for (long i = 0; i < known.count * width; i++) residuals[i] = given[i] - residuals[i];
    AU_TRY(interpolate(task, known, residuals, wanted, corrections));
    for (long i = 0; i < wanted.count * width; i++) magnitude_db[i] += corrections[i];
    return AU_OK;
}

static au_held_out_task task_of(au_model *model) {
    au_features features = ((const au_upsampler *)model->state)->features;
    return (au_held_out_task){&model->data, features, model->layout, AU_MAX_DIRECTIONS, features.bins};
}

static au_status add_score(au_model *model, au_magnitude_method *method, const char *name, const char *label,
                           au_metrics *metrics) {
    au_held_out_task task = task_of(model);
    double error = 0;
    AU_TRY(au_score_held_out(&task, method, &error));
    au_add_metric(metrics, name, label, error);
    return AU_OK;
}

/* itd_ms: [wanted], of the spherical head that fits the known ones best. Delays in ms are samples at 1 kHz. */
static au_status spherical_itds(au_directions known, const float *known_itd_ms, au_directions wanted, float *itd_ms) {
    AU_SCOPE(scope);
    au_spectra given = {known};
    au_spectra head = {wanted};
    AU_ALLOC(&scope, given.delays, 2L * known.count);
    AU_ALLOC(&scope, head.delays, 2L * wanted.count);
    for (long d = 0; d < known.count; d++) given.delays[2 * d] = known_itd_ms[d];
    au_spectra_model_delays(&given, 1000, true, &head);
    for (long d = 0; d < wanted.count; d++) itd_ms[d] = head.delays[2 * d] - head.delays[2 * d + 1];
    return AU_OK;
}

static double mean_difference_us(const float *a_ms, const float *b_ms, int count) {
    double sum = 0;
    for (int d = 0; d < count; d++) sum += fabsf(a_ms[d] - b_ms[d]);
    return 1000 * sum / count;
}

typedef struct {
    double lsd_db, itd_us, spherical_itd_us;
} errors;

static au_status score_listener(au_model *model, au_listener_data *listener, errors *found) {
    AU_SCOPE(scope);
    const au_upsampler *u = model->state;
    prediction_context context = {model};
    au_held_out_task task = task_of(model);
    task.data = &(au_collection){.val = listener, .val_count = 1};
    task.context = &context;
    if (!u->reads_itd && !u->predicts_itd) return au_score_held_out(&task, predict, &found->lsd_db);
    au_magnitudes measured = au_magnitudes_view(u->features, listener->values);
    au_directions all;
    au_directions known;
    int *picks = NULL;
    AU_TRY(au_magnitudes_directions(&scope, measured, &all));
    AU_TRY(au_layout_picks(&scope, task.layout, all, &known, &picks));
    AU_ALLOC(&scope, context.known_itd_ms, known.count);
    AU_ALLOC(&scope, context.itd_ms, all.count);
    for (int d = 0; d < known.count; d++) context.known_itd_ms[d] = measured.rest[picks[d]];
    AU_TRY(au_score_held_out(&task, predict, &found->lsd_db));
    found->itd_us = mean_difference_us(context.itd_ms, measured.rest, all.count);
    AU_TRY(spherical_itds(known, context.known_itd_ms, all, context.itd_ms));
    found->spherical_itd_us = mean_difference_us(context.itd_ms, measured.rest, all.count);
    return AU_OK;
}

au_status au_upsampler_validate(au_model *model, au_metrics *metrics) {
    errors mean = {0};
    for (int i = 0; i < model->data.val_count; i++) {
        errors own = {0};
        AU_TRY(score_listener(model, &model->data.val[i], &own));
        mean.lsd_db += own.lsd_db / model->data.val_count;
        mean.itd_us += own.itd_us / model->data.val_count;
        mean.spherical_itd_us += own.spherical_itd_us / model->data.val_count;
    }
    au_add_metric(metrics, model->score_name, NULL, mean.lsd_db);
    if (!((const au_upsampler *)model->state)->predicts_itd) return AU_OK;
    au_add_metric(metrics, "val_itd_us", NULL, mean.itd_us);
    au_add_metric(metrics, "spherical_head_itd_us", NULL, mean.spherical_itd_us);
    return AU_OK;
}

au_status au_upsampler_baselines(au_model *model, au_metrics *metrics) {
    AU_TRY(add_score(model, au_barycentric_magnitudes, "barycentric_db", "Barycentric on dB", metrics));
    AU_TRY(add_score(model, au_kriged_magnitudes, "kriging", "Kriging", metrics));
    double error = 0;
    AU_TRY(au_score_mean_listener(&model->data, task_of(model).features, au_spectral_distance, &error));
    au_add_metric(metrics, "mean_listener", "Mean listener", error);
    return AU_OK;
}

au_status au_upsampler_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                                au_hrtf *dense) {
    AU_SCOPE(scope);
    const au_upsampler *u = model->state;
    prediction_context context = {model};
    au_held_out_task task = task_of(model);
    task.context = &context;
    if (u->reads_itd) {
        AU_ALLOC(&scope, context.known_itd_ms, sparse->directions.count);
        AU_TRY(au_itds_of(sparse, context.known_itd_ms));
    }
    if (u->predicts_itd) AU_ALLOC(&scope, context.itd_ms, wanted.count);
    AU_NEW(&scope, float, values, au_magnitudes_size(task.features, sparse->directions.count));
    AU_NEW(&scope, float, magnitude_db, 2L * wanted.count * task.features.bins);
    AU_TRY(au_magnitudes_extract(sparse, task.features, values));
    const float *given = au_magnitudes_view(task.features, values).magnitude_db;
    AU_TRY(predict(&task, sparse->directions, given, wanted, magnitude_db));
    if (context.itd_ms) {
        for (int d = 0; d < wanted.count; d++) {
            if (!(fabsf(context.itd_ms[d]) <= MAX_ITD_MS))
                return au_fail(
                    "the %s predicts an ITD of %g ms, which no head has; its last channel must be in milliseconds",
                    model->type->name, context.itd_ms[d]);
        }
    }
    return au_magnitudes_and_itds_to_hrtf(arena, task.features, magnitude_db, context.itd_ms, sparse, wanted, dense);
}

/* Up to size 2 these are the sizes of training, which any network takes. Beyond that, the three free axes grow at
 * different rates, so that a graph that confuses them fails. */
int au_upsampler_ports(const au_model *model, int size, au_port *ports) {
    const au_upsampler *u = model->state;
    int growth = AU_MAX(size - 2, 0);
    int known = u->known + growth * (u->known / 2 + 1);
    int wanted = u->wanted + growth * (u->wanted / 2 + 3);
    ports[0] = (au_port){"known_directions", AU_SHAPE(size, known, 3), {"batch", "known"}};
    ports[1] = (au_port){"known_db", AU_SHAPE(size, known, known_width(u)), {"batch", "known"}};
    ports[2] = (au_port){"directions", AU_SHAPE(size, wanted, 3), {"batch", "wanted"}};
    ports[3] = (au_port){"levels_db", AU_SHAPE(size, wanted, wanted_width(u)), {"batch", "wanted"}};
    return 3;
}

au_status au_upsampler_describe(au_model *model, cJSON *json) {
    const au_upsampler *u = model->state;
    au_describe_features(u->features, json);
    cJSON_AddBoolToObject(json, "interpolate_residuals", u->interpolate_residuals);
    cJSON_AddBoolToObject(json, "reads_itd", u->reads_itd);
    cJSON_AddBoolToObject(json, "predicts_itd", u->predicts_itd);
    return AU_OK;
}
