/* The data, the scores and the way from file to file, for any network that upsampler.h describes. */
#include "models/upsampler.h"

#include "dsp/interpolate.h"
#include "eval/held_out.h"
#include "eval/lap.h"
#include "sphere/gaussian_process.h"

#include <string.h>

enum { PORT_DIRECTIONS = 10 };     /* known and wanted together, in the ports of size 1 */
enum { MAX_GP_DIRECTIONS = 500 };  /* its time grows with their cube */
static const double JITTER = 1e-6; /* beside a variance of 1, since two measurements may share a direction */

au_status au_upsampler_load_data(au_model *model, const au_sources *sources) {
    const au_upsampler *u = model->state;
    if (u->known < 1 || u->wanted < 1)
        return au_fail("the %s's au_upsampler has no known or no wanted directions", model->type->name);
    AU_TRY(au_magnitudes_load(model->arena, sources, &u->features, &model->data));
    model->examples = model->data.train_count;
    model->items = (double)(u->known + u->wanted) / PORT_DIRECTIONS;
    if (model->score_label == model->type->score_label)
        AU_NEED(model->score_label = au_format(model->arena, "%s, from %s, at the listeners' own directions",
                                               model->score_label, model->layout));
    return AU_OK;
}

/* directions: [count, 3], magnitude_db: [count, 2, bins] */
static void draw_directions(au_magnitudes listener, au_augmentation a, float gain, int count, au_rng *rng,
                            float *directions, float *magnitude_db) {
    for (long i = 0; i < count; i++) {
        int d = au_rng_below(rng, listener.count);
        memcpy(directions + 3 * i, listener.directions + 3L * d, 3 * sizeof(float));
        if (a.mirror) directions[3 * i + 1] *= -1;
        au_augment_pair(au_magnitudes_at(listener, d), listener.bins, a.mirror, a.scale, gain,
                        magnitude_db + 2 * i * listener.bins);
    }
}

au_status au_upsampler_train_step(au_model *model, au_batch *batch) {
    AU_SCOPE(scope);
    const au_upsampler *u = model->state;
    int width = 2 * u->features.bins;
    const int counts[2] = {u->known, u->wanted};
    float *directions[2];
    float *magnitudes[2];
    for (int set = 0; set < 2; set++) {
        AU_ALLOC(&scope, directions[set], 3L * batch->count * counts[set]);
        AU_ALLOC(&scope, magnitudes[set], (long)batch->count * counts[set] * width);
    }
    for (long i = 0; i < batch->count; i++) {
        au_magnitudes listener = au_magnitudes_view(u->features, model->data.train[batch->examples[i]].values);
        au_rng rng = au_example_rng(batch, i);
        au_augmentation a = au_draw_augmentation(model, &rng);
        float gain = -au_broadband_level(u->features, listener.magnitude_db, 2L * listener.count);
        for (int set = 0; set < 2; set++)
            draw_directions(listener, a, gain, counts[set], &rng, directions[set] + i * counts[set] * 3,
                            magnitudes[set] + i * counts[set] * width);
    }
    au_tensor *inputs[4];
    for (long set = 0; set < 2; set++) {
        inputs[2 * set] = au_input(model->tape, AU_SHAPE(batch->count, counts[set], 3), directions[set]);
        inputs[2 * set + 1] = au_input(model->tape, AU_SHAPE(batch->count, counts[set], width), magnitudes[set]);
    }
    return au_model_step(model, batch, inputs);
}

static au_tensor *input_directions(au_tape *tape, au_directions directions) {
    AU_SCOPE(scope);
    float *values = au_alloc(&scope, 3 * (size_t)directions.count, sizeof(float));
    if (values) {
        for (int d = 0; d < directions.count; d++) au_store_direction(directions.at[d], values + 3L * d);
    }
    return values ? au_input(tape, AU_SHAPE(1, directions.count, 3), values) : NULL;
}

/* given: [known, 2, bins] -> magnitude_db: [wanted, 2, bins] */
static au_status run_network(au_model *model, au_directions known, const float *given, au_directions wanted,
                             float *magnitude_db) {
    const au_upsampler *u = model->state;
    au_tape *tape = model->tape;
    int width = 2 * u->features.bins;
    float level = au_broadband_level(u->features, given, 2L * known.count);
    au_tensor *inputs[3];
    inputs[0] = input_directions(tape, known);
    inputs[1] = au_affine(tape, au_input(tape, AU_SHAPE(1, known.count, width), given), 1, -level);
    inputs[2] = input_directions(tape, wanted);
    au_tensor *y = inputs[0] && inputs[1] && inputs[2] ? model->type->predict(model, inputs) : NULL;
    if (y && !au_same_shape(y->shape, AU_SHAPE(1, wanted.count, width)))
        y = au_shape_error(model->type->name, "a prediction of [batch, wanted, 2 bins]", y, NULL);
    return au_model_finish(model, au_affine(tape, y, 1, level), magnitude_db);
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
    au_model *model = task->context;
    AU_TRY(run_network(model, known, given, wanted, magnitude_db));
    if (!((const au_upsampler *)model->state)->interpolate_residuals) return AU_OK;
    long width = 2L * task->features.bins;
    AU_NEW(&scope, float, residuals, known.count *width);
    AU_NEW(&scope, float, corrections, wanted.count *width);
    AU_TRY(run_network(model, known, given, known, residuals));
    for (long i = 0; i < known.count * width; i++) residuals[i] = given[i] - residuals[i];
    AU_TRY(interpolate(task, known, residuals, wanted, corrections));
    for (long i = 0; i < wanted.count * width; i++) magnitude_db[i] += corrections[i];
    return AU_OK;
}

static au_held_out_task task_of(au_model *model) {
    au_features features = ((const au_upsampler *)model->state)->features;
    return (au_held_out_task){&model->data,      features,      model->layout,
                              AU_MAX_DIRECTIONS, features.bins, .context = model};
}

static au_status add_score(au_model *model, au_magnitude_method *method, const char *name, const char *label,
                           au_metrics *metrics) {
    au_held_out_task task = task_of(model);
    double error = 0;
    AU_TRY(au_score_held_out(&task, method, &error));
    au_add_metric(metrics, name, label, error);
    return AU_OK;
}

au_status au_upsampler_validate(au_model *model, au_metrics *metrics) {
    return add_score(model, predict, model->score_name, NULL, metrics);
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
    au_held_out_task task = task_of(model);
    AU_NEW(&scope, float, values, au_magnitudes_size(task.features, sparse->directions.count));
    AU_NEW(&scope, float, magnitude_db, 2L * wanted.count * task.features.bins);
    AU_TRY(au_magnitudes_extract(sparse, task.features, values));
    const float *given = au_magnitudes_view(task.features, values).magnitude_db;
    AU_TRY(predict(&task, sparse->directions, given, wanted, magnitude_db));
    return au_magnitudes_to_hrtf(arena, task.features, magnitude_db, sparse, wanted, dense);
}

/* The three free axes get different sizes, so that a graph that confuses them fails. */
int au_upsampler_ports(const au_model *model, int size, au_port *ports) {
    int width = 2 * ((const au_upsampler *)model->state)->features.bins;
    ports[0] = (au_port){"known_directions", AU_SHAPE(size, size + 3, 3), {"batch", "known"}};
    ports[1] = (au_port){"known_db", AU_SHAPE(size, size + 3, width), {"batch", "known"}};
    ports[2] = (au_port){"directions", AU_SHAPE(size, size + 5, 3), {"batch", "wanted"}};
    ports[3] = (au_port){"levels_db", AU_SHAPE(size, size + 5, width), {"batch", "wanted"}};
    return 3;
}

au_status au_upsampler_describe(au_model *model, cJSON *json) {
    au_describe_features(((const au_upsampler *)model->state)->features, json);
    return AU_OK;
}
