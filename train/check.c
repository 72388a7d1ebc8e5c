/* `train --check`: sets a run up, tries one update and one validation, and writes no file. */
#include "base/log.h"
#include "train/run.h"

enum { GRADIENT_EXAMPLES = 2 }; /* finite differences take many forward passes, and a batch norm needs two items */

/* It also moves layers that start at zero, which would give those before them no gradient to check. */
static au_status first_update(au_run *run, au_update update) {
    au_model *model = run->model;
    const char *spoiled = NULL;
    au_detect_anomaly(model->tape, true);
    au_status status = au_train_on(model, update, 0);
    au_detect_anomaly(model->tape, false);
    AU_TRY(status);
    AU_TRY(au_find_non_finite(model, &spoiled));
    if (spoiled) return au_fail("%s is not finite after one update", spoiled);
    return au_run_check_moved(run, "in the first update", true);
}

static au_status report_metrics(au_run *run, au_string *report) {
    au_metrics metrics = {0};
    au_ema_update(&run->ema, true);
    au_detect_anomaly(run->model->tape, true);
    au_status status = au_run_validate(run, &metrics);
    au_detect_anomaly(run->model->tape, false);
    AU_TRY(au_error_context(status, "in validation"));
    if (!isfinite(metrics.at[0].value)) return au_fail("%s is not finite", metrics.at[0].name);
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
    AU_TRY(first_update(&run, update));
    AU_TRY(au_profile_update(model, update, report));
    AU_TRY(report_metrics(&run, report));
    update.count = AU_MIN(update.count, GRADIENT_EXAMPLES);
    model->engine->device->precision = AU_FP32;
    return au_check_update_gradients(model, update, report);
}
