/* Loading and exporting a model, and where the library's messages go. */
#include "api/arguments.h"
#include "base/log.h"
#include "include/auricle_training.h"
#include "infer/export.h"
#include "models/internal/callback.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static struct {
    void (*on_message)(int, const char *, void *);
    void (*on_progress)(const char *, long, long, void *);
    void *message_context, *progress_context;
} listener;

static void pass_message(bool warning, const char *text) {
    if (listener.on_message) listener.on_message(warning, text, listener.message_context);
}

static void pass_progress(const char *task, long done, long total) {
    if (listener.on_progress) listener.on_progress(task, done, total, listener.progress_context);
}

void au_set_message_callback(void (*callback)(int is_warning, const char *text, void *context), void *context) {
    listener.on_message = callback;
    listener.message_context = context;
    au_set_log_handler((au_log_handler){pass_message, pass_progress});
}

void au_set_progress_callback(void (*callback)(const char *task, long done, long total, void *context), void *context) {
    listener.on_progress = callback;
    listener.progress_context = context;
    au_set_log_handler((au_log_handler){pass_message, pass_progress});
}

/* After a failure, frees the model and leaves NULL in its place. */
static int finish_loading(au_status status, au_trained **model) {
    if (status == AU_OK) return AU_OK;
    au_unload(*model);
    *model = NULL;
    return status;
}

static au_status load_model(au_trained *t, const char *path, const char *device) {
    if (path) AU_NEED(t->how.path = au_format(&t->arena, "%s", path));
    t->how.device = device ? device : "cpu";
    return au_upsampling_load(&t->arena, &t->how);
}

int au_load(const char *path, const char *device, au_trained **model) {
    *model = calloc(1, sizeof **model);
    return finish_loading(*model ? load_model(*model, path, device) : au_fail("out of memory"), model);
}

static au_status load_method(au_trained *t, const char *method, au_method_options options) {
    au_list names = {0};
    AU_TRY(au_split(&t->arena, AU_METHOD_NAMES, ",", &names));
    if (method) {
        for (int i = 0; i < names.count; i++) {
            if (!strcasecmp(method, names.items[i])) t->how.method = names.items[i];
        }
    }
    if (!t->how.method) return au_misuse("the method is '%s', expected one of " AU_METHOD_NAMES, method ? method : "");
    if (!strcmp(t->how.method, "kriging") != (options.prior != NULL))
        return au_misuse("the method kriging and the option prior go together");
    if (options.prior) AU_TRY(au_list_add(&t->arena, &t->how.prior, au_format(&t->arena, "%s", options.prior)));
    return au_parse_sh_options(options.variant, options.order, options.regularisation, &t->how.sh);
}

int au_load_method(const char *method, const au_method_options *options, au_trained **model) {
    au_method_options chosen = options ? *options : (au_method_options){.order = -1, .regularisation = -1};
    *model = calloc(1, sizeof **model);
    return finish_loading(*model ? load_method(*model, method, chosen) : au_fail("out of memory"), model);
}

void au_unload(au_trained *model) {
    if (model) au_arena_free(&model->arena);
    free(model);
}

void au_keep_all(au_trained *model, int keep) { model->how.keep_all = keep; }

bool au_describe_model_crash(char *text, size_t size) { return au_describe_crash(text, size); }

au_status au_job_export(au_arena *arena, au_upsampling *how, const char *output, const char *example) {
    if (how->method) return au_misuse("the method %s has no weights to export", how->method);
    AU_TRY(au_upsampling_load(arena, how));
    return au_export(how->model, output, example);
}

int au_export_model(au_trained *model, const char *path) {
    AU_SCOPE(scope);
    AU_TRY(au_check_loaded(model));
    AU_TRY(au_guard_job(&scope, model, path));
    return au_job_export(&scope, &model->how, path, NULL);
}
