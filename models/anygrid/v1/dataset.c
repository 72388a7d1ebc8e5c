/* Random layouts of the training listeners, and the scores. */
#include "models/anygrid/v1/anygrid.h"

#include <string.h>

static const au_scored_layout LAYOUTS[AU_SCORED_LAYOUTS] = {{"lap3", "val_lap3_lsd_db"},
                                                            {"cube5", "val_cube5_lsd_db"},
                                                            {"cube20", "val_cube20_lsd_db"},
                                                            {"cube80", "val_cube80_lsd_db"}};

/* Listeners who follow each other on one grid come from one set-up. The largest groups get offsets of their own. */
static void group_setups(const au_anygrid_v1 *a, int count) {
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
        if (largest >= AU_MIN_IN_SETUP) {
            for (int i = first; i < first + largest; i++) a->setups[i] = setup;
        }
    }
}

au_status au_anygrid_v1_load_data(au_model *model, const au_sources *sources) {
    au_anygrid_v1 *a = model->state;
    au_extractor extractor = {
        au_format(model->arena, "levels and timing 1: %g Hz, %d bins", a->features.rate, a->features.bins), 0,
        au_extract_magnitudes_and_timing, &a->features, au_magnitudes_and_timing_size};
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

au_status au_anygrid_v1_prepare(au_model *model, bool fresh) {
    AU_TRY(au_anygrid_v1_ready(model));
    au_anygrid_v1 *a = model->state;
    for (int slot = 0; slot < 2; slot++) {
        AU_TRY(au_anygrid_v1_rows_open(model->arena, a->features.bins, au_rows_in_batch(model), &a->rows[slot]));
        AU_ALLOC(model->arena, a->truths[slot], au_rows_in_batch(model) * a->features.bins);
    }
    bool has_prior = au_model_inherited(model, a->mean_buffer) && au_model_inherited(model, a->timing_buffer) &&
                     au_model_inherited(model, a->setup_offsets_buffer);
    if (fresh && !has_prior) {
        AU_TRY(au_fit_mean_listener(&a->mean, &model->data, a->locations, a->setups));
        au_write(model->engine, a->setup_offsets_buffer, a->mean.setup_offsets);
        au_write(model->engine, a->mean_buffer, a->mean.magnitude_db);
        au_write(model->engine, a->timing_buffer, a->mean.timing);
    }
    return au_model_optimise_all(model, fresh);
}

/* One example in five hides its set-up. */
static au_status fill_example(const au_model *model, int listener, au_rng rng, const au_anygrid_v1_rows *rows,
                              float *truth, long first) {
    AU_SCOPE(scope);
    const au_anygrid_v1 *a = model->state;
    au_magnitudes l = au_magnitudes_view(a->features, model->data.train[listener].values);
    long width = 2L * l.bins;
    int known = au_draw_layout_size(model, l.count, &rng);
    int targets = au_config_int(&model->config, "data.targets");
    AU_NEW(&scope, int, picks, known + 1);
    AU_NEW(&scope, au_location, locations, known + targets);
    AU_NEW(&scope, float, given, (known + 1) * width);
    float *without_offset = given + known * width;
    known = au_draw_layout(a->locations[listener], l.count, known, &rng, picks);
    double scale = au_draw_augmentation(model, &rng).scale;
    for (long i = 0; i < known + targets; i++) {
        int d = i < known ? picks[i] : au_rng_below(&rng, l.count);
        locations[i] = a->locations[listener][d];
        /* The listener is scaled, and the set-up's offset stays where it is. */
        float *pair = i < known ? given + i * width : truth + first * l.bins + (i - known) * width;
        memcpy(without_offset, au_magnitudes_at(l, d), (size_t)width * sizeof(float));
        au_add_setup_offset(&a->mean, &locations[i], a->setups[listener], -1, without_offset);
        au_augment_pair(without_offset, l.bins, false, scale, 0, pair);
        au_add_setup_offset(&a->mean, &locations[i], a->setups[listener], 1, pair);
    }
    au_residual_process process = {locations, locations + known, known, targets};
    AU_TRY(au_process_solve(&scope, &process));
    au_listener_fit listener_fit;
    AU_TRY(au_fit_listener(&a->mean, locations, known, given, l.bins, &listener_fit));
    if (au_rng_below(&rng, 5) == 0)
        listener_fit = (au_listener_fit){listener_fit.stretch}; /* as for a set-up that it never saw */
    return au_anygrid_v1_describe_rows(a, &process, given, l.bins, &listener_fit, rows, first);
}

static au_status make_batch(const au_model *model, const au_batch *batch, int slot) {
    const au_anygrid_v1 *a = model->state;
    char failure[1024] = "";
#pragma omp parallel for schedule(dynamic)
    for (int i = 0; i < batch->count; i++) {
        int example = batch->examples[i];
        au_rng rng = au_rng_for(batch->rng.key, "layout", (uint64_t)example);
        au_keep_failure(fill_example(model, example % model->data.train_count, rng, &a->rows[slot], a->truths[slot],
                                     i * (long)model->items),
                        failure, sizeof failure);
    }
    return *failure ? au_fail("%s", failure) : AU_OK;
}

au_status au_anygrid_v1_train_step(au_model *model, au_batch *batch) {
    au_anygrid_v1 *a = model->state;
    au_shape shape = AU_SHAPE(batch->count * (int)model->items, a->features.bins);
    int slot = 0;
    au_tensor *inputs[6];
    AU_TRY(au_prefetch_batch(&a->prefetch, model, batch, make_batch, &slot));
    au_anygrid_v1_upload(model, &a->rows[slot], shape.size[0], inputs);
    inputs[4] = au_input(model->tape, shape, a->rows[slot].base);
    inputs[5] = au_input(model->tape, shape, a->truths[slot]);
    return au_model_step(model, batch, inputs);
}

static au_status predict(const au_held_out_task *task, au_directions known, const float *given, au_directions wanted,
                         float *magnitude_db) {
    return au_anygrid_v1_predict(task->context, known, given, wanted, magnitude_db);
}

au_status au_anygrid_v1_validate(au_model *model, au_metrics *metrics) {
    return au_score_layouts(model, LAYOUTS, predict, metrics);
}

static au_status score_baselines(au_model *model, float *scores) { return au_score_baselines(model, LAYOUTS, scores); }

au_status au_anygrid_v1_baselines(au_model *model, au_metrics *metrics) {
    return au_report_baselines(model, score_baselines, metrics);
}
