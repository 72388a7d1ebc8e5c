/* The training loop: goes through a run's epochs, validations and checkpoints. */
#include "base/internal/inputs.h"
#include "base/log.h"
#include "models/internal/callback.h"
#include "train/run.h"

enum { GPU_UPDATES_BETWEEN_CHECKS = 64 }; /* reading the losses makes the host wait for the device */

/* Moves every rank's sums of the losses to rank 0. */
static au_status pool_losses(const au_run *run) {
    if (!run->process_group) return AU_OK;
    run->process_group->sum(run->model->loss_weights, AU_MAX_METRICS, true);
    AU_TRY(au_all_reduce(run->process_group, run->model->engine->device, run->model->loss_sums, AU_MAX_METRICS, false));
    if (!au_run_leads(run)) au_forget_losses(run->model);
    return AU_OK;
}

/* The name of the first that is not finite; NULL if there is none. */
static const char *first_non_finite(const au_metrics *metrics) {
    for (int i = 0; i < metrics->count; i++) {
        if (!isfinite(metrics->at[i].value)) return metrics->at[i].name;
    }
    return NULL;
}

static au_status diverge(au_run *run, const char *name, int epoch) {
    AU_TRY(au_run_save_best(run));
    run->replay.is_due = true;
    return au_fail("%s is not finite in epoch %d; the best weights so far and the last checkpoint, if any, are kept",
                   name, epoch);
}

/* All ranks stop together, so that they can replay together. */
static au_status check_losses(au_run *run) {
    au_model *model = run->model;
    bool ends_epoch = run->position == model->examples;
    if (model->engine->device->is_gpu && !ends_epoch && run->updates % GPU_UPDATES_BETWEEN_CHECKS) return AU_OK;
    au_metrics losses = {0};
    AU_TRY(au_read_losses(model, &losses));
    const char *name = first_non_finite(&losses);
    float ranks_at_fault = name != NULL;
    if (run->process_group) run->process_group->sum(&ranks_at_fault, 1, false);
    if (ranks_at_fault > 0) return diverge(run, name ? name : "another rank's loss", run->epochs_done + 1);
    run->replay.finite_updates = run->updates;
    return AU_OK;
}

/* The last update before a checkpoint may have spoiled a weight, which no loss has shown yet. */
static au_status save(au_run *run) {
    AU_SCOPE(scope);
    if (au_run_save(run) == AU_OK) {
        au_arena_free(&run->replay.arena);
        run->replay.from_start = false;
        return AU_OK;
    }
    const char *cause = au_format(&scope, "%s", au_last_error());
    const char *name = NULL;
    AU_NEED(cause);
    run->replay.is_due = !run->process_group && au_find_non_finite(run->model, &name) == AU_OK && name;
    return au_fail("%s", cause);
}

/* Rank 0 alone validates, and tells the others the score, so that all follow one schedule. */
static au_status end_epoch(au_run *run, int epochs) {
    au_model *model = run->model;
    au_metrics metrics = {0};
    int epoch = run->epochs_done + 1;
    bool validated = epoch % au_config_int(&model->config, "train.validate_every") == 0 || epoch == epochs;
    AU_TRY(pool_losses(run));
    if (validated && au_run_leads(run)) AU_TRY(au_run_validate(run, &metrics));
    AU_TRY(au_read_losses(model, &metrics));
    au_forget_losses(model);
    if (first_non_finite(&metrics)) {
        au_status status = diverge(run, first_non_finite(&metrics), epoch);
        run->replay.in_validation = true;
        run->replay.is_due &= !run->process_group; /* the other ranks are waiting for the score */
        return status;
    }
    if (run->process_group) run->process_group->broadcast(&metrics.at[0].value, sizeof(double));
    double score = metrics.at[0].value;
    au_add_metric(&metrics, "learning_rate", NULL,
                  model->optimisers[0].options.rate * model->optimisers[0].rate_factor);
    run->epochs_done = epoch;
    run->position = 0;
    if (validated && model->type->fits_one_listener) run->schedule.best_epoch = 0;
    if (validated && au_schedule_observe(&run->schedule, epoch, score) && au_run_leads(run))
        AU_TRY(au_run_keep_best(run));
    return au_run_leads(run) ? au_run_log_epoch(run, &metrics) : AU_OK;
}

/* A signal to any rank stops them all, once rank 0 has saved. */
static au_status stop_if_asked(au_run *run, const volatile sig_atomic_t *stop) {
    float asked = stop && *stop;
    if (run->process_group) run->process_group->sum(&asked, 1, false);
    if (asked == 0) return AU_OK;
    AU_TRY(pool_losses(run));
    if (au_run_leads(run)) AU_TRY(save(run));
    if (run->process_group) run->process_group->sum(&asked, 1, false);
    run->was_stopped = true;
    return au_fail("stopped in epoch %d and saved; the same command with --resume goes on from here",
                   run->epochs_done + 1);
}

/* When the checkpoint and the report are next due. The report is redrawn as often as takes a fiftieth of the time. */
typedef struct {
    double checkpoint, report;
} calendar;

static au_status write_what_is_due(au_run *run, calendar *due) {
    if (au_run_leads(run) && au_now() >= due->checkpoint) {
        AU_TRY(save(run));
        due->checkpoint = au_now() + au_config_real(&run->model->config, "train.checkpoint_seconds");
    }
    double start = au_now();
    if (!au_run_leads(run) || start < due->report) return AU_OK;
    AU_TRY(au_run_write_report(run, AU_RUN_GOING_ON));
    due->report = au_now() + fmax(50 * (au_now() - start), 5);
    return AU_OK;
}

static au_status train_epochs(au_run *run, const au_run_options *options) {
    au_model *model = run->model;
    const au_config *c = &model->config;
    int epochs = au_config_int(c, "train.epochs");
    int examples = model->examples;
    double clock = au_now();
    calendar due = {clock + au_config_real(c, "train.checkpoint_seconds"), clock + 2};
    long total = (long)epochs * examples;
    long first_update = run->updates;
    au_forecast forecast = {0};
    while (run->epochs_done < epochs && !au_schedule_should_stop(&run->schedule)) {
        long before = (long)run->epochs_done * examples;
        run->replay.cuts[run->epochs_done] = run->schedule.cuts;
        while (run->position < examples) {
            au_progress("training", before + run->position, total);
            AU_TRY(stop_if_asked(run, options->stop));
            AU_TRY(au_run_update(run));
            AU_TRY(check_losses(run));
            if (run->updates == 1) AU_TRY(au_run_check_moved(run, "in the first update", false));
            au_run_forecast(run, &forecast, before + run->position, total);
            run->seconds += au_now() - clock;
            clock = au_now();
        }
        size_t line = run->history.length;
        AU_TRY(end_epoch(run, epochs));
        if (run->epochs_done < epochs) AU_TRY(write_what_is_due(run, &due));
        if (options->on_epoch && au_run_leads(run))
            au_outside_job(options->on_epoch, run->history.text + line, options->context);
    }
    au_progress("training", total, total);
    if (run->epochs_done < epochs) au_note("stopping early: no better score since epoch %d", run->schedule.best_epoch);
    if (!run->schedule.best_epoch) return au_config_error(c, "train.epochs", "more than the epochs already done");
    /* The first warning has scrolled away by now. A sitting that resumed may have had only some kinds of update. */
    if (first_update == 0) AU_TRY(au_run_check_moved(run, "in the whole run", true));
    return au_run_leads(run) ? save(run) : AU_OK;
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

static au_status begin_files(au_run *run, bool resuming) {
    au_model *model = run->model;
    if (!resuming) AU_TRY(au_run_try_checkpoint(run));
    if (model->type->baselines) AU_TRY(AU_CALL_MODEL(model, baselines, &run->baselines));
    AU_TRY(au_run_begin_files(run, resuming));
    (void)au_run_write_report(run, AU_RUN_GOING_ON); /* the next one, or a checkpoint, says what is wrong */
    return AU_OK;
}

au_status au_train(au_arena *arena, au_run_options options, au_run *run) {
    AU_SCOPE(scope);
    bool resuming = false;
    AU_TRY(au_run_open(arena, options, true, run, &resuming));
    if (au_run_leads(run))
        AU_TRY(begin_files(run, resuming));
    else
        au_forget_losses(run->model);
    AU_TRY(au_run_prepare_replay(&scope, run, resuming));
    au_status status = train_epochs(run, &options);
    if (au_run_leads(run)) status = end_report(run, status);
    if (run->replay.is_due) return au_run_replay(run, options.stop);
    if (status != AU_OK || !au_run_leads(run)) return status;
    au_run_warn_if_beaten(run);
    return au_run_write_summary(run);
}
