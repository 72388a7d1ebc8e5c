/* `train --check`: sets a run up, tries one update and one validation, and writes no file. */
#include "base/log.h"
#include "train/run.h"

enum { GRADIENT_EXAMPLES = 2 }; /* finite differences take many forward passes, and a batch norm needs two items */

/* Runs `work` with every op watched. A NaN that au_where then drops does no harm, so if the watch ends the work, it
 * runs again without. The first message is the error if it then fails too, and otherwise a warning. */
static au_status run_watched(au_run *run, au_status (*work)(au_run *, void *), void *context) {
    AU_SCOPE(scope);
    au_detect_anomaly(run->model->tape, true);
    au_status status = work(run, context);
    au_detect_anomaly(run->model->tape, false);
    if (status == AU_OK) return AU_OK;
    const char *cause = au_format(&scope, "%s", au_last_error());
    AU_NEED(cause);
    au_forget_gradients(run->model);
    if (work(run, context) != AU_OK) return au_fail("%s", cause);
    au_warn("%s. That has not reached the loss or the weights", cause);
    return AU_OK;
}

static au_status try_update(au_run *run, void *update) {
    const char *spoiled = NULL;
    au_metrics losses = {0};
    AU_TRY(au_train_on(run->model, *(const au_update *)update, 0));
    AU_TRY(au_read_losses(run->model, &losses));
    AU_TRY(au_find_non_finite(run->model, &spoiled));
    for (int i = 0; i < losses.count; i++) {
        if (!isfinite(losses.at[i].value)) spoiled = losses.at[i].name;
    }
    return spoiled ? au_fail("%s is not finite after one update", spoiled) : AU_OK;
}

static au_status try_validation(au_run *run, void *result) {
    au_metrics *metrics = result;
    metrics->count = 0;
    AU_TRY(au_error_context(au_run_validate(run, metrics), "in validation"));
    return isfinite(metrics->at[0].value) ? AU_OK : au_fail("%s is not finite", metrics->at[0].name);
}

static au_status report_metrics(au_run *run, au_string *report) {
    au_metrics metrics = {0};
    au_ema_update(&run->ema, true);
    AU_TRY(run_watched(run, try_validation, &metrics));
    au_append(report, "\nValidation runs, and gives %s %.4g before any real training.\n", metrics.at[0].name,
              metrics.at[0].value);
    return AU_OK;
}

au_status au_check_training(au_arena *arena, au_run_options options, au_string *report) {
    au_run run;
    if (options.process_group) return au_misuse("--check runs in one process; start it without mpirun");
    AU_TRY(au_run_open(arena, options, false, &run, &(bool){false}));
    au_model *model = run.model;
    au_update update = {run.order, AU_MIN(au_config_int(&model->config, "train.batch_size"), model->examples)};
    for (int i = 0; i < update.count; i++) run.order[i] = i;
    /* This also moves layers that start at zero, which would give those before them no gradient to check. */
    AU_TRY(run_watched(&run, try_update, &update));
    AU_TRY(au_run_check_moved(&run, "in the first update", true));
    AU_TRY(au_profile_update(model, update, report));
    AU_TRY(report_metrics(&run, report));
    update.count = AU_MIN(update.count, GRADIENT_EXAMPLES);
    model->engine->device->precision = AU_FP32;
    return au_check_update_gradients(model, update, report);
}
