/* Finds where a value that is not finite came from. By the time that a loss shows one, the weights that led to it are
 * gone. But a run repeats to the bit, so it is run again from its last checkpoint, and the last updates are watched op
 * by op. A wrong gradient shows only in the next loss, so the watch begins one update before the first doubtful loss.
 */
#include "base/log.h"
#include "nn/internal/describe.h"
#include "train/run.h"

static void free_arena(void *arena) { au_arena_free(arena); }

au_status au_run_prepare_replay(au_arena *arena, au_run *run, bool resuming) {
    const au_model *model = run->model;
    run->replay.finite_updates = run->updates;
    AU_ALLOC(arena, run->replay.cuts, au_config_int(&model->config, "train.epochs"));
    run->replay.from_start = !resuming;
    if (resuming) return AU_OK;
    AU_TRY(au_defer(arena, free_arena, &run->replay.arena));
    AU_ALLOC(&run->replay.arena, run->replay.weights, model->params.tensors.count);
    for (int i = 0; i < model->params.tensors.count; i++) {
        const au_tensor *tensor = model->params.tensors.items[i];
        bool is_given = ((const au_initialiser *)model->params.initials.items[i])->kind == AU_GIVEN;
        bool is_seeded = !tensor->is_buffer && !is_given && tensor->version == run->replay.seeded_versions[i] &&
                         !au_model_inherited(model, tensor);
        if (!is_seeded)
            AU_NEED(run->replay.weights[i] =
                        au_download(&run->replay.arena, model->engine->device, tensor->data, tensor->count));
    }
    return AU_OK;
}

static au_status rewind_to_start(au_run *run) {
    au_model *model = run->model;
    uint64_t seed = (uint64_t)au_config_int(&model->config, "train.seed");
    for (int i = 0; i < model->params.tensors.count; i++) {
        au_tensor *tensor = model->params.tensors.items[i];
        au_params alone = {model->engine, {model->params.tensors.items + i, 1}, {model->params.initials.items + i, 1}};
        if (run->replay.weights[i])
            au_write(model->engine, tensor, run->replay.weights[i]);
        else
            AU_TRY(au_params_create(&alone, "", &seed));
        if (!tensor->mean) continue;
        AU_RUN(model->engine->device, fill, tensor->count, 0, tensor->mean);
        AU_RUN(model->engine->device, fill, tensor->count, 0, tensor->square);
    }
    for (int i = 0; i < model->optimiser_count; i++) model->optimisers[i].steps = 0;
    run->epochs_done = 0;
    run->position = 0;
    run->updates = 0;
    return AU_OK;
}

static au_status rewind_run(au_run *run) {
    AU_SCOPE(scope);
    au_model *model = run->model;
    au_forget_gradients(model);
    for (int i = 0; i < model->params.tensors.count; i++) ((au_tensor *)model->params.tensors.items[i])->version++;
    /* Only rank 0 knows whether it has written a checkpoint. */
    if (run->process_group) run->process_group->broadcast(&run->replay.from_start, sizeof(bool));
    if (run->replay.from_start) return rewind_to_start(run);
    const char *last = au_format(&scope, "%s/last.h5", run->folder);
    AU_NEED(last);
    AU_TRY(au_run_restore_weights(run, last));
    return au_run_restore_progress(run, last);
}

static au_status replay_update(au_run *run, bool watched) {
    AU_SCOPE(scope);
    if (run->position == run->model->examples) {
        run->epochs_done++;
        run->position = 0;
    }
    run->schedule.cuts = run->replay.cuts[run->epochs_done];
    const char *where = au_format(&scope, "It began in update %ld", run->updates + 1);
    AU_NEED(where);
    au_detect_anomaly(run->model->tape, watched);
    AU_TRY(au_error_context(au_run_update(run), where));
    const char *name = NULL;
    if (watched) AU_TRY(au_find_non_finite(run->model, &name));
    if (!name) return AU_OK;
    return au_fail("%s: every op was finite, but the step left %s or its moments not finite; try a lower learning "
                   "rate, or optimiser.clip",
                   where, name);
}

/* Always fails, with what it has found. */
static au_status search(au_run *run, const volatile sig_atomic_t *stop) {
    long end = run->updates;
    AU_TRY(au_error_context(rewind_run(run), "The updates could not be replayed"));
    long first = run->updates;
    au_note("a value is not finite, so updates %ld to %ld are replayed to find its cause", AU_MIN(first + 1, end), end);
    while (run->updates < end) {
        if (stop && *stop) return au_fail("The search for its cause was stopped");
        au_progress("replaying", run->updates - first, end - first);
        AU_TRY(replay_update(run, run->updates + 1 >= run->replay.finite_updates));
    }
    au_progress("replaying", end - first, end - first);
    au_detect_anomaly(run->model->tape, true);
    if (run->replay.in_validation)
        AU_TRY(au_error_context(au_run_validate(run, &(au_metrics){0}), "It began in validation"));
    return au_fail("No op made such a value in the replay, so it comes from the model's own code, outside the tape");
}

au_status au_run_replay(au_run *run, const volatile sig_atomic_t *stop) {
    AU_SCOPE(scope);
    const char *symptom = au_format(&scope, "%s", au_last_error());
    AU_NEED(symptom);
    (void)search(run, stop);
    au_detect_anomaly(run->model->tape, false);
    return au_fail("%s.\n%s", symptom, au_last_error());
}
