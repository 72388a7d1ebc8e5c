#include "base/log.h"
#include "check/ops.h"
#include "train/run.h"

#include <string.h>

au_status au_train_update(au_model *model, const int *examples, int count, long update) {
    int size = au_config_int(&model->config, "train.batch_size");
    uint64_t seed = (uint64_t)au_config_int(&model->config, "train.seed");
    au_batch batch = {.update = update, .rng = au_rng_for(seed, "augmentation", (uint64_t)update)};
    au_tape *tape = model->tape;
    tape->rng = au_rng_for(seed, "dropout", (uint64_t)update);
    for (int first = 0; first < count; first += size) {
        batch.examples = examples + first;
        batch.count = AU_MIN(size, count - first);
        batch.share = (float)batch.count / (float)count;
        batch.last = first + size >= count;
        tape->recording = tape->training = true;
        au_status status = model->type->train_step(model, &batch);
        au_tape_clear(tape);
        AU_TRY(status);
    }
    return AU_OK;
}

/* The epoch's mean losses, which then start again. */
static au_status collect_losses(au_model *model, au_figures *figures) {
    float sums[AU_MOST_FIGURES];
    AU_TRY(au_read(model->tape, &(au_tensor){.count = AU_MOST_FIGURES, .data = model->loss_sums}, sums));
    for (int i = 0; model->type->losses[i]; i++) {
        if (model->loss_weights[i] > 0)
            au_add_figure(figures, model->type->losses[i], NULL, sums[i] / model->loss_weights[i]);
        model->loss_weights[i] = 0;
    }
    AU_RUN(model->engine->device, fill, AU_MOST_FIGURES, 0, model->loss_sums);
    return AU_OK;
}

static au_status end_epoch(au_run *run, int epochs) {
    au_model *model = run->model;
    au_figures figures = {0};
    int epoch = run->epochs_done + 1;
    model->tape->recording = model->tape->training = false;
    if (epoch % au_config_int(&model->config, "train.validate_every") == 0 || epoch == epochs)
        AU_TRY(model->type->validate(model, &figures));
    bool validated = figures.count > 0;
    AU_TRY(collect_losses(model, &figures));
    for (int i = 0; i < figures.count; i++) {
        if (isfinite(figures.at[i].value)) continue;
        return au_fail("%s is not finite in epoch %d; the last checkpoint, if any, is untouched. Try a lower learning "
                       "rate, or optimiser.clip",
                       figures.at[i].name, epoch);
    }
    au_add_figure(&figures, "learning_rate", NULL,
                  model->optimisers[0].options.rate * model->optimisers[0].rate_factor);
    run->epochs_done = epoch;
    run->position = 0;
    if (validated && model->type->fits_one_listener) run->schedule.best_epoch = 0;
    if (validated && au_schedule_observe(&run->schedule, epoch, figures.at[0].value)) AU_TRY(au_run_keep_best(run));
    return au_run_log_epoch(run, &figures);
}

static au_status save(au_run *run) {
    AU_TRY(au_run_save(run));
    return au_run_write_report(run);
}

static au_status train_epochs(au_run *run, const volatile sig_atomic_t *stop) {
    AU_SCOPE(scope);
    au_model *model = run->model;
    const au_config *c = &model->config;
    int epochs = au_config_int(c, "train.epochs"), examples = model->examples;
    int size = (int)fmin(au_config_real(c, "train.batch_size") * au_config_real(c, "train.accumulate"), examples);
    AU_NEW(&scope, int, order, examples);
    double clock = au_now(), saved = clock;
    long total = (long)epochs * examples;
    while (run->epochs_done < epochs && !au_schedule_should_stop(&run->schedule)) {
        au_rng rng = au_rng_for((uint64_t)au_config_int(c, "train.seed"), "order", (uint64_t)run->epochs_done);
        au_rng_permutation(&rng, order, examples);
        while (run->position < examples) {
            long done = (long)run->epochs_done * examples + run->position;
            au_progress("training", done, total);
            if (stop && *stop) {
                AU_TRY(save(run));
                return au_fail("stopped in epoch %d and saved; the same command with --resume goes on from here",
                               run->epochs_done + 1);
            }
            int count = AU_MIN(size, examples - run->position);
            double factor = au_schedule_factor(&run->schedule, ((double)done + count / 2.0) / (double)total);
            for (int i = 0; i < model->optimiser_count; i++) model->optimisers[i].rate_factor = factor;
            AU_TRY(au_train_update(model, order + run->position, count, run->updates++));
            run->position += count;
            run->seconds += au_now() - clock;
            clock = au_now();
        }
        AU_TRY(end_epoch(run, epochs));
        if (run->epochs_done == epochs || au_now() - saved < au_config_real(c, "train.checkpoint_seconds")) continue;
        AU_TRY(save(run));
        saved = au_now();
    }
    au_progress("training", total, total);
    if (run->epochs_done < epochs) au_note("stopping early: no better score since epoch %d", run->schedule.best_epoch);
    if (!run->schedule.best_epoch) return au_config_refuse(c, "train.epochs", "more than the epochs already done");
    return save(run);
}

au_status au_train_check_resources(const au_model *model) {
    const au_config *c = &model->config;
    au_device *device = model->engine->device;
    if (!device->is_gpu && !au_config_is(c, "train.precision", "fp32"))
        au_warn("train.precision applies to GPUs; the CPU computes in fp32");
    if (device->is_gpu) device->precision = (au_precision)au_config_int(c, "train.precision");
    double parameters = au_params_count(&model->params, ""),
           needed = parameters * sizeof(float) * (device->is_gpu ? 1 : 4);
    if (needed > au_memory_limit()) {
        return au_fail(
            "the model's %.0f parameters need %.1f GB to train, and this machine has %.1f GB; choose a smaller model",
            parameters, needed / 1e9, au_memory_limit() / 1e9);
    }
    au_note("%s: %.0f parameters, on %s with %d threads", model->type->name, parameters, device->name, au_threads());
    if (!device->is_gpu) return AU_OK;
    if (au_selftest(model->engine, true, NULL) == AU_OK) return AU_OK;
    return au_fail("the GPU failed its check, so nothing was trained: %s\n'auricle selftest --device cuda' shows every "
                   "op; train.convolution = plain avoids cuDNN, and --device cpu the GPU",
                   au_last_error());
}

au_status au_train(au_arena *arena, au_run_options options, au_run *run) {
    *run = (au_run){.folder = options.folder, .history = {.arena = arena}};
    const au_model_type *type = NULL;
    AU_TRY(au_model_resolve(&options.config, &type));
    const au_config *c = &options.config;
    uint64_t seed = (uint64_t)au_config_int(c, "train.seed");
    au_sources sources = {options.data,
                          options.val,
                          au_config_real(c, "data.val_fraction"),
                          seed,
                          au_config_text(c, "data.cache"),
                          au_config_flag(c, "data.skip_bad"),
                          options.reading};
    if (type->adapt) AU_TRY(type->adapt(&options.config, &sources));
    AU_TRY(au_model_open(arena, options.config, options.device, &run->model));
    au_model *model = run->model;
    AU_TRY(au_train_check_resources(model));
    bool resuming = false;
    AU_TRY(au_run_claim_folder(arena, &options, &resuming));
    AU_TRY(model->type->load_data(model, &sources));
    au_note("%d listeners for training, %d for validation", model->data.train_count, model->data.val_count);
    run->schedule =
        (au_schedule){(au_schedule_kind)au_config_int(c, "schedule.name"), au_config_real(c, "schedule.warmup"),
                      au_config_real(c, "schedule.least_factor"),          au_config_int(c, "schedule.plateau_epochs"),
                      au_config_real(c, "schedule.plateau_factor"),        au_config_int(c, "train.early_stopping")};

    const char *last = au_format(arena, "%s/last.h5", run->folder), *donor = au_config_text(c, "train.init_from");
    AU_NEED(last);
    AU_TRY(au_params_create(&model->params, "", resuming ? NULL : &seed));
    if (resuming)
        AU_TRY(au_run_restore_weights(run, last));
    else if (*donor)
        AU_TRY(au_run_warm_start(run, donor));
    AU_TRY(model->type->prepare(model, !resuming));
    AU_TRY(resuming ? au_run_restore_progress(run, last) : au_run_empty_folder(run));
    AU_TRY(model->type->baselines(model, &run->baselines));
    AU_TRY(au_run_write_config(run));
    AU_TRY(au_run_write_history(run));
    AU_TRY(train_epochs(run, options.stop));
    return au_run_write_summary(run);
}
