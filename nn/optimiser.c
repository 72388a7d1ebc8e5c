/* Adam, as PyTorch has it. At step t, with the gradient g after clipping:
 *
 *     g      += weight_decay weight                    (Adam)    or    weight *= 1 - rate weight_decay    (AdamW)
 *     mean    = beta1 mean + (1 - beta1) g
 *     square  = beta2 square + (1 - beta2) g²
 *     weight -= rate / (1 - beta1^t) · mean / (sqrt(square / (1 - beta2^t)) + epsilon)
 *
 * t counts the optimiser's updates, also those in which a tensor had no gradient and stayed as it was. SGD is
 *
 *     mean    = beta1 mean + g + weight_decay weight
 *     weight -= rate mean */
#include "nn/optimiser.h"

#include "base/text.h"
#include "nn/internal/muon.h"
#include "nn/internal/observer.h"

#include <math.h>
#include <string.h>

au_status au_optimiser_open(au_optimiser *optimiser, au_params *params, const char *prefix, au_adam_options options) {
    au_engine *engine = params->engine;
    AU_NEED(prefix = au_format(&engine->arena, "%s", prefix));
    *optimiser = (au_optimiser){.engine = engine, .prefix = prefix, .options = options, .rate_factor = 1};
    for (int i = 0; i < params->tensors.count; i++) {
        au_tensor *tensor = params->tensors.items[i];
        if (tensor->is_buffer || !au_has_prefix(tensor, prefix)) continue;
        size_t bytes = (size_t)tensor->count * sizeof(float);
        if (!tensor->mean) AU_NEED(tensor->mean = au_pool_alloc(engine, bytes)); /* unless another optimiser has */
        if (!tensor->square) AU_NEED(tensor->square = au_pool_alloc(engine, bytes));
        AU_RUN(engine->device, fill, tensor->count, 0, tensor->mean);
        AU_RUN(engine->device, fill, tensor->count, 0, tensor->square);
        AU_TRY(au_list_add(&engine->arena, &optimiser->tensors, tensor));
    }
    AU_ALLOC(&engine->arena, optimiser->slots, optimiser->tensors.count);
    return AU_OK;
}

void au_optimiser_use_sgd(au_optimiser *optimiser) {
    for (int i = 0; i < optimiser->tensors.count; i++) ((au_tensor *)optimiser->tensors.items[i])->takes_sgd = true;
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

static void step_by_sgd(const au_optimiser *optimiser, au_tensor *t) {
    au_device *device = optimiser->engine->device;
    const au_adam_options *o = &optimiser->options;
    float rate = (float)(o->rate * optimiser->rate_factor);
    if (o->weight_decay > 0)
        AU_RUN(device, unary, (au_unary){AU_AFFINE, (float)o->weight_decay, 0}, t->count, t->data, t->grad, true);
    AU_RUN(device, unary, (au_unary){AU_AFFINE, (float)o->beta1, 0}, t->count, t->mean, t->grad, true);
    AU_RUN(device, copy, 1, t->count, t->grad, 0, t->mean, 0, false);
    AU_RUN(device, unary, (au_unary){AU_AFFINE, -rate, 0}, t->count, t->mean, t->data, true);
    au_pool_free(optimiser->engine, t->grad);
    t->grad = NULL;
}

/* Steps those of `tensors` that have a gradient; Adam's go in one kernel call, which also clips them to `clip`. */
static au_status step_tensors(au_optimiser *optimiser, void *const *tensors, int count, double clip) {
    int filled = 0;
    for (int i = 0; i < count; i++) {
        au_tensor *t = tensors[i];
        t->version += t->grad != NULL;
        if (t->grad && t->takes_sgd) step_by_sgd(optimiser, t);
        if (!t->grad || t->takes_muon) continue;
        optimiser->slots[filled++] = (au_adam_slot){t->data, t->mean, t->square, t->grad, t->count};
        t->grad = NULL;
    }
    au_adam_step step = present_step(optimiser);
    step.clip = (float)clip;
    if (filled) AU_RUN(optimiser->engine->device, adam, step, filled, optimiser->slots);
    for (int i = 0; i < filled; i++) au_pool_free(optimiser->engine, optimiser->slots[i].gradient);
    return au_muon_step(optimiser, tensors, count);
}

typedef struct {
    au_optimiser *at;
    int count;
} group_list;

/* The group with the longest prefix that the parameter has; NULL if there is none. */
static au_optimiser *group_of(const group_list *groups, const au_tensor *parameter) {
    au_optimiser *found = NULL;
    for (au_optimiser *group = groups->at; group < groups->at + groups->count; group++) {
        if (au_has_prefix(parameter, group->prefix) && (!found || strlen(group->prefix) > strlen(found->prefix)))
            found = group;
    }
    return found;
}

static au_status sum_over_ranks(const au_engine *engine, au_tensor *t) {
    return engine->process_group ? au_all_reduce(engine->process_group, engine->device, t->grad, t->count, false)
                                 : AU_OK;
}

static au_status step_one(void *groups, au_tensor *parameter) {
    au_optimiser *group = group_of(groups, parameter);
    if (!group) return AU_OK;
    AU_TRY(sum_over_ranks(group->engine, parameter));
    return step_tensors(group, (void *[]){parameter}, 1, 0);
}

static bool step_for(void *groups, const au_tensor *parameter, au_adam_step *step) {
    const au_optimiser *group = group_of(groups, parameter);
    if (group) *step = present_step(group);
    return group && !parameter->takes_muon && !parameter->takes_sgd && !group->engine->process_group;
}

/* g /= max(1, (‖g‖ + 1e-6) / limit), over all the tensors but Muon's, and without waiting for the device. */
static au_status clip_gradients(au_engine *engine, const au_list *tensors, double limit) {
    au_device *device = engine->device;
    long largest = 0;
    for (int i = 0; i < tensors->count; i++) largest = AU_MAX(largest, ((const au_tensor *)tensors->items[i])->count);
    float *squares = au_pool_alloc(engine, (size_t)(largest + 1) * sizeof(float));
    AU_NEED(squares);
    float *divisor = squares + largest;
    AU_RUN(device, fill, 1, 0, divisor);
    for (int i = 0; i < tensors->count; i++) {
        const au_tensor *t = tensors->items[i];
        if (t->takes_muon) continue;
        AU_RUN(device, unary, (au_unary){AU_SQUARE}, t->count, t->grad, squares, false);
        AU_RUN(device, reduce, 1, t->count, 1, 1, squares, divisor, true);
    }
    AU_RUN(device, unary, (au_unary){AU_SQRT}, 1, divisor, divisor, false);
    AU_RUN(device, unary, (au_unary){AU_AFFINE, (float)(1 / limit), (float)(1e-6 / limit)}, 1, divisor, divisor, false);
    AU_RUN(device, unary, (au_unary){AU_CLAMPED, 1, INFINITY}, 1, divisor, divisor, false);
    for (int i = 0; i < tensors->count; i++) {
        const au_tensor *t = tensors->items[i];
        if (!t->takes_muon)
            AU_RUN(device, binary, AU_DIVIDE, (au_broadcast){1, t->count, 1}, t->grad, divisor, t->grad, false);
    }
    au_pool_free(engine, squares);
    return AU_OK;
}

/* Steps every tensor that still has its gradient. */
static au_status step_groups(const group_list *groups) {
    AU_SCOPE(scope);
    au_engine *engine = groups->at[0].engine;
    au_list tensors = {0}; /* group after group */
    AU_NEW(&scope, int, starts, groups->count + 1);
    bool adam_clips = groups->count == 1;
    for (int g = 0; g < groups->count; g++) {
        for (int i = 0; i < groups->at[g].tensors.count; i++) {
            au_tensor *t = groups->at[g].tensors.items[i];
            if (!t->grad || group_of(groups, t) != &groups->at[g]) continue;
            AU_TRY(sum_over_ranks(engine, t));
            AU_TRY(au_list_add(&scope, &tensors, t));
            adam_clips &= !t->takes_sgd;
        }
        starts[g + 1] = tensors.count;
    }
    if (!tensors.count) return AU_OK;
    double limit = groups->at[0].options.clip;
    if (limit > 0 && !adam_clips) AU_TRY(clip_gradients(engine, &tensors, limit));
    for (int g = 0; g < groups->count; g++)
        AU_TRY(
            step_tensors(&groups->at[g], tensors.items + starts[g], starts[g + 1] - starts[g], adam_clips ? limit : 0));
    return AU_OK;
}

au_status au_optimiser_step(au_optimiser *optimiser) {
    optimiser->steps++;
    AU_TRY(step_groups(&(group_list){optimiser, 1}));
    return au_device_status(optimiser->engine->device);
}

/* Grows with each step of one of the group's parameters. */
static unsigned long changes_of(const au_optimiser *group) {
    unsigned long changes = 0;
    for (int i = 0; i < group->tensors.count; i++) changes += ((const au_tensor *)group->tensors.items[i])->version;
    return changes;
}

static au_status backward_and_step(group_list *groups, au_tape *tape, au_tensor *loss, float share, bool update) {
    /* On a CPU each tensor is stepped as soon as no recorded op reads it, so that the gradients never all exist at
     * once. Clipping needs them all, and a GPU is better served by one launch. */
    bool early = update && groups->at[0].options.clip <= 0 && !tape->device->is_gpu && !tape->observer;
    tape->on_gradient = early ? step_one : NULL;
    tape->adam_step_for = early ? step_for : NULL;
    tape->context = groups;
    au_status status = au_backward(tape, loss, share);
    tape->on_gradient = NULL;
    tape->adam_step_for = NULL;
    tape->context = NULL;
    AU_TRY(status);
    if (update) AU_TRY(step_groups(groups));
    return au_device_status(tape->device);
}

au_status au_minimise_groups(au_optimiser *at, int count, au_tape *tape, au_tensor *loss, float share, bool update) {
    AU_SCOPE(scope);
    group_list groups = {at, count};
    if (count < 1 || !at->engine)
        return au_fail("there is no open optimiser to minimise the loss with; a model's prepare opens them with "
                       "au_model_add_optimiser");
    bool holds_any = false;
    for (int g = 0; g < count; g++) {
        holds_any |= at[g].tensors.count > 0;
        if (at[g].options.clip != at->options.clip)
            return au_fail("the group '%s' has a clip of %g and the first one %g, but all groups are clipped together",
                           at[g].prefix, at[g].options.clip, at->options.clip);
        for (int other = 0; other < g; other++) {
            if (!strcmp(at[other].prefix, at[g].prefix))
                return au_fail("two parameter groups have the prefix '%s', so either could step its parameters",
                               at[g].prefix);
        }
    }
    if (!holds_any && loss && !loss->requires_grad) return au_tape_status(tape); /* all of its network is frozen */
    update &= !(tape->observer && tape->observer->skips_update);
    if (!update) return backward_and_step(&groups, tape, loss, share, false);
    AU_NEW(&scope, unsigned long, changes, count);
    for (int g = 0; g < count; g++) {
        changes[g] = changes_of(&at[g]);
        at[g].steps++;
    }
    au_status status = backward_and_step(&groups, tape, loss, share, true);
    /* Among several groups, one that the loss does not reach has made no step. It may serve another loss. */
    for (int g = 0; g < count; g++) at[g].steps -= status != AU_OK || (count > 1 && changes_of(&at[g]) == changes[g]);
    return status;
}

au_status au_minimise(au_optimiser *optimiser, au_tape *tape, au_tensor *loss, float share, bool update) {
    return au_minimise_groups(optimiser, 1, tape, loss, share, update);
}
