/* Random layouts of the training listeners, and the scores. */
#include "eval/held_out.h"
#include "models/anygrid/anygrid.h"

#include <string.h>

static const char *const LAYOUTS[][2] = {{"lap3", "val_lap3_lsd_db"},
                                         {"cube5", "val_cube5_lsd_db"},
                                         {"cube20", "val_cube20_lsd_db"},
                                         {"cube80", "val_cube80_lsd_db"}};
enum {
    SCORED_DIRECTIONS = 199,
    MIN_IN_SETUP = 6
}; /* of a validation listener; listeners needed to learn a set-up's offset */

static long count_of(const void *features, const au_hrtf *hrtf) {
    return au_magnitudes_size(*(const au_features *)features, hrtf->directions.count) + 2L * hrtf->directions.count;
}

static au_status extract(const void *context, const au_hrtf *hrtf, float *values) {
    const au_features *features = context;
    if (hrtf->directions.count < 20)
        return au_fail("has %d directions, expected a dense measurement to learn from", hrtf->directions.count);
    AU_TRY(au_magnitudes_extract(hrtf, *features, values));
    return au_measure_timing(hrtf, values + au_magnitudes_size(*features, hrtf->directions.count));
}

/* Listeners who follow each other on one grid come from one set-up. The largest groups get offsets of their own. */
static void group_setups(const au_anygrid *a, int count) {
    for (int i = 0; i < count; i++) a->setups[i] = -1;
    for (int setup = 0; setup < AU_SETUPS; setup++) {
        int first = 0;
        int largest = 0;
        for (int start = 0, end = 0; start < count; start = end) {
            while (end < count && a->locations[end] == a->locations[start]) end++;
            if (a->setups[start] < 0 && end - start > largest) {
                first = start;
                largest = end - start;
            }
        }
        for (int i = first; largest >= MIN_IN_SETUP && i < first + largest; i++) a->setups[i] = setup;
    }
}

au_status au_anygrid_load_data(au_model *model, const au_sources *sources) {
    au_anygrid *a = model->state;
    au_extractor extractor = {
        au_format(model->arena, "levels and timing 1: %g Hz, %d bins", a->features.rate, a->features.bins), 0, extract,
        &a->features, count_of};
    AU_TRY(au_collection_load(model->arena, sources, &extractor, &model->data));
    model->examples = model->data.train_count * au_config_int(&model->config, "data.layouts");
    AU_NEED(a->locations = au_alloc(model->arena, (size_t)model->data.train_count, sizeof(void *)));
    au_magnitudes previous = {0};
    for (int i = 0; i < model->data.train_count; i++) {
        AU_SCOPE(scope);
        au_magnitudes l = au_magnitudes_view(a->features, model->data.train[i].values);
        au_directions directions;
        AU_TRY(au_magnitudes_directions(&scope, l, &directions));
        if (i && au_same_grid(l, previous))
            a->locations[i] = a->locations[i - 1];
        else
            AU_TRY(au_locate(model->arena, directions, &a->locations[i]));
        previous = l;
    }
    AU_ALLOC(model->arena, a->setups, model->data.train_count);
    group_setups(a, model->data.train_count);
    return AU_OK;
}

au_status au_anygrid_prepare(au_model *model, bool fresh) {
    AU_TRY(au_anygrid_ready(model));
    const au_anygrid *a = model->state;
    bool has_prior = au_model_inherited(model, a->mean_buffer) && au_model_inherited(model, a->timing_buffer) &&
                     au_model_inherited(model, a->setup_offsets_buffer);
    if (fresh && !has_prior) AU_TRY(au_anygrid_fit_prior(model));
    return au_model_optimise_all(model, fresh);
}

/* Each direction is the farthest from the others of a few candidates: one gives a random layout, many an even one. */
static int draw_layout(const au_location *locations, int available, int wanted, au_rng *rng, int *picks) {
    int candidates = 1 << au_rng_below(rng, 5);
    int count = 0;
    for (int attempt = 0; count < wanted && attempt < 4 * wanted; attempt++) {
        double best = 1 - 1e-5;
        for (int c = 0; c < candidates; c++) {
            int candidate = au_rng_below(rng, available);
            double nearest = -1;
            for (int i = 0; i < count; i++)
                nearest = AU_MAX(nearest, au_dot(locations[picks[i]].direction, locations[candidate].direction));
            if (nearest < best) {
                best = nearest;
                picks[count] = candidate;
            }
        }
        count += best < 1 - 1e-5;
    }
    return count;
}

/* The number of known directions is log-uniform, from 3 up. One example in five hides its set-up. */
static au_status fill_example(const au_model *model, int listener, au_rng rng, const au_anygrid_rows *rows,
                              float *truth, long first) {
    AU_SCOPE(scope);
    const au_anygrid *a = model->state;
    au_magnitudes l = au_magnitudes_view(a->features, model->data.train[listener].values);
    long width = 2L * l.bins;
    double max_known = fmax(fmin(au_config_real(&model->config, "data.max_known"), l.count / 2.0), 3);
    int known = (int)exp(au_rng_uniform(&rng, log(3), log(max_known + 1)));
    int targets = au_config_int(&model->config, "data.targets");
    AU_NEW(&scope, int, picks, known + 1);
    AU_NEW(&scope, au_location, locations, known + targets);
    AU_NEW(&scope, float, given, (known + 1) * width);
    float *without_offset = given + known * width;
    known = draw_layout(a->locations[listener], l.count, known, &rng, picks);
    double scale = au_draw_augmentation(model, &rng).scale;
    for (long i = 0; i < known + targets; i++) {
        int d = i < known ? picks[i] : au_rng_below(&rng, l.count);
        locations[i] = a->locations[listener][d];
        /* The listener is scaled, and the set-up's offset stays where it is. */
        float *pair = i < known ? given + i * width : truth + first * l.bins + (i - known) * width;
        memcpy(without_offset, au_magnitudes_at(l, d), (size_t)width * sizeof(float));
        au_anygrid_add_setup_offset(a, &locations[i], a->setups[listener], -1, without_offset);
        au_augment_pair(without_offset, l.bins, false, scale, 0, pair);
        au_anygrid_add_setup_offset(a, &locations[i], a->setups[listener], 1, pair);
    }
    au_residual_process process = {locations, locations + known, known, targets};
    AU_TRY(au_process_solve(&scope, &process));
    au_listener_fit listener_fit;
    AU_TRY(au_anygrid_fit_listener(a, locations, known, given, l.bins, &listener_fit));
    if (au_rng_below(&rng, 5) == 0)
        listener_fit = (au_listener_fit){listener_fit.stretch}; /* as for a set-up that it never saw */
    return au_anygrid_describe_rows(a, &process, given, l.bins, &listener_fit, rows, first);
}

au_status au_anygrid_train_step(au_model *model, au_batch *batch) {
    AU_SCOPE(scope);
    int bins = ((const au_anygrid *)model->state)->features.bins;
    int each = 2 * au_config_int(&model->config, "data.targets");
    int count = batch->count * each;
    au_anygrid_rows rows;
    AU_TRY(au_anygrid_rows_open(&scope, bins, count, &rows));
    AU_NEW(&scope, float, truth, (long)count *bins);
    char failure[1024] = "";
#pragma omp parallel for schedule(dynamic)
    for (int i = 0; i < batch->count; i++) {
        int example = batch->examples[i];
        au_keep_failure(fill_example(model, example % model->data.train_count,
                                     au_rng_for(batch->rng.key, "layout", (uint64_t)example), &rows, truth,
                                     (long)i * each),
                        failure, sizeof failure);
    }
    if (*failure) return au_fail("%s", failure);
    au_tensor *inputs[6];
    au_anygrid_upload(model, &rows, count, inputs);
    inputs[4] = au_input(model->tape, AU_SHAPE(count, bins), rows.base);
    inputs[5] = au_input(model->tape, AU_SHAPE(count, bins), truth);
    return au_model_step(model, batch, inputs);
}

static au_status predict(const au_held_out_task *task, au_directions known, const float *given, au_directions wanted,
                         float *magnitude_db) {
    return au_anygrid_predict(task->context, known, given, wanted, magnitude_db);
}

/* errors: the mean over the layouts, and then each one's. */
static au_status score(au_model *model, au_magnitude_method *method, double *errors) {
    const au_anygrid *a = model->state;
    errors[0] = 0;
    for (int i = 0; i < AU_COUNT(LAYOUTS); i++) {
        AU_TRY(au_score_held_out(&(au_held_out_task){&model->data, a->features, LAYOUTS[i][0], SCORED_DIRECTIONS,
                                                     a->scored_bins, .context = model},
                                 method, &errors[i + 1]));
        errors[0] += errors[i + 1] / AU_COUNT(LAYOUTS);
    }
    return AU_OK;
}

au_status au_anygrid_validate(au_model *model, au_metrics *metrics) {
    double errors[AU_COUNT(LAYOUTS) + 1];
    AU_TRY(score(model, predict, errors));
    for (int i = 0; i < AU_COUNT(errors); i++)
        au_add_metric(metrics, i ? LAYOUTS[i - 1][1] : model->score_name, NULL, errors[i]);
    return AU_OK;
}

static au_status score_baselines(au_model *model, float *scores) {
    for (int i = 0; i < 2; i++) {
        double errors[AU_COUNT(LAYOUTS) + 1];
        AU_TRY(score(model, i ? au_kriged_magnitudes : au_barycentric_magnitudes, errors));
        scores[i] = (float)errors[0];
    }
    return AU_OK;
}

au_status au_anygrid_baselines(au_model *model, au_metrics *metrics) {
    float scores[2];
    AU_TRY(au_model_cached(model, "baselines", "data.sample_rate data.bins", 2, score_baselines, scores));
    au_add_metric(metrics, "barycentric_db", "Barycentric on dB", scores[0]);
    au_add_metric(metrics, "kriging", "Kriging", scores[1]);
    return AU_OK;
}
