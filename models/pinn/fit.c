/* The listener's known directions as coordinates and targets, the choice among restarts, and the scores. */
#include "base/files.h"
#include "base/log.h"
#include "data/layout.h"
#include "data/sofa.h"
#include "dsp/auditory.h"
#include "eval/complex_error.h"
#include "eval/listening.h"
#include "eval/pictures.h"
#include "models/pinn/pinn.h"

static au_status read_one(au_arena *arena, const au_sources *sources, const au_list *paths, const char *option,
                          au_hrtf *file, au_hrtf *transfer) {
    au_list files = {0};
    for (int i = 0; i < paths->count; i++) AU_TRY(au_find_files(arena, paths->items[i], ".sofa", &files));
    if (files.count != 1)
        return au_fail("%s: %s names %d SOFA files, and the PINN fits one listener", (const char *)paths->items[0],
                       option, files.count);
    AU_TRY(au_sofa_read_with(arena, files.items[0], sources->reading, file));
    return au_to_transfer(arena, file, transfer);
}

au_status au_pinn_configure(au_config *config, const au_sources *sources) {
    AU_SCOPE(scope);
    au_hrtf file;
    au_hrtf known;
    int first = 0;
    int count = 0;
    AU_TRY(read_one(&scope, sources, &sources->data, "--data", &file, &known));
    bool minimum_phase = au_config_flag(config, "pinn.minimum_phase") && !file.frequencies && file.receivers == 2 &&
                         file.directions.count <= AU_PINN_MAX_DELAYS;
    AU_TRY(au_config_set(config, "fitted.delays", au_format(&scope, "%d", minimum_phase ? file.directions.count : 0)));
    if (au_config_flag(config, "pinn.cross_validate") && !minimum_phase) AU_TRY(au_pinn_cross_validate(config, &known));
    au_pinn_band_range(config, &known, &first, &count);
    if (!count) return au_fail("%s: has no frequency from pinn.lowest_hz to pinn.highest_hz", known.path);
    int widest = au_pinn_width(config, known.frequencies[first + count - 1]);
    AU_TRY(au_config_set(config, "fitted.frequencies", au_format(&scope, "%d", count)));
    AU_TRY(au_config_set(config, "fitted.ears", au_format(&scope, "%d", known.receivers)));
    AU_TRY(au_config_set(config, "fitted.width", au_format(&scope, "%d", widest)));
    AU_TRY(au_config_set(config, "train.accumulate", "1"));
    return au_config_set(config, "train.batch_size", "1"); /* every step sees every point */
}

/* The known directions, and then the wanted ones that are not among them. */
static au_status list_directions(au_model *model, au_directions *all) {
    const au_pinn *p = model->state;
    const char *grid = au_config_text(&model->config, "pinn.grid");
    au_directions known = p->known.directions;
    au_directions wanted = {0};
    if (au_config_real(&model->config, "pinn.physics_weight") > 0)
        AU_TRY(*grid ? au_layout(model->arena, grid, known, &wanted)
                     : au_even_directions(model->arena, au_config_int(&model->config, "pinn.points"), &wanted));
    AU_ALLOC(model->arena, all->at, known.count + wanted.count);
    for (all->count = 0; all->count < known.count; all->count++) all->at[all->count] = known.at[all->count];
    for (int d = 0; d < wanted.count; d++) {
        if (au_find_direction(known, wanted.at[d]) < 0) all->at[all->count++] = wanted.at[d];
    }
    return AU_OK;
}

/* The median plane belongs to both halves. */
static bool in_half(const au_config *config, int half, au_direction d) {
    return (half ? -d.y : d.y) > -sin(au_config_real(config, "pinn.overlap") * AU_DEGREE) - 1e-9;
}

static void set_targets(au_pinn *p, int first, int half, int direction, int point) {
    int points = au_size(&p->targets, -1);
    for (int k = 0, n = half * p->restarts; k < p->frequencies; k++) {
        for (int ear = 0; ear < p->ears; ear++) {
            float complex value =
                au_transfer_at(&p->known, direction, ear)[first + k] *
                au_pinn_alignment(p, p->known.frequencies[first + k], ear, p->known.directions.at[direction]);
            for (int part = 0; part < 2; part++, n += 2 * p->restarts) {
                for (int r = 0; r < p->restarts; r++)
                    p->host_targets[(long)(n + r) * points + point] = part ? cimagf(value) : crealf(value);
            }
        }
    }
}

static au_status lay_out(au_model *model, int first, const au_pinn_band *bands) {
    au_pinn *p = model->state;
    const au_config *c = &model->config;
    au_directions all;
    AU_TRY(list_directions(model, &all));
    int sizes[2] = {0};
    int known[2] = {0};
    for (int half = 0; half < 2; half++) {
        for (int d = 0; d < all.count; d++) {
            if (!in_half(c, half, all.at[d])) continue;
            sizes[half]++;
            known[half] += d < p->known.directions.count;
        }
    }
    if (!known[0] || !known[1])
        return au_fail("%s: has no direction on the %s; each half of the sphere needs some", p->known.path,
                       known[0] ? "right" : "left");
    int points = AU_MAX(sizes[0], sizes[1]);
    p->coordinates = (au_tensor){AU_SHAPE(2, AU_POINT_ROWS, points), 2L * AU_POINT_ROWS * points};
    p->targets = (au_tensor){AU_SHAPE(p->networks, points), (long)p->networks * points};
    AU_ALLOC(model->arena, p->host_coordinates, p->coordinates.count);
    AU_ALLOC(model->arena, p->host_targets, p->targets.count);
    for (int half = 0; half < 2; half++) {
        for (int d = 0, point = 0; d < all.count; d++) {
            if (!in_half(c, half, all.at[d])) continue;
            bool measured = d < p->known.directions.count;
            double rows[] = {AU_PINN_RADIUS * all.at[d].x, AU_PINN_RADIUS * all.at[d].y, AU_PINN_RADIUS * all.at[d].z,
                             measured ? 1.0 / known[half] : 0, au_config_real(c, "pinn.physics_weight") / sizes[half]};
            for (int row = 0; row < AU_POINT_ROWS; row++)
                p->host_coordinates[(long)(half * AU_POINT_ROWS + row) * points + point] = (float)rows[row];
            if (measured) set_targets(p, first, half, d, point);
            point++;
        }
    }
    for (long i = 0; i < p->targets.count; i++) {
        long pair = i / points / (AU_PINN_PARTS * p->restarts);
        p->host_targets[i] /= bands[pair / p->ears].peak[pair % p->ears];
    }
    return AU_OK;
}

au_status au_pinn_load_data(au_model *model, const au_sources *sources) {
    au_pinn *p = model->state;
    AU_TRY(read_one(model->arena, sources, &sources->data, "--data", &p->file, &p->known));
    if (p->delays) AU_TRY(au_pinn_field_of(model->arena, &p->file, true, &p->known));
    if (sources->val.count) {
        AU_TRY(read_one(model->arena, sources, &sources->val, "--val", &(au_hrtf){0}, &p->truth));
        model->score_name = "val_error_db";
        model->score_label = "Error at unknown directions, dB";
    }
    model->data = (au_collection){.train_count = 1, .val_count = sources->val.count > 0};
    model->examples = au_config_int(&model->config, "pinn.steps");
    if (p->delays) model->examples = AU_MIN(model->examples, au_config_int(&model->config, "pinn.minimum_phase_steps"));
    return au_file_hash(p->known.path, &model->data.fingerprint);
}

au_status au_pinn_prepare(au_model *model, bool fresh) {
    AU_SCOPE(scope);
    au_pinn *p = model->state;
    int first = 0;
    au_pinn_band_range(&model->config, &p->known, &first, &(int){0});
    AU_NEW(&scope, au_pinn_band, bands, p->frequencies);
    for (int k = 0; k < p->frequencies; k++) bands[k] = au_pinn_measure_band(&p->known, first + k);
    au_write(model->engine, p->bands, (const float *)bands);
    if (fresh) AU_TRY(au_pinn_initialise(model, p->known.frequencies + first));
    if (p->delays) AU_TRY(au_pinn_fit_delays(model, &p->file));
    AU_TRY(lay_out(model, first, bands));
    AU_NEED(p->coordinates.data = au_pool_alloc(model->engine, (size_t)p->coordinates.count * sizeof(float)));
    AU_NEED(p->targets.data = au_pool_alloc(model->engine, (size_t)p->targets.count * sizeof(float)));
    au_write(model->engine, &p->coordinates, p->host_coordinates);
    au_write(model->engine, &p->targets, p->host_targets);
    au_note("%d networks at %d frequencies, on %d points each", p->networks, p->frequencies, au_size(&p->targets, -1));
    return au_model_optimise_all(model, fresh);
}

/* losses: [networks], each one's mean squared error at the known directions. Returns the targets' mean energy. */
static double measure_losses(const au_pinn *p, const float *plan, const float *values, double *losses) {
    long points = au_size(&p->targets, -1);
    double energy = 0;
    for (long n = 0; n < p->networks; n++) {
        const float *weights =
            p->host_coordinates + (n / p->restarts % 2 * AU_POINT_ROWS + AU_POINT_DATA_WEIGHT) * points;
        for (long i = 0; i < points; i++) {
            double target = p->host_targets[n * points + i];
            double error = values[2 * n * points + i] - target;
            losses[n] += weights[i] * error * error;
            energy += weights[i] * target * target / p->restarts;
        }
        if (plan[n * AU_PLAN_SIZE + AU_PLAN_WIDTH] == 0) losses[n] = INFINITY;
    }
    return energy;
}

/* Shares the prediction among each part's best restarts, by their loss at the known directions alone. */
static au_status choose_restarts(au_model *model, double *fit_db) {
    AU_SCOPE(scope);
    const au_config *c = &model->config;
    au_pinn *p = model->state;
    AU_NEW(&scope, float, values, 2 * p->targets.count);
    AU_NEW(&scope, float, plan, p->plan->count);
    AU_NEW(&scope, float, shares, p->networks);
    AU_NEW(&scope, double, losses, p->networks);
    AU_TRY(au_model_finish(model, au_batched_mlp_forward(model->tape, &p->coordinates, p->weights, p->plan, p->size),
                           values));
    AU_TRY(au_read(model->tape, p->plan, plan));
    double energy = measure_losses(p, plan, values, losses);
    double kept_loss = 0;
    int kept = AU_MIN(au_config_int(c, "pinn.keep"), p->restarts);
    bool race_over =
        (double)p->steps_done >= au_config_real(c, "pinn.race") * au_config_int(c, "train.epochs") * model->examples;
    for (int n = 0; n < p->networks; n++) {
        int better = 0;
        for (int other = n - n % p->restarts, end = other + p->restarts; other < end; other++)
            better += losses[other] < losses[n] || (losses[other] == losses[n] && other < n);
        if (better < kept) {
            shares[n] = 1 / (float)kept;
            kept_loss += losses[n] / kept;
        } else if (race_over)
            plan[(long)n * AU_PLAN_SIZE + AU_PLAN_WIDTH] = 0;
    }
    au_write(model->engine, p->plan, plan);
    au_write(model->engine, p->shares, shares);
    *fit_db = 10 * log10(kept_loss / energy + 1e-20);
    return AU_OK;
}

/* The mean, over the frequencies that are not silent by design, of the error at the unknown directions. */
static au_status score(const au_pinn *p, const au_hrtf *estimate, double *mean) {
    AU_SCOPE(scope);
    int count = au_frequency_count(&p->truth);
    int scored = 0;
    AU_NEW(&scope, double, errors, count);
    AU_TRY(au_complex_error(&p->truth, estimate, p->known.directions, errors, &(int){0}));
    *mean = 0;
    for (int k = 0; k < count; k++) {
        if (count == 1 || (p->truth.frequencies[k] > 0 && p->truth.frequencies[k] <= AU_HIGHEST_AUDIBLE_HZ)) {
            *mean += errors[k];
            scored++;
        }
    }
    *mean /= AU_MAX(scored, 1);
    return AU_OK;
}

static au_status update_residuals(au_model *model) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    int first = 0;
    au_hrtf fitted;
    au_pinn_band_range(&model->config, &p->known, &first, &(int){0});
    AU_TRY(au_hrtf_like(&scope, &p->known, p->known.directions, &fitted));
    AU_TRY(au_pinn_run_networks(model, first, &fitted));
    return au_pinn_fit_residuals(model, &fitted, first);
}

au_status au_pinn_validate(au_model *model, au_metrics *metrics) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    double fit = 0;
    double error = 0;
    AU_TRY(choose_restarts(model, &fit));
    if (p->residuals) AU_TRY(update_residuals(model));
    if (p->truth.path) {
        au_hrtf estimate;
        AU_TRY(au_pinn_predict(model, &scope, &p->known, p->truth.directions, &estimate));
        AU_TRY(score(p, &estimate, &error));
        au_add_metric(metrics, model->score_name, NULL, error);
    }
    au_add_metric(metrics, model->type->score_name, NULL, fit);
    return AU_OK;
}

au_status au_pinn_baselines(au_model *model, au_metrics *metrics) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    au_add_metric(metrics, "silence", "Silence", 0); /* the error is then the signal itself */
    if (!p->truth.path) return AU_OK;
    au_hrtf estimate;
    double error = 0;
    au_hrtf measured;
    AU_TRY(au_to_transfer(&scope, &p->file, &measured));
    AU_TRY(au_hrtf_like(&scope, &measured, p->truth.directions, &estimate));
    AU_TRY(au_pinn_fit_harmonics(&model->config, &measured, 0, 0, &estimate));
    AU_TRY(score(p, &estimate, &error));
    au_add_metric(metrics, "sh", "Regularised spherical harmonics", error);
    return AU_OK;
}

au_status au_pinn_plot(au_model *model, au_string *page) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    const au_hrtf *reference = p->truth.path ? &p->truth : &p->file;
    au_hrtf estimate;
    AU_TRY(au_pinn_predict(model, &scope, &p->known, reference->directions, &estimate));
    AU_TRY(au_add_listening(page,
                            (au_labelled_set[]){{"Measured", reference},
                                                {"The nearest known direction", &p->file},
                                                {"This model", &estimate}},
                            3, 2));
    au_page_text(page, "h2", "With the latest weights");
    au_page_text(page, "p",
                 p->truth.path ? au_format(&scope, "Against %s.", au_base_name(reference->path))
                               : "At the known directions only, since there is no --val.");
    return au_plot_hrtfs(page, reference, &estimate, p->known.directions);
}
