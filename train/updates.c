/* One update of a run, in its passes; and the losses and the score that an epoch reports. */
#include "models/internal/callback.h"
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
        model->batch = &batch;
        au_status status = AU_CALL_MODEL(model, train_step, &batch);
        model->batch = NULL;
        au_tape_clear(tape);
        AU_TRY(status);
    }
    return AU_OK;
}

au_status au_train_update(au_model *model, const int *examples, int count, long update, int update_in_epoch) {
    return au_train_on(model, (au_update){examples, count, update, update_in_epoch}, 0);
}

int au_run_update_size(const au_run *run) {
    const au_config *c = &run->model->config;
    double per_rank = au_config_real(c, "train.batch_size") * au_config_real(c, "train.accumulate");
    return (int)fmin(per_rank * (run->process_group ? run->process_group->size : 1), run->model->examples);
}

au_status au_run_update(au_run *run) {
    au_model *model = run->model;
    int examples = model->examples;
    int size = au_run_update_size(run);
    if (run->order_epoch != run->epochs_done + 1) {
        au_rng rng =
            au_rng_for((uint64_t)au_config_int(&model->config, "train.seed"), "order", (uint64_t)run->epochs_done);
        au_rng_permutation(&rng, run->order, examples);
        run->order_epoch = run->epochs_done + 1;
    }
    int count = AU_MIN(size, examples - run->position);
    long done = (long)run->epochs_done * examples + run->position;
    long total = (long)au_config_int(&model->config, "train.epochs") * examples;
    double factor = au_schedule_factor(&run->schedule, ((double)done + count / 2.0) / (double)total);
    for (int i = 0; i < model->optimiser_count; i++) model->optimisers[i].rate_factor = factor;
    au_update update = {run->order + run->position, count, run->updates++, run->position / size};
    AU_TRY(au_train_on(model, update, AU_MIN(size, examples - run->position - count)));
    au_ema_update(&run->ema, run->updates == 1);
    run->position += count;
    return AU_OK;
}

au_status au_run_validate(const au_run *run, au_metrics *metrics) {
    au_model *model = run->model;
    model->tape->recording = false;
    model->tape->training = false;
    au_ema_swap(&run->ema);
    au_status status = AU_CALL_MODEL(model, validate, metrics);
    au_ema_swap(&run->ema);
    AU_TRY(status);
    return metrics->count ? AU_OK : au_fail("the %s's validate gave no score", model->type->name);
}

au_status au_read_losses(au_model *model, au_metrics *metrics) {
    float sums[AU_MAX_METRICS];
    AU_TRY(au_read(model->tape, &(au_tensor){.count = AU_MAX_METRICS, .data = model->loss_sums}, sums));
    for (int i = 0; model->type->losses[i]; i++) {
        if (model->loss_weights[i] > 0)
            au_add_metric(metrics, model->type->losses[i], NULL, sums[i] / model->loss_weights[i]);
    }
    return AU_OK;
}

void au_forget_losses(au_model *model) {
    memset(model->loss_weights, 0, sizeof model->loss_weights);
    AU_RUN(model->engine->device, fill, AU_MAX_METRICS, 0, model->loss_sums);
}
