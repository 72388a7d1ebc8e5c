/* The library's way into training. */
#include "base/internal/inputs.h"
#include "include/auricle_training.h"
#include "kernels/device.h"
#include "train/run.h"

#include <string.h>

static au_status list_of(au_arena *arena, const char *const *texts, au_list *list) {
    for (; texts && *texts; texts++) AU_TRY(au_list_add(arena, list, *texts));
    return AU_OK;
}

static au_status begin(au_arena *arena, const au_training *training, au_run_options *options) {
    *options = (au_run_options){.folder = training->out,
                                .device = training->device ? training->device : "auto",
                                .resume = training->resume,
                                .overwrite = training->overwrite,
                                .stop = training->stop};
    au_list assignments = {0};
    AU_TRY(au_guard_inputs(arena));
    AU_TRY(list_of(arena, training->data, &options->data));
    AU_TRY(list_of(arena, training->val, &options->val));
    AU_TRY(list_of(arena, training->set, &assignments));
    if (!training->config) return au_misuse("training needs a config");
    AU_TRY(au_device_check_name(options->device));
    AU_TRY(au_run_choose_config(arena, training->config, &assignments, NULL, options));
    au_set_threads(training->threads);
    return AU_OK;
}

int au_train_model_with(const au_training *training, void (*on_epoch)(const char *json, void *context), void *context,
                        char **folder) {
    AU_SCOPE(scope);
    au_run_options options;
    au_run run;
    AU_TRY(begin(&scope, training, &options));
    options.on_epoch = on_epoch;
    options.context = context;
    AU_TRY(au_train(&scope, options, &run));
    if (folder) *folder = strdup(options.folder);
    return !folder || *folder ? AU_OK : au_fail("out of memory");
}

int au_train_model(const au_training *training, char **folder) {
    return au_train_model_with(training, NULL, NULL, folder);
}

int au_check_model(const au_training *training, char **report) {
    AU_SCOPE(scope);
    au_run_options options;
    au_string text = {.arena = &scope};
    *report = NULL;
    AU_TRY(begin(&scope, training, &options));
    au_status status = au_check_training(&scope, options, &text);
    if (text.length && !text.failed) *report = strdup(text.text);
    return status != AU_OK || *report ? status : au_fail("out of memory");
}
