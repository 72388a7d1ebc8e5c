/* Sets a run up, as far as its first update. */
#include "base/files.h"
#include "base/log.h"
#include "infer/weights.h"
#include "models/internal/callback.h"
#include "models/registry.h"
#include "train/run.h"

#include <stdlib.h>
#include <string.h>

/* Sets train.epochs to the fewest that make train.updates, if that is set. */
static au_status derive_epochs(const au_run *run) {
    au_model *model = run->model;
    int updates = au_config_int(&model->config, "train.updates");
    if (!updates) return AU_OK;
    int batches = AU_CEIL_DIV(model->examples, au_run_update_size(run));
    int updates_per_epoch = AU_CEIL_DIV(batches, model->update_every);
    int epochs = AU_CEIL_DIV(updates, updates_per_epoch);
    au_note("train.updates = %d takes %d epochs of %d", updates, epochs, updates_per_epoch);
    return au_config_set(&model->config, "train.epochs", au_format(model->arena, "%d", epochs));
}

static au_status apply_folds(au_arena *arena, const au_config *config, const au_model_type *type, au_sources *sources) {
    int folds = (int)strtol(au_later_setting(config, type, "data.folds"), NULL, 10);
    int fold = (int)strtol(au_later_setting(config, type, "data.fold"), NULL, 10);
    if (!folds && fold == 1) return AU_OK;
    if (folds < 2) return au_config_error(config, "data.folds", "2 or more, for a fold to be held out");
    if (fold > folds) return au_config_error(config, "data.fold", "a number from 1 to data.folds");
    if (sources->val.count)
        return au_config_error(config, "data.folds", "0, since --val names the validation listeners");
    if (type->fits_one_listener) return au_config_error(config, "data.folds", "0, since this model fits one listener");
    AU_TRY(au_choose_fold(arena, sources, folds, fold));
    au_string names = {.arena = arena};
    for (int i = 0; i < sources->val.count; i++)
        au_append(&names, "%s%s", i ? ", " : "", au_base_name(sources->val.items[i]));
    AU_NEED(au_string_text(&names));
    au_note("fold %d of %d holds out %s", fold, folds, names.text);
    return AU_OK;
}

static au_status find_sources(au_arena *arena, const au_model_type *type, au_run_options *options, au_run *run,
                              au_sources *sources) {
    const au_config *c = &options->config;
    AU_TRY(au_run_choose_data(arena, type, options, &run->origin));
    *sources = (au_sources){options->data,
                            options->val,
                            au_config_real(c, "data.val_fraction"),
                            (uint64_t)au_config_int(c, "train.seed"),
                            au_config_text(c, "data.cache"),
                            au_config_flag(c, "data.skip_bad"),
                            options->reading};
    return apply_folds(arena, c, type, sources);
}

static au_status join_ranks(au_run *run, bool *resuming) {
    if (!run->process_group) return AU_OK;
    au_model *model = run->model;
    run->process_group->broadcast(resuming, sizeof *resuming);
    AU_TRY(au_process_group_connect(run->process_group, model->engine->device));
    model->engine->process_group = run->process_group;
    au_note("%d ranks, each with a batch of %d", run->process_group->size,
            au_config_int(&model->config, "train.batch_size"));
    return AU_OK;
}

static au_status load_data(au_run *run, const au_sources *sources) {
    au_model *model = run->model;
    double start = au_now();
    AU_TRY(AU_CALL_MODEL(model, load_data, sources));
    if (model->examples < 1) return au_fail("the %s's load_data left model->examples at 0", model->type->name);
    run->data_seconds = au_now() - start;
    au_note("%d listener%s for training, %d for validation", model->data.train_count,
            model->data.train_count == 1 ? "" : "s", model->data.val_count);
    AU_ALLOC(model->arena, run->order, model->examples);
    return derive_epochs(run);
}

static au_status prepare_model(au_run *run, uint64_t seed, bool resuming) {
    AU_SCOPE(scope);
    au_model *model = run->model;
    const au_config *c = &model->config;
    const char *last = au_format(&scope, "%s/last.h5", run->folder);
    const char *donor = au_config_text(c, "train.init_from");
    AU_NEED(last);
    AU_TRY(au_params_create(&model->params, "", resuming ? NULL : &seed));
    AU_ALLOC(model->arena, run->replay.seeded_versions, model->params.tensors.count);
    for (int i = 0; i < model->params.tensors.count; i++)
        run->replay.seeded_versions[i] = ((const au_tensor *)model->params.tensors.items[i])->version;
    if (resuming)
        AU_TRY(au_run_restore_weights(run, last));
    else if (*donor)
        AU_TRY(au_model_warm_start(model, donor));
    int declared = model->params.tensors.count;
    AU_TRY(AU_CALL_MODEL(model, prepare, !resuming));
    if (model->params.tensors.count != declared)
        return au_fail("the %s's prepare declares %s, which no checkpoint could restore; declare it in build",
                       model->type->name, ((const au_tensor *)model->params.tensors.items[declared])->name);
    AU_TRY(au_ema_open(&run->ema, &model->params, au_config_real(c, "optimiser.ema_decay")));
    AU_TRY(au_run_freeze(run));
    AU_TRY(au_train_check_batch(model));
    if (resuming) {
        AU_TRY(au_run_restore_progress(run, last));
        au_note("resuming after %d epochs", run->epochs_done);
    }
    return au_run_check_optimisers(run);
}

au_status au_run_open(au_arena *arena, au_run_options options, bool takes_folder, au_run *run, bool *resuming) {
    *run = (au_run){.folder = options.folder,
                    .config_path = options.config_path,
                    .reading = options.reading,
                    .process_group = options.process_group,
                    .history = {.arena = arena}};
    const au_model_type *type = NULL;
    AU_TRY(au_model_resolve(&options.config, &type));
    if (takes_folder) AU_TRY(au_run_recall_options(&options));
    au_sources sources;
    AU_TRY(find_sources(arena, type, &options, run, &sources));
    if (!strcmp(type->name, AU_SUPERSEDED_MODEL))
        au_note("this is the old version 1 of anygrid; anygrid2.ini trains the shipped model, which is more accurate");
    if (run->process_group && type->fits_one_listener)
        return au_fail(
            "every step of the %s sees all its data, so it cannot be shared among ranks; run it without mpirun",
            type->name);
    if (type->configure) AU_TRY(AU_AS_CALLBACK(type, NULL, "configure", type->configure(&options.config, &sources)));
    AU_TRY(au_model_open(arena, options.config, options.device, &run->model));
    AU_TRY(au_train_check_resources(run->model));
    *resuming = false;
    if (takes_folder && au_run_leads(run)) AU_TRY(au_run_claim_folder(arena, &options, resuming));
    AU_TRY(join_ranks(run, resuming));
    AU_TRY(load_data(run, &sources));
    const au_config *c = &run->model->config;
    run->schedule = (au_schedule){(au_schedule_kind)au_config_int(c, "schedule.name"),
                                  au_config_real(c, "schedule.warmup"),
                                  au_config_real(c, "schedule.min_factor"),
                                  au_config_int(c, "schedule.plateau_epochs"),
                                  au_config_real(c, "schedule.plateau_factor"),
                                  au_config_int(c, "train.early_stopping")};
    if (takes_folder && au_run_leads(run)) au_run_score_start(run, &sources, options.device);
    return prepare_model(run, sources.seed, *resuming);
}
