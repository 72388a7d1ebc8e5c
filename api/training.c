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

int au_train_model(const au_training *training, char **folder) {
    AU_SCOPE(scope);
    au_run_options options = {.folder = training->out,
                              .device = training->device ? training->device : "auto",
                              .resume = training->resume,
                              .overwrite = training->overwrite,
                              .stop = training->stop};
    au_list assignments = {0};
    au_run run;
    AU_TRY(au_guard_inputs(&scope));
    AU_TRY(list_of(&scope, training->data, &options.data));
    AU_TRY(list_of(&scope, training->val, &options.val));
    AU_TRY(list_of(&scope, training->set, &assignments));
    if (!training->config) return au_misuse("training needs a config");
    AU_TRY(au_device_check_name(options.device));
    AU_TRY(au_run_choose_config(&scope, training->config, &assignments, NULL, &options));
    au_set_threads(training->threads);
    AU_TRY(au_train(&scope, options, &run));
    if (folder) *folder = strdup(options.folder);
    return !folder || *folder ? AU_OK : au_fail("out of memory");
}
