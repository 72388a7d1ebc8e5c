/* Adam, as PyTorch has it. At step t, with the gradient g after clipping:
 *
 *     g      += weight_decay weight                    (Adam)    or    weight *= 1 - rate weight_decay    (AdamW)
 *     mean    = beta1 mean + (1 - beta1) g
 *     square  = beta2 square + (1 - beta2) g²
 *     weight -= rate / (1 - beta1^t) · mean / (sqrt(square / (1 - beta2^t)) + epsilon)
 *
 * t counts the optimiser's updates, also those in which a tensor had no gradient and stayed as it was. */
#include "nn/optimiser.h"

#include "nn/internal/muon.h"

#include <math.h>

au_status au_optimiser_open(au_optimiser *optimiser, au_params *params, const char *prefix, au_adam_options options) {
    au_engine *engine = params->engine;
    *optimiser = (au_optimiser){.engine = engine, .prefix = prefix, .options = options, .rate_factor = 1};
    for (int i = 0; i < params->tensors.count; i++) {
        au_tensor *tensor = params->tensors.items[i];
        if (tensor->is_buffer || !au_has_prefix(tensor, prefix)) continue;
        AU_NEED(tensor->mean = au_pool_alloc(engine, (size_t)tensor->count * sizeof(float)));
        AU_NEED(tensor->square = au_pool_alloc(engine, (size_t)tensor->count * sizeof(float)));
        AU_RUN(engine->device, fill, tensor->count, 0, tensor->mean);
        AU_RUN(engine->device, fill, tensor->count, 0, tensor->square);
        AU_TRY(au_list_add(&engine->arena, &optimiser->tensors, tensor));
    }
    AU_ALLOC(&engine->arena, optimiser->slots, optimiser->tensors.count);
    return AU_OK;
}

void au_freeze(au_optimiser *optimiser, bool frozen) {
    for (int i = 0; i < optimiser->tensors.count; i++)
        ((au_tensor *)optimiser->tensors.items[i])->requires_grad = !frozen;
}

static au_adam_step present_step(const au_optimiser *optimiser) {
    const au_adam_options *o = &optimiser->options;
    double rate = o->rate * optimiser->rate_factor;
    double steps = (double)optimiser->steps;
    return (au_adam_step){.rate = (float)(rate / (1 - pow(o->beta1, steps))),
                          .square_correction = (float)(1 / sqrt(1 - pow(o->beta2, steps))),
                          .beta1 = (float)o->beta1,
                          .beta2 = (float)o->beta2,
                          .epsilon = (float)o->epsilon,
                          .coupled_decay = o->decoupled ? 0 : (float)o->weight_decay,
                          .shrink = o->decoupled ? (float)(1 - rate * o->weight_decay) : 1,
                          .clip = (float)o->clip};
}

/* Steps those of `tensors` that have a gradient, in one kernel call. */
static au_status step_tensors(au_optimiser *optimiser, void *const *tensors, int count) {
    int filled = 0;
    for (int i = 0; i < count; i++) {
        au_tensor *t = tensors[i];
        if (t->grad && optimiser->engine->process_group)
            AU_TRY(
                au_all_reduce(optimiser->engine->process_group, optimiser->engine->device, t->grad, t->count, false));
        t->version += t->grad != NULL;
        if (!t->grad || t->takes_muon) continue;
        optimiser->slots[filled++] = (au_adam_slot){t->data, t->mean, t->square, t->grad, t->count};
        t->grad = NULL;
    }
    if (filled) AU_RUN(optimiser->engine->device, adam, present_step(optimiser), filled, optimiser->slots);
    for (int i = 0; i < filled; i++) au_pool_free(optimiser->engine, optimiser->slots[i].gradient);
    return au_muon_step(optimiser, tensors, count);
}

static au_status step_one(void *context, au_tensor *parameter) {
    au_optimiser *optimiser = context;
    return au_has_prefix(parameter, optimiser->prefix) ? step_tensors(optimiser, (void *[]){parameter}, 1) : AU_OK;
}

static bool step_for(void *context, const au_tensor *parameter, au_adam_step *step) {
    const au_optimiser *optimiser = context;
    *step = present_step(optimiser);
    return au_has_prefix(parameter, optimiser->prefix) && !parameter->takes_muon && !optimiser->engine->process_group;
}

au_status au_minimise(au_optimiser *optimiser, au_tape *tape, au_tensor *loss, float share, bool update) {
    optimiser->steps += update;
    /* On a CPU each tensor is stepped as soon as no recorded op reads it, so that the gradients never all exist at
     * once. Clipping needs them all, and a GPU is better served by one launch. */
    bool early = update && optimiser->options.clip <= 0 && !tape->device->is_gpu;
    tape->on_gradient = early ? step_one : NULL;
    tape->adam_step_for = early ? step_for : NULL;
    tape->context = optimiser;
    au_status status = au_backward(tape, loss, share);
    tape->on_gradient = NULL;
    tape->adam_step_for = NULL;
    if (status != AU_OK) optimiser->steps -= update;
    AU_TRY(status);
    if (update) AU_TRY(step_tensors(optimiser, optimiser->tensors.items, optimiser->tensors.count));
    return au_device_status(tape->device);
}
