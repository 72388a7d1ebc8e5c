/* The training loop: sets a run up, and goes through its epochs, validations and checkpoints. */
#include "base/log.h"
#include "infer/weights.h"
#include "train/run.h"

#include <string.h>

/* The pass that begins with example `first` of an update. A pass with fewer examples than ranks is run whole by each,
 * for an equal share. Returns the examples that the ranks have between them. */
static int describe_pass(const au_model *model, au_update update, int first, au_batch *batch) {
    const au_process_group *process_group = model->engine->process_group;
    int ranks = process_group ? process_group->size : 1;
    int rank = process_group ? process_group->rank : 0;
    int size = ranks * au_config_int(&model->config, "train.batch_size") * AU_MAX(model->merged_passes, 1);
    int whole = AU_MIN(size, update.count - first);
    int parts = whole < ranks ? 1 : ranks;
    int start = rank % parts * whole / parts;
    uint64_t seed = (uint64_t)au_config_int(&model->config, "train.seed");
    *batch = (au_batch){.examples = update.examples + first + start,
                        .count = (rank % parts + 1) * whole / parts - start,
                        .update = update.number,
                        .update_in_epoch = update.in_epoch,
                        .last = first + size >= update.count,
                        .rng = au_rng_for(seed, "augmentation", (uint64_t)update.number),
                        .first = first + start,
                        .spare = parts < ranks ? ranks - 1 : 0};
    batch->share = (float)batch->count / (float)update.count / (float)(1 + batch->spare);
    return whole;
}

au_status au_train_on(au_model *model, au_update update, int following) {
    au_tape *tape = model->tape;
    tape->rng = au_rng_for((uint64_t)au_config_int(&model->config, "train.seed"), "dropout", (uint64_t)update.number);
    au_update after = {update.examples + update.count, following, update.number + 1, update.in_epoch + 1};
    for (int first = 0, whole = 0; first < update.count; first += whole) {
        au_batch batch;
        au_batch next;
        whole = describe_pass(model, update, first, &batch);
        if (!batch.last || following) {
            describe_pass(model, batch.last ? after : update, batch.last ? 0 : first + whole, &next);
            batch.next = &next;
        }
        tape->share.first = batch.first - first;
        tape->share.count = batch.count;
        tape->share.whole = batch.count < whole ? whole : 0;
        tape->recording = tape->training = true;
        au_status status = au_model_checked(model, model->type->train_step(model, &batch));
        au_tape_clear(tape);
        AU_TRY(status);
    }
    return AU_OK;
}

au_status au_train_update(au_model *model, const int *examples, int count, long update, int update_in_epoch) {
    return au_train_on(model, (au_update){examples, count, update, update_in_epoch}, 0);
}

static bool leads(const au_run *run) { return !run->process_group || !run->process_group->rank; }

static void forget_losses(au_model *model) {
    memset(model->loss_weights, 0, sizeof model->loss_weights);
    AU_RUN(model->engine->device, fill, AU_MAX_METRICS, 0, model->loss_sums);
}

/* Moves every rank's sums of the losses to rank 0. */
static au_status pool_losses(const au_run *run) {
    if (!run->process_group) return AU_OK;
    run->process_group->sum(run->model->loss_weights, AU_MAX_METRICS, true);
    AU_TRY(au_all_reduce(run->process_group, run->model->engine->device, run->model->loss_sums, AU_MAX_METRICS, false));
    if (!leads(run)) forget_losses(run->model);
    return AU_OK;
}

/* The epoch's mean losses, which then start again. */
static au_status collect_losses(au_model *model, au_metrics *metrics) {
    float sums[AU_MAX_METRICS];
    AU_TRY(au_read(model->tape, &(au_tensor){.count = AU_MAX_METRICS, .data = model->loss_sums}, sums));
    for (int i = 0; model->type->losses[i]; i++) {
        if (model->loss_weights[i] > 0)
            au_add_metric(metrics, model->type->losses[i], NULL, sums[i] / model->loss_weights[i]);
    }
    forget_losses(model);
    return AU_OK;
}

static au_status validate(const au_run *run, au_metrics *metrics) {
    au_model *model = run->model;
    au_ema_swap(&run->ema);
    au_status status = au_model_checked(model, model->type->validate(model, metrics));
    au_ema_swap(&run->ema);
    AU_TRY(status);
    return metrics->count ? AU_OK : au_fail("the %s's validate gave no score", model->type->name);
}

/* Rank 0 alone validates, and tells the others the score, so that all follow one schedule. */
static au_status end_epoch(au_run *run, int epochs) {
    au_model *model = run->model;
    au_metrics metrics = {0};
    int epoch = run->epochs_done + 1;
    bool validated = epoch % au_config_int(&model->config, "train.validate_every") == 0 || epoch == epochs;
    AU_TRY(pool_losses(run));
    model->tape->recording = model->tape->training = false;
    if (validated && leads(run)) AU_TRY(validate(run, &metrics));
    AU_TRY(collect_losses(model, &metrics));
    for (int i = 0; i < metrics.count; i++) {
        if (isfinite(metrics.at[i].value)) continue;
        AU_TRY(au_run_save_best(run));
        return au_fail("%s is not finite in epoch %d; the best weights so far and the last checkpoint, if any, are "
                       "kept. Try a lower learning rate, or optimiser.clip",
                       metrics.at[i].name, epoch);
    }
    if (run->process_group) run->process_group->broadcast(&metrics.at[0].value, sizeof(double));
    double score = metrics.at[0].value;
    au_add_metric(&metrics, "learning_rate", NULL,
                  model->optimisers[0].options.rate * model->optimisers[0].rate_factor);
    run->epochs_done = epoch;
    run->position = 0;
    if (validated && model->type->fits_one_listener) run->schedule.best_epoch = 0;
    if (validated && au_schedule_observe(&run->schedule, epoch, score) && leads(run)) AU_TRY(au_run_keep_best(run));
    return leads(run) ? au_run_log_epoch(run, &metrics) : AU_OK;
}

/* A signal to any rank stops them all, once rank 0 has saved. */
static au_status stop_if_asked(au_run *run, const volatile sig_atomic_t *stop) {
    float asked = stop && *stop;
    if (run->process_group) run->process_group->sum(&asked, 1, false);
    if (asked == 0) return AU_OK;
    AU_TRY(pool_losses(run));
    if (leads(run)) AU_TRY(au_run_save(run));
    if (run->process_group) run->process_group->sum(&asked, 1, false);
    return au_fail("stopped in epoch %d and saved; the same command with --resume goes on from here",
                   run->epochs_done + 1);
}

/* When the checkpoint and the report are next due. The report is redrawn as often as takes a fiftieth of the time. */
typedef struct {
    double checkpoint, report;
} calendar;

static au_status write_what_is_due(au_run *run, calendar *due) {
    if (leads(run) && au_now() >= due->checkpoint) {
        AU_TRY(au_run_save(run));
        due->checkpoint = au_now() + au_config_real(&run->model->config, "train.checkpoint_seconds");
    }
    double start = au_now();
    if (!leads(run) || start < due->report) return AU_OK;
    AU_TRY(au_run_write_report(run, AU_RUN_GOING_ON));
    due->report = au_now() + fmax(50 * (au_now() - start), 5);
    return AU_OK;
}

static int examples_per_update(const au_run *run) {
    const au_config *c = &run->model->config;
    double per_rank = au_config_real(c, "train.batch_size") * au_config_real(c, "train.accumulate");
    return (int)fmin(per_rank * (run->process_group ? run->process_group->size : 1), run->model->examples);
}

/* Sets train.epochs to the fewest that make train.updates, if that is set. */
static au_status derive_epochs(const au_run *run) {
    au_model *model = run->model;
    int updates = au_config_int(&model->config, "train.updates");
    if (!updates) return AU_OK;
    int batches = AU_CEIL_DIV(model->examples, examples_per_update(run));
    int updates_per_epoch = AU_CEIL_DIV(batches, model->update_every);
    int epochs = AU_CEIL_DIV(updates, updates_per_epoch);
    au_note("train.updates = %d takes %d epochs of %d", updates, epochs, updates_per_epoch);
    return au_config_set(&model->config, "train.epochs", au_format(model->arena, "%d", epochs));
}

static au_status train_epochs(au_run *run, const volatile sig_atomic_t *stop) {
    AU_SCOPE(scope);
    au_model *model = run->model;
    const au_config *c = &model->config;
    int epochs = au_config_int(c, "train.epochs");
    int examples = model->examples;
    int size = examples_per_update(run);
    AU_NEW(&scope, int, order, examples);
    double clock = au_now();
    calendar due = {clock + au_config_real(c, "train.checkpoint_seconds"), clock + 2};
    long total = (long)epochs * examples;
    au_forecast forecast = {0};
    while (run->epochs_done < epochs && !au_schedule_should_stop(&run->schedule)) {
        au_rng rng = au_rng_for((uint64_t)au_config_int(c, "train.seed"), "order", (uint64_t)run->epochs_done);
        au_rng_permutation(&rng, order, examples);
        while (run->position < examples) {
            long done = (long)run->epochs_done * examples + run->position;
            au_progress("training", done, total);
            AU_TRY(stop_if_asked(run, stop));
            int count = AU_MIN(size, examples - run->position);
            double factor = au_schedule_factor(&run->schedule, ((double)done + count / 2.0) / (double)total);
            for (int i = 0; i < model->optimiser_count; i++) model->optimisers[i].rate_factor = factor;
            au_update update = {order + run->position, count, run->updates++, run->position / size};
            AU_TRY(au_train_on(model, update, AU_MIN(size, examples - run->position - count)));
            au_ema_update(&run->ema, run->updates == 1);
            run->position += count;
            au_run_forecast(run, &forecast, done + count, total);
            run->seconds += au_now() - clock;
            clock = au_now();
        }
        AU_TRY(end_epoch(run, epochs));
        if (run->epochs_done < epochs) AU_TRY(write_what_is_due(run, &due));
    }
    au_progress("training", total, total);
    if (run->epochs_done < epochs) au_note("stopping early: no better score since epoch %d", run->schedule.best_epoch);
    if (!run->schedule.best_epoch) return au_config_error(c, "train.epochs", "more than the epochs already done");
    return leads(run) ? au_run_save(run) : AU_OK;
}

/* After a failure too, so that the page stops reloading. The failure is then what the caller hears of. */
static au_status end_report(const au_run *run, au_status status) {
    if (status == AU_OK) return au_run_write_report(run, AU_RUN_FINISHED);
    AU_SCOPE(scope);
    const char *cause = au_format(&scope, "%s", au_last_error());
    AU_NEED(cause);
    (void)au_run_write_report(run, AU_RUN_STOPPED);
    au_set_error("%s", cause);
    return status;
}

au_status au_train(au_arena *arena, au_run_options options, au_run *run) {
    *run = (au_run){.folder = options.folder,
                    .config_path = options.config_path,
                    .reading = options.reading,
                    .process_group = options.process_group,
                    .history = {.arena = arena}};
    const au_model_type *type = NULL;
    AU_TRY(au_model_resolve(&options.config, &type));
    AU_TRY(au_run_recall_options(&options));
    AU_TRY(au_run_choose_data(arena, type, &options, &run->origin));
    if (!strcmp(type->name, AU_SUPERSEDED_MODEL))
        au_note("this is the old version 1 of anygrid; anygrid2.ini trains the shipped model, which is more accurate");
    const au_config *c = &options.config;
    uint64_t seed = (uint64_t)au_config_int(c, "train.seed");
    au_sources sources = {options.data,
                          options.val,
                          au_config_real(c, "data.val_fraction"),
                          seed,
                          au_config_text(c, "data.cache"),
                          au_config_flag(c, "data.skip_bad"),
                          options.reading};
    if (run->process_group && type->fits_one_listener)
        return au_fail(
            "every step of the %s sees all its data, so it cannot be shared among ranks; run it without mpirun",
            type->name);
    if (type->configure) AU_TRY(type->configure(&options.config, &sources));
    AU_TRY(au_model_open(arena, options.config, options.device, &run->model));
    au_model *model = run->model;
    AU_TRY(au_train_check_resources(model));
    bool resuming = false;
    if (leads(run)) AU_TRY(au_run_claim_folder(arena, &options, &resuming));
    if (run->process_group) {
        run->process_group->broadcast(&resuming, sizeof resuming);
        AU_TRY(au_process_group_connect(run->process_group, model->engine->device));
        model->engine->process_group = run->process_group;
        au_note("%d ranks, each with a batch of %d", run->process_group->size, au_config_int(c, "train.batch_size"));
    }
    double start = au_now();
    AU_TRY(au_model_checked(model, model->type->load_data(model, &sources)));
    if (model->examples < 1) return au_fail("the %s's load_data left model->examples at 0", type->name);
    run->data_seconds = au_now() - start;
    au_note("%d listener%s for training, %d for validation", model->data.train_count,
            model->data.train_count == 1 ? "" : "s", model->data.val_count);
    AU_TRY(derive_epochs(run));
    run->schedule = (au_schedule){(au_schedule_kind)au_config_int(c, "schedule.name"),
                                  au_config_real(c, "schedule.warmup"),
                                  au_config_real(c, "schedule.min_factor"),
                                  au_config_int(c, "schedule.plateau_epochs"),
                                  au_config_real(c, "schedule.plateau_factor"),
                                  au_config_int(c, "train.early_stopping")};

    const char *last = au_format(arena, "%s/last.h5", run->folder);
    const char *donor = au_config_text(c, "train.init_from");
    AU_NEED(last);
    if (leads(run)) au_run_score_start(run, &sources, options.device);
    AU_TRY(au_params_create(&model->params, "", resuming ? NULL : &seed));
    if (resuming)
        AU_TRY(au_run_restore_weights(run, last));
    else if (*donor)
        AU_TRY(au_model_warm_start(model, donor));
    AU_TRY(au_model_checked(model, model->type->prepare(model, !resuming)));
    AU_TRY(au_ema_open(&run->ema, &model->params, au_config_real(c, "optimiser.ema_decay")));
    AU_TRY(au_train_check_batch(model));
    if (resuming) AU_TRY(au_run_restore_progress(run, last));
    if (!leads(run)) {
        forget_losses(model);
        return train_epochs(run, options.stop);
    }
    if (type->baselines) AU_TRY(au_model_checked(model, type->baselines(model, &run->baselines)));
    AU_TRY(au_run_begin_files(run, resuming));
    (void)au_run_write_report(run, AU_RUN_GOING_ON); /* the next one, or a checkpoint, says what is wrong */
    AU_TRY(end_report(run, train_epochs(run, options.stop)));
    au_run_warn_if_beaten(run);
    return au_run_write_summary(run);
}
