/* Groups the training listeners by their set-ups, fits the prior, and runs the steps and the scores. */
#include "base/log.h"
#include "models/anygrid/examples.h"

#include <string.h>

static const au_scored_layout LAYOUTS[AU_SCORED_LAYOUTS] = {{"lap3", "val_lap3_lsd_db"},
                                                            {"lap5", "val_lap5_lsd_db"},
                                                            {"lap19", "val_lap19_lsd_db"},
                                                            {"lap100", "val_lap100_lsd_db"}};
static const double SAME_GRID = 2 * AU_DEGREE; /* a tracker gives each listener slightly different directions */

static au_training_listener listener_at(const au_model *model, int index) {
    const au_anygrid *a = model->state;
    return au_training_listener_view(a->prior.mean.features, model->data.train[index].values);
}

static bool lies_on(const au_training_grid *grid, au_magnitudes l) {
    bool same = grid->directions.count == l.count;
    for (int d = 0; same && d < l.count; d++)
        same = au_dot(grid->directions.at[d], au_magnitudes_direction(l, d)) > cos(SAME_GRID);
    return same;
}

/* Listeners on one grid, at one rate, come from one set-up. */
static au_status find_grid(au_model *model, int listener) {
    const au_anygrid *a = model->state;
    au_training_listener l = listener_at(model, listener);
    for (int i = 0; i < listener && !a->grids[listener]; i++) {
        if (listener_at(model, i).rate == l.rate && lies_on(a->grids[i], l.magnitudes))
            a->grids[listener] = a->grids[i];
    }
    if (a->grids[listener]) return AU_OK;
    AU_NEW(model->arena, au_training_grid, grid, 1);
    a->grids[listener] = grid;
    grid->setup = -1;
    AU_TRY(au_magnitudes_directions(model->arena, l.magnitudes, &grid->directions));
    return au_locate(model->arena, grid->directions, &grid->locations);
}

/* Numbers the set-ups, those with the most listeners first, while the table has room. */
static void choose_setups(const au_model *model) {
    const au_anygrid *a = model->state;
    int room = au_size(a->setups_buffer, 0);
    int setups = 0;
    for (int listeners = model->data.train_count; listeners >= AU_MIN_IN_SETUP; listeners--) {
        for (int i = 0; i < model->data.train_count; i++) {
            au_training_grid *grid = a->grids[i];
            if (grid->listeners != listeners || grid->first_listener != i) continue;
            if (grid->directions.count < room) {
                grid->setup = setups++;
                room -= grid->directions.count + 1;
            } else {
                au_warn("%s: the set-up of these %d listeners gets no offsets; raise anygrid.setup_directions by %d",
                        model->data.train[i].path, listeners, grid->directions.count + 1 - room);
            }
        }
    }
}

au_status au_anygrid_load_data(au_model *model, const au_sources *sources) {
    au_anygrid *a = model->state;
    au_extractor extractor = au_training_extractor(model->arena, &a->prior.mean.features);
    AU_TRY(au_collection_load(model->arena, sources, &extractor, &model->data));
    model->examples = model->data.train_count * au_config_int(&model->config, "data.layouts");
    AU_NEED(a->grids = au_alloc(model->arena, (size_t)model->data.train_count, sizeof(void *)));
    for (int i = 0; i < model->data.train_count; i++) {
        AU_TRY(find_grid(model, i));
        if (!a->grids[i]->listeners++) a->grids[i]->first_listener = i;
    }
    choose_setups(model);
    return AU_OK;
}

/* Without `whole`, only the set-ups are fitted. */
static au_status fit_prior(au_model *model, bool whole) {
    AU_SCOPE(scope);
    au_anygrid *a = model->state;
    au_prior *prior = &a->prior;
    int count = model->data.train_count;
    int setups = 0;
    AU_NEW(&scope, au_prior_listener, listeners, count);
    au_location **locations = au_alloc(&scope, (size_t)count, sizeof(void *));
    AU_NEED(locations);
    for (int i = 0; i < count; i++) {
        au_training_listener l = listener_at(model, i);
        locations[i] = a->grids[i]->locations;
        listeners[i] = (au_prior_listener){l.magnitudes, locations[i], a->grids[i]->setup,
                                           au_bins_within(prior->mean.features, l.rate)};
        setups = AU_MAX(setups, a->grids[i]->setup + 1);
    }
    if (whole) AU_TRY(au_fit_mean_listener(&prior->mean, &model->data, locations, NULL));
    AU_TRY(au_fit_setups(prior, listeners, count, setups));
    AU_TRY(au_prior_read_setups(model->arena, prior));
    return whole ? au_fit_covariance(prior, listeners, count) : AU_OK;
}

typedef struct {
    au_tensor *buffer;
    float *values;
} prior_part;

enum { PARTS = 4 };

static void list_parts(const au_anygrid *a, prior_part *parts) {
    parts[0] = (prior_part){a->mean_buffer, a->prior.mean.magnitude_db};
    parts[1] = (prior_part){a->timing_buffer, a->prior.mean.timing};
    parts[2] = (prior_part){a->covariance_buffer, (float *)a->prior.covariance};
    parts[3] = (prior_part){a->setups_buffer, a->prior.setup_table};
}

/* For the cache: all the parts, one after another. */
static au_status compute_prior(au_model *model, float *values) {
    prior_part parts[PARTS];
    list_parts(model->state, parts);
    AU_TRY(fit_prior(model, true));
    for (int i = 0; i < PARTS; values += parts[i++].buffer->count)
        memcpy(values, parts[i].values, (size_t)parts[i].buffer->count * sizeof(float));
    return AU_OK;
}

/* A model that starts from another keeps its mean and covariance, and learns the set-ups of its own listeners. */
static au_status learn_prior(au_model *model) {
    AU_SCOPE(scope);
    au_anygrid *a = model->state;
    prior_part parts[PARTS];
    list_parts(a, parts);
    if (au_model_inherited(model, a->mean_buffer) && au_model_inherited(model, a->covariance_buffer)) {
        AU_TRY(fit_prior(model, false));
    } else {
        long count = 0;
        for (int i = 0; i < PARTS; i++) count += parts[i].buffer->count;
        AU_NEW(&scope, float, values, count);
        AU_TRY(au_model_cached(model, "prior 2", "data.sample_rate data.bins anygrid.setup_directions", (int)count,
                               compute_prior, values));
        for (int i = 0; i < PARTS; values += parts[i++].buffer->count)
            memcpy(parts[i].values, values, (size_t)parts[i].buffer->count * sizeof(float));
    }
    for (int i = 0; i < PARTS; i++) au_write(model->engine, parts[i].buffer, parts[i].values);
    return au_prior_read_setups(model->arena, &a->prior);
}

au_status au_anygrid_prepare(au_model *model, bool fresh) {
    au_anygrid *a = model->state;
    AU_TRY(au_anygrid_prior(model, &(const au_prior *){NULL}));
    if (fresh) AU_TRY(learn_prior(model));
    double max_pitch = au_config_real(&model->config, "data.pitch") * AU_DEGREE;
    for (int i = 0; i < model->data.train_count; i++) {
        if (a->grids[i]->setup >= a->prior.setup_count)
            return au_fail("the checkpoint's set-ups are not those of these listeners");
        if (a->grids[i]->first_listener == i)
            AU_TRY(au_training_grid_complete(model->arena, &a->prior, max_pitch, a->grids[i]));
    }
    long rows = au_rows_in_batch(model);
    for (int slot = 0; slot < 2; slot++) {
        AU_TRY(au_network_rows_open(model->arena, a->prior.mean.features.bins, rows, &a->rows[slot]));
        AU_ALLOC(model->arena, a->targets[slot], 2 * rows * a->prior.mean.features.bins);
    }
    return au_model_optimise_all(model, fresh);
}

static au_status make_batch(const au_model *model, const au_batch *batch, int slot) {
    const au_anygrid *a = model->state;
    char failure[1024] = "";
#pragma omp parallel for schedule(dynamic)
    for (int i = 0; i < batch->count; i++) {
        int listener = batch->examples[i] % model->data.train_count;
        long first = i * (long)model->items;
        au_keep_failure(
            au_draw_example(model, listener, au_example_rng(batch, i), &a->rows[slot], a->targets[slot], first),
            failure, sizeof failure);
    }
    return *failure ? au_fail("%s", failure) : AU_OK;
}

au_status au_anygrid_train_step(au_model *model, au_batch *batch) {
    au_anygrid *a = model->state;
    int count = batch->count * (int)model->items;
    int slot = 0;
    au_tensor *inputs[AU_MAX_PORTS];
    AU_TRY(au_prefetch_batch(&a->prefetch, model, batch, make_batch, &slot));
    au_anygrid_upload(model, &a->rows[slot], count, inputs);
    inputs[4] = au_input(model->tape, AU_SHAPE(count, 2 * a->prior.mean.features.bins), a->targets[slot]);
    return au_model_step(model, batch, inputs);
}

static au_status predict(const au_held_out_task *task, au_directions known, const float *given, au_directions wanted,
                         float *magnitude_db) {
    AU_SCOPE(scope);
    au_model *model = task->context;
    const au_prior *prior = &((const au_anygrid *)model->state)->prior;
    au_directions all;
    au_site *sites = NULL;
    au_fitted_listener listener;
    AU_TRY(au_join_directions(&scope, known, wanted, &all));
    AU_TRY(au_find_sites(&scope, prior, all, &sites));
    /* The bins beyond a file's band repeat its last one. */
    int valid_bins = task->features.bins;
    while (valid_bins > 1 && given[valid_bins - 1] == given[valid_bins - 2]) valid_bins--;
    AU_TRY(au_fitted_listener_open(
        &scope, prior, (au_measurements){sites, known.count, given, valid_bins, .hidden_setup = -1}, &listener));
    return au_anygrid_predict(model, &listener, sites + known.count, wanted.count, magnitude_db, NULL);
}

au_status au_anygrid_validate(au_model *model, au_metrics *metrics) {
    return au_score_layouts(model, LAYOUTS, predict, metrics);
}

static au_status score_baselines(au_model *model, float *scores) { return au_score_baselines(model, LAYOUTS, scores); }

au_status au_anygrid_baselines(au_model *model, au_metrics *metrics) {
    return au_report_baselines(model, score_baselines, metrics);
}
