/* Which of a model's parameters learn, and whether those that should do. */
#include "base/log.h"
#include "models/registry.h"
#include "nn/internal/describe.h"
#include "train/run.h"

enum { MAX_NAMED = 12 };       /* parameters in one message */
enum { UPDATES_TO_WAKE = 20 }; /* after which a gradient of zero is no longer put down to the initial values */

static void add_name(au_string *names, const au_tensor *tensor, int *count) {
    if (*count < MAX_NAMED) au_append(names, "%s%s", *count ? ", " : "", tensor->name);
    if (*count == MAX_NAMED) au_append(names, " and more");
    ++*count;
}

static bool has_any_prefix(const au_tensor *tensor, const au_list *prefixes) {
    for (int i = 0; i < prefixes->count; i++) {
        if (au_has_prefix(tensor, prefixes->items[i])) return true;
    }
    return false;
}

static void remove_item(au_list *list, const void *item) {
    int kept = 0;
    for (int i = 0; i < list->count; i++) {
        if (list->items[i] != item) list->items[kept++] = list->items[i];
    }
    list->count = kept;
}

static void release(au_engine *engine, float **memory) {
    au_pool_free(engine, *memory);
    *memory = NULL;
}

au_status au_run_freeze(au_run *run) {
    AU_SCOPE(scope);
    au_model *model = run->model;
    au_list prefixes = {0};
    AU_TRY(au_split(&scope, au_later_setting(&model->config, model->type, "train.freeze"), ", ", &prefixes));
    if (!prefixes.count) return AU_OK;
    const char *key = au_format(&scope, "%s: train.freeze", au_config_find(&model->config, "train.freeze")->origin);
    AU_NEED(key);
    for (int i = 0; i < prefixes.count; i++)
        AU_TRY(au_error_context(au_check_prefix(&model->params, prefixes.items[i]), key));
    au_string names = {.arena = &scope};
    double frozen = 0;
    for (int i = 0, count = 0; i < model->params.tensors.count; i++) {
        au_tensor *tensor = model->params.tensors.items[i];
        if (tensor->is_buffer || !has_any_prefix(tensor, &prefixes)) continue;
        tensor->requires_grad = false;
        for (int o = 0; o < model->optimiser_count; o++) remove_item(&model->optimisers[o].tensors, tensor);
        release(model->engine, &tensor->mean);
        release(model->engine, &tensor->square);
        if (run->ema.averages) release(model->engine, &run->ema.averages[i]);
        add_name(&names, tensor, &count);
        frozen += (double)tensor->count;
    }
    if (frozen == au_params_count(&model->params, ""))
        return au_fail("%s: freezes every parameter, so nothing would learn", key);
    AU_NEED(au_string_text(&names));
    au_note("%.0f parameters are frozen: %s", frozen, names.text);
    return AU_OK;
}

au_status au_run_check_optimisers(au_run *run) {
    AU_SCOPE(scope);
    const au_model *model = run->model;
    au_string names = {.arena = &scope};
    int unheld = 0;
    bool any_held = false;
    AU_ALLOC(model->arena, run->first_versions, model->params.tensors.count);
    for (int i = 0; i < model->params.tensors.count; i++) {
        const au_tensor *tensor = model->params.tensors.items[i];
        run->first_versions[i] = tensor->version;
        any_held |= tensor->mean != NULL;
        if (tensor->requires_grad && !tensor->mean) add_name(&names, tensor, &unheld);
    }
    if (!unheld) return AU_OK;
    AU_NEED(au_string_text(&names));
    if (!any_held && model->type->loss)
        return au_fail("no optimiser holds any of the %s's parameters: %s. Its prepare must call au_model_optimise_all "
                       "or au_model_add_optimiser",
                       model->type->name, names.text);
    au_warn("no optimiser moves these parameters, so they keep their first values: %s", names.text);
    return AU_OK;
}

/* Whether every gradient that it has had was zero, as behind a factor of 0 or a dead ReLU. Its moments show that. */
static bool had_only_zeros(const au_model *model, const au_tensor *tensor) {
    const float *moments[] = {tensor->mean, tensor->square};
    bool zero = true;
    for (int m = 0; zero && m < AU_COUNT(moments); m++) {
        AU_SCOPE(scope);
        const float *values = au_download(&scope, model->engine->device, moments[m], tensor->count);
        zero = values != NULL;
        for (long i = 0; zero && i < tensor->count; i++) zero = values[i] == 0;
    }
    return zero;
}

au_status au_run_check_moved(const au_run *run, const char *when, bool is_final) {
    AU_SCOPE(scope);
    const au_model *model = run->model;
    au_string names = {.arena = &scope};
    int still = 0;
    bool any_moved = false;
    for (int i = 0; i < model->params.tensors.count; i++) {
        const au_tensor *tensor = model->params.tensors.items[i];
        bool moved = tensor->version != run->first_versions[i];
        any_moved |= moved && !tensor->is_buffer;
        if (!tensor->mean || !tensor->requires_grad) continue;
        /* A layer that starts at zero passes zeros back at first. */
        if (!moved || (run->updates >= UPDATES_TO_WAKE && had_only_zeros(model, tensor)))
            add_name(&names, tensor, &still);
    }
    if (!still) return AU_OK;
    AU_NEED(au_string_text(&names));
    if (!any_moved && is_final)
        return au_fail("no parameter moved %s, so nothing is learned: %s. The %s's train_step must minimise a loss "
                       "that depends on them",
                       when, names.text, model->type->name);
    au_warn("no gradient reached these parameters %s, so they have not moved: %s", when, names.text);
    return AU_OK;
}

au_status au_find_non_finite(const au_model *model, const char **name) {
    *name = NULL;
    for (int i = 0; i < model->params.tensors.count && !*name; i++) {
        const au_tensor *tensor = model->params.tensors.items[i];
        const float *arrays[] = {tensor->data, tensor->mean, tensor->square};
        for (int a = 0; a < AU_COUNT(arrays) && arrays[a]; a++) {
            AU_SCOPE(scope);
            const float *values = au_download(&scope, model->engine->device, arrays[a], tensor->count);
            AU_NEED(values);
            bool finite = true;
            for (long k = 0; k < tensor->count; k++) finite &= isfinite(values[k]) != 0;
            if (!finite) *name = tensor->name;
        }
    }
    return AU_OK;
}

void au_forget_gradients(au_model *model) {
    for (int i = 0; i < model->params.tensors.count; i++)
        release(model->engine, &((au_tensor *)model->params.tensors.items[i])->grad);
}
