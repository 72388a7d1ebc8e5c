/* Pairs of interpolated and measured spectra, and the scores. */
#include "base/log.h"
#include "eval/held_out.h"
#include "eval/lap.h"
#include "models/restorer/restorer.h"

#include <limits.h>
#include <string.h>

enum { KRIGED_DIRECTIONS = 199 }; /* of each validation listener */

/* A listener is its log-magnitudes, and then its fit to each layout. */
static long count_of(const void *context, const au_hrtf *hrtf) {
    const au_features *features = context;
    return au_magnitudes_size(*features, hrtf->directions.count) +
           AU_RESTORER_LAYOUTS * au_restorer_fit_size(*features);
}

static au_status extract(const void *context, const au_hrtf *hrtf, float *values) {
    const au_features *features = context;
    if (hrtf->directions.count <= AU_OCTAHEDRON)
        return au_fail("has %d directions, expected a dense measurement to learn from", hrtf->directions.count);
    AU_TRY(au_magnitudes_extract(hrtf, *features, values));
    values += au_magnitudes_size(*features, hrtf->directions.count);
    for (int layout = 0; layout < AU_RESTORER_LAYOUTS; layout++)
        AU_TRY(
            au_restorer_fit(hrtf, *features, layout, values + layout * au_restorer_fit_size(*features), &(double){0}));
    return AU_OK;
}

static au_status load_tests(au_model *model, const au_sources *sources, const au_extractor *extractor) {
    au_restorer *r = model->state;
    au_list entries = {0};
    AU_TRY(au_split(model->arena, au_config_text(&model->config, "data.tests"), "|", &entries));
    if (entries.count > AU_RESTORER_MAX_TESTS)
        return au_config_error(&model->config, "data.tests", "at most 8 test sets");
    for (; r->test_count < entries.count; r->test_count++) {
        char *path = entries.items[r->test_count];
        char *name = au_trim(strsep(&path, "="));
        if (!path || !*name || name[strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_")])
            return au_config_error(&model->config, "data.tests",
                                   "NAME=PATH | NAME=PATH, with names of letters, digits and _");
        au_collection *test = &r->tests[r->test_count].data;
        AU_NEED(r->tests[r->test_count].metric_name = au_format(model->arena, "test_%s_mse_db2", name));
        AU_TRY(
            au_collection_load_set(model->arena, sources, &(au_list){(void *[]){au_trim(path)}, 1}, extractor, test));
        AU_TRY(au_check_unseen(&model->data, test->train, test->train_count, "a test set"));
    }
    return AU_OK;
}

/* Selection sampling: a seeded draw of the cap's size, without a list of all the candidates. */
static au_status draw_samples(au_model *model, uint64_t seed) {
    au_restorer *r = model->state;
    int layouts = au_config_is(&model->config, "data.layouts", "both") ? 2 : 1;
    double remaining = 0;
    double cap = au_config_real(&model->config, "data.max_samples");
    for (int i = 0; i < model->data.train_count; i++) remaining += layouts * model->data.train[i].values[0];
    int wanted = (int)fmin(remaining, cap > 0 ? cap : INT_MAX);
    au_note("drawing %d of %.0f pairs of spectra", wanted, remaining);
    AU_ALLOC(model->arena, r->samples, wanted);
    au_rng rng = au_rng_for(seed, "samples", 0);
    for (int i = 0; i < model->data.train_count; i++) {
        for (int j = 0; j < layouts * (int)model->data.train[i].values[0]; j++) {
            if (au_rng_uniform(&rng, 0, remaining--) < wanted - model->examples)
                r->samples[model->examples++] = (au_restorer_sample){i, j / layouts, j % layouts};
        }
    }
    return AU_OK;
}

au_status au_restorer_load_data(au_model *model, const au_sources *sources) {
    const au_restorer *r = model->state;
    au_extractor extractor = {
        au_format(model->arena, "restorer pairs 1: %g Hz, %d bins", r->features.rate, r->features.bins), 0, extract,
        &r->features, count_of};
    AU_TRY(au_collection_load(model->arena, sources, &extractor, &model->data));
    AU_TRY(load_tests(model, sources, &extractor));
    return draw_samples(model, sources->seed);
}

/* `scratch` has room for one pair. */
static void make_pair(const au_model *model, int example, bool mirror, double scale, float *scratch, float *input,
                      float *direction_code, float *target) {
    const au_restorer *r = model->state;
    au_restorer_sample sample = r->samples[example];
    au_magnitudes l = au_magnitudes_view(r->features, model->data.train[sample.listener].values);
    au_direction d = au_magnitudes_direction(l, sample.direction);
    float gain =
        au_restorer_interpolate(r->features, l.rest + sample.layout * au_restorer_fit_size(r->features), d, scratch);
    au_augment_pair(scratch, l.bins, mirror, scale, 0, input);
    au_augment_pair(au_magnitudes_at(l, sample.direction), l.bins, mirror, scale, gain, target);
    au_restorer_direction_code(r, mirror ? au_mirrored(d) : d, direction_code);
}

/* Each bin's mean and deviation over the training pairs, of the input and of the target. The deviation is at least
 * 0.1 dB. */
static au_status measure_scales(au_model *model) {
    AU_SCOPE(scope);
    const au_restorer *r = model->state;
    long width = 2L * r->features.bins;
    AU_NEW(&scope, float, pairs, 3 * width + r->code_size);
    AU_NEW(&scope, double, sums, 4 * width);
    for (int i = 0; i < model->examples; i++) {
        make_pair(model, i, false, 1, pairs + 2 * width, pairs, pairs + 3 * width, pairs + width);
        for (long k = 0; k < 2 * width; k++) {
            sums[2 * k] += pairs[k];
            sums[2 * k + 1] += (double)pairs[k] * pairs[k];
        }
    }
    AU_NEW(&scope, float, scales, 4 * width);
    for (long k = 0; k < 2 * width; k++) {
        double mean = sums[2 * k] / model->examples;
        double variance = sums[2 * k + 1] / model->examples - mean * mean;
        scales[k / width * width + k] = (float)mean;
        scales[k / width * width + k + width] = (float)sqrt(fmax(variance, 0.01));
    }
    au_write(model->engine, r->scales, scales);
    return AU_OK;
}

au_status au_restorer_prepare(au_model *model, bool fresh) {
    if (fresh) AU_TRY(measure_scales(model));
    return au_model_optimise_all(model, fresh);
}

/* input: the inputs, the targets, scratch memory of the same size, and the direction codes. */
static au_status write_batch(const au_model *model, const au_batch *batch, float *input) {
    const au_restorer *r = model->state;
    long width = 2L * r->features.bins;
    long size = batch->count * width;
    float *target = input + size;
    float *scratch = target + size;
    float *direction_code = scratch + size;
    uint64_t key = au_random_bits(batch->rng.key, 0);
#pragma omp parallel for if (batch->count > 16)
    for (long i = 0; i < batch->count; i++) {
        au_augmentation a = au_draw_augmentation(model, &(au_rng){key, 2 * (uint64_t)(batch->first + i)});
        make_pair(model, batch->examples[i], a.mirror, a.scale, scratch + i * width, input + i * width,
                  direction_code + i * r->code_size, target + i * width);
    }
    return AU_OK;
}

au_status au_restorer_train_step(au_model *model, au_batch *batch) {
    au_restorer *r = model->state;
    long size = 2L * batch->count * r->features.bins;
    const float *input = NULL;
    AU_TRY(au_prefetch_values(&r->prefetch, model, batch, 6L * r->features.bins + r->code_size, write_batch, &input));
    au_tape *tape = model->tape;
    au_shape shape = AU_SHAPE(batch->count, 2, r->features.bins);
    au_tensor *inputs[3] = {au_input(tape, shape, input)};
    if (r->code_size) inputs[1] = au_input(tape, AU_SHAPE(batch->count, r->code_size), input + 3 * size);
    inputs[r->code_size ? 2 : 1] = au_input(tape, shape, input + size);
    return au_model_step(model, batch, inputs);
}

/* From the paper's first layout, over every measured direction: of the model, or of its input. */
static au_status score(au_model *model, const au_listener_data *listeners, int count, bool restored, double *error) {
    const au_restorer *r = model->state;
    *error = 0;
    for (int i = 0; i < count; i++) {
        AU_SCOPE(scope);
        au_magnitudes l = au_magnitudes_view(r->features, listeners[i].values);
        au_directions directions;
        AU_TRY(au_magnitudes_directions(&scope, l, &directions));
        AU_NEW(&scope, float, magnitude_db, 2L * l.count * l.bins);
        if (restored) AU_TRY(au_restorer_predict(model, l.rest, directions, magnitude_db));
        if (!restored) {
            for (long d = 0; d < l.count; d++) {
                float *pair = magnitude_db + 2 * d * l.bins;
                float gain = au_restorer_interpolate(r->features, l.rest, directions.at[d], pair);
                for (int k = 0; k < 2 * l.bins; k++) pair[k] -= gain;
            }
        }
        *error += au_mean_squared_error(l.magnitude_db, magnitude_db, 2L * l.count, l.bins) / count;
    }
    return AU_OK;
}

au_status au_restorer_validate(au_model *model, au_metrics *metrics) {
    const au_restorer *r = model->state;
    double error = 0;
    AU_TRY(score(model, model->data.val, model->data.val_count, true, &error));
    au_add_metric(metrics, model->score_name, NULL, error);
    for (int t = 0; t < r->test_count; t++) {
        AU_TRY(score(model, r->tests[t].data.train, r->tests[t].data.train_count, true, &error));
        au_add_metric(metrics, r->tests[t].metric_name, NULL, error);
    }
    return AU_OK;
}

au_status au_restorer_baselines(au_model *model, au_metrics *metrics) {
    double error = 0;
    AU_TRY(score(model, model->data.val, model->data.val_count, false, &error));
    au_add_metric(metrics, "sh_input", "The spherical-harmonic input", error);
    AU_TRY(au_score_mean_listener(&model->data, ((const au_restorer *)model->state)->features, au_mean_squared_error,
                                  &error));
    au_add_metric(metrics, "mean_listener", "Mean listener", error);
    au_features features = ((const au_restorer *)model->state)->features;
    AU_TRY(au_score_held_out(
        &(au_held_out_task){&model->data, features, "octahedron", KRIGED_DIRECTIONS, features.bins, true},
        au_kriged_magnitudes, &error));
    au_add_metric(metrics, "kriging", "Kriging (a sample of the directions)", error);
    return AU_OK;
}
