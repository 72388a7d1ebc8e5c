/* The HRTF field's config keys, its data, and its entry in the table of models. */
#include "models/field/field.h"

#include "eval/held_out.h"
#include "eval/lap.h"
#include "nn/losses.h"

#include <string.h>

// clang-format off
static const au_key KEYS[] = {
    AU_INT_KEY("field.width", 2048, 1, 16384, "Units in each hidden layer"),
    AU_INT_KEY("field.depth", 2, 1, AU_SIREN_MAX_LAYERS, "Hidden layers"),
    AU_INT_KEY("field.latent", 32, 1, 4096, "Size of a listener's latent vector"),
    AU_REAL_KEY("field.frequency", 30, 0.1, 1000, "Factor inside the sines"),
    AU_REAL_KEY("field.latent_rate", 1, 0, 1e6, "Size of the gradient step that finds the latent vector"),
    AU_INT_KEY("field.known", 80, 1, 100000, "Random directions of a training listener from which its latent vector is found"),
    AU_INT_KEY("field.points", 256, 1, 100000, "Random directions at which its loss is then taken"),
    AU_FLAG_KEY("field.interpolate_residuals", false, "Add what the field misses at the known directions, interpolated barycentrically"),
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
    model->items = (au_config_real(c, "field.known") + au_config_real(c, "field.points")) / 10; /* its ports have 10 */
    model->layout = au_config_text(c, "field.layout");
    *s = (au_siren){{au_config_real(c, "data.sample_rate"), au_config_int(c, "data.bins")},
                    au_config_int(c, "field.depth"),
                    (float)au_config_real(c, "field.frequency"),
                    (float)au_config_real(c, "field.latent_rate")};
    au_siren_declare(model);
    return AU_OK;
}

static au_status load_data(au_model *model, const au_sources *sources) {
    AU_TRY(au_magnitudes_load(model->arena, sources, &((const au_siren *)model->state)->features, &model->data));
    model->examples = model->data.train_count;
    return AU_OK;
}

static au_status prepare(au_model *model, bool fresh) {
    AU_SCOPE(scope);
    const au_siren *s = model->state;
    long width = 2L * s->features.bins;
    AU_NEW(&scope, float, mean, width);
    for (int i = 0; fresh && i < model->examples; i++) {
        au_magnitudes l = au_magnitudes_view(s->features, model->data.train[i].values);
        float level = au_broadband_level(s->features, l.magnitude_db, 2L * l.count),
              share = 1 / ((float)l.count * (float)model->examples);
        for (long k = 0; k < l.count * width; k++) mean[k % width] += share * (l.magnitude_db[k] - level);
    }
    if (fresh) au_write(model->engine, s->mean, mean);
    return au_model_optimise_all(model, fresh);
}

static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    return au_distance_loss(model->tape, AU_SQUARED_ERROR, au_siren_forward(model, inputs), inputs[3]);
}

static void draw_points(au_magnitudes l, au_augmentation a, float gain, int count, au_rng *rng, float *directions,
                        float *magnitude_db) {
    for (long i = 0; i < count; i++) {
        int d = au_rng_below(rng, l.count);
        memcpy(directions + 3 * i, l.directions + 3L * d, 3 * sizeof(float));
        if (a.mirror) directions[3 * i + 1] *= -1;
        au_augment_pair(au_magnitudes_at(l, d), l.bins, a.mirror, a.scale, gain, magnitude_db + 2 * i * l.bins);
    }
}

static au_status train_step(au_model *model, au_batch *batch) {
    AU_SCOPE(scope);
    const au_siren *s = model->state;
    int counts[] = {au_config_int(&model->config, "field.known"), au_config_int(&model->config, "field.points")};
    int widths[] = {3, 2 * s->features.bins};
    float *values[4];
    for (int j = 0; j < 4; j++) AU_ALLOC(&scope, values[j], (long)batch->count * counts[j / 2] * widths[j % 2]);
    for (long i = 0; i < batch->count; i++) {
        au_magnitudes l = au_magnitudes_view(s->features, model->data.train[batch->examples[i]].values);
        au_rng rng = au_example_rng(batch, i);
        au_augmentation a = au_draw_augmentation(model, &rng);
        float gain = -au_broadband_level(s->features, l.magnitude_db, 2L * l.count);
        for (long j = 0; j < 2; j++)
            draw_points(l, a, gain, counts[j], &rng, values[2 * j] + i * counts[j] * 3,
                        values[2 * j + 1] + i * counts[j] * widths[1]);
    }
    au_tensor *inputs[4];
    for (int j = 0; j < 4; j++)
        inputs[j] = au_input(model->tape, AU_SHAPE(batch->count, counts[j / 2], widths[j % 2]), values[j]);
    return au_model_step(model, batch, inputs);
}

static au_tensor *input_directions(au_arena *arena, au_tape *tape, au_directions directions) {
    float *values = au_alloc(arena, 3 * (size_t)directions.count, sizeof(float));
    for (int d = 0; values && d < directions.count; d++) au_store_direction(directions.at[d], values + 3L * d);
    return values ? au_input(tape, AU_SHAPE(1, directions.count, 3), values) : NULL;
}

/* given: [known, 2, bins] -> magnitude_db: [wanted, 2, bins] */
static au_status run_field(au_model *model, au_directions known, const float *given, au_directions wanted,
                           float *magnitude_db) {
    AU_SCOPE(scope);
    const au_siren *s = model->state;
    au_tape *tape = model->tape;
    float level = au_broadband_level(s->features, given, 2L * known.count);
    au_tensor *levelled =
        au_affine(tape, au_input(tape, AU_SHAPE(1, known.count, 2 * s->features.bins), given), 1, -level);
    au_tensor *y = au_siren_forward(
        model, AU_INPUTS(input_directions(&scope, tape, known), levelled, input_directions(&scope, tape, wanted)));
    return au_model_finish(model, au_affine(tape, y, 1, level), magnitude_db);
}

/* A latent vector of 32 numbers cannot hold a listener's detail. The residuals restore it near the measurements:
 *     prediction = field + barycentric(given - field at the known directions) */
static au_status predict(const au_held_out_task *task, au_directions known, const float *given, au_directions wanted,
                         float *magnitude_db) {
    AU_SCOPE(scope);
    au_model *model = task->context;
    AU_TRY(run_field(model, known, given, wanted, magnitude_db));
    if (!au_config_flag(&model->config, "field.interpolate_residuals")) return AU_OK;
    long width = 2L * task->features.bins;
    AU_NEW(&scope, float, residuals, known.count * width);
    AU_NEW(&scope, float, corrections, wanted.count * width);
    AU_TRY(run_field(model, known, given, known, residuals));
    for (long i = 0; i < known.count * width; i++) residuals[i] = given[i] - residuals[i];
    AU_TRY(au_barycentric_magnitudes(task, known, residuals, wanted, corrections));
    for (long i = 0; i < wanted.count * width; i++) magnitude_db[i] += corrections[i];
    return AU_OK;
}

static au_status score(au_model *model, au_magnitude_method *method, double *error) {
    au_features features = ((const au_siren *)model->state)->features;
    return au_score_held_out(&(au_held_out_task){&model->data, features, au_config_text(&model->config, "field.layout"),
                                         AU_MAX_DIRECTIONS, features.bins, .context = model},
                             method, error);
}

static au_status validate(au_model *model, au_metrics *metrics) {
    double error = 0;
    AU_TRY(score(model, predict, &error));
    au_add_metric(metrics, model->score_name, NULL, error);
    return AU_OK;
}

static au_status baselines(au_model *model, au_metrics *metrics) {
    double error = 0;
    AU_TRY(score(model, au_barycentric_magnitudes, &error));
    au_add_metric(metrics, "barycentric_db", "Barycentric on dB", error);
    AU_TRY(score(model, au_kriged_magnitudes, &error));
    au_add_metric(metrics, "kriging", "Kriging", error);
    AU_TRY(
        au_score_mean_listener(&model->data, ((const au_siren *)model->state)->features, au_spectral_distance, &error));
    au_add_metric(metrics, "mean_listener", "Mean listener", error);
    return AU_OK;
}

static au_status upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                          au_hrtf *dense) {
    AU_SCOPE(scope);
    au_features features = ((const au_siren *)model->state)->features;
    AU_NEW(&scope, float, values, au_magnitudes_size(features, sparse->directions.count));
    AU_NEW(&scope, float, magnitude_db, 2L * wanted.count * features.bins);
    AU_TRY(au_magnitudes_extract(sparse, features, values));
    AU_TRY(predict(&(au_held_out_task){.features = features, .context = model}, sparse->directions, au_magnitudes_view(features, values).magnitude_db, wanted,
                   magnitude_db));
    return au_magnitudes_to_hrtf(arena, features, magnitude_db, sparse, wanted, dense);
}

static int ports(const au_model *model, int size, au_port *list) {
    int width = 2 * ((const au_siren *)model->state)->features.bins;
    list[0] = (au_port){"known_directions", AU_SHAPE(size, size + 3, 3), {"batch", "known"}};
    list[1] = (au_port){"known_db", AU_SHAPE(size, size + 3, width), {"batch", "known"}};
    list[2] = (au_port){"directions", AU_SHAPE(size, size + 5, 3), {"batch", "wanted"}};
    list[3] = (au_port){"levels_db", AU_SHAPE(size, size + 5, width), {"batch", "wanted"}};
    return 3;
}

static au_status describe(au_model *model, cJSON *json) {
    au_describe_features(((const au_siren *)model->state)->features, json);
    return AU_OK;
}

const au_model_type au_field_type = {
    .name = "field",
    .keys = KEYS,
    .losses = (const char *const[]){"train_mse_db2", NULL},
    .inference_prefix = "",
    .score_name = "val_lsd_db",
    .score_label = "Validation LSD, dB",
    .build = build,
    .load_data = load_data,
    .prepare = prepare,
    .train_step = train_step,
    .loss = loss,
    .validate = validate,
    .baselines = baselines,
    .upsample = upsample,
    .ports = ports,
    .predict = au_siren_forward,
    .describe = describe,
};
