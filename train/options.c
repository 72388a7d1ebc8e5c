/* A run's config and folder, from the names that a user gives. */
#include "base/files.h"
#include "train/run.h"

#include <string.h>

static const char SHIPPED_CONFIGS[] = "share/auricle/configs";

au_status au_shipped_configs(au_arena *arena, au_list *paths) {
    const char *folder = au_installed_path(arena, SHIPPED_CONFIGS);
    au_list files = {0};
    AU_NEED(folder);
    AU_TRY(au_find_files(arena, folder, ".ini", &files));
    for (int i = 0; i < files.count; i++) {
        const char *name = (const char *)files.items[i] + strlen(folder) + 1;
        bool offered = !strchr(name, '/') && strcmp(name, AU_SUPERSEDED_MODEL ".ini") != 0;
        if (offered) AU_TRY(au_list_add(arena, paths, files.items[i]));
    }
    return AU_OK;
}

/* A path, or the name of a shipped config. */
static au_status find_config(au_arena *arena, const char *name, const char **path) {
    *path = name;
    if (au_exists(name) || strchr(name, '/')) return AU_OK;
    const char *folder = au_installed_path(arena, SHIPPED_CONFIGS);
    AU_NEED(folder);
    AU_NEED(*path = au_format(arena, "%s/%s%s", folder, name, au_has_suffix(name, ".ini") ? "" : ".ini"));
    if (au_exists(*path)) return AU_OK;
    au_list shipped = {0};
    au_string names = {.arena = arena};
    AU_TRY(au_shipped_configs(arena, &shipped));
    for (int i = 0; i < shipped.count; i++) au_append(&names, "\n  %s", au_base_name(shipped.items[i]));
    AU_NEED(au_string_text(&names));
    return au_fail("%s: no such file, and not one of the shipped configs:%s", name, names.text);
}

au_status au_run_choose_config(au_arena *arena, const char *name, const au_list *assignments, const char *seed,
                               au_run_options *options) {
    const char *path = NULL;
    au_config *config = &options->config;
    *config = (au_config){.arena = arena};
    if (options->resume && options->overwrite) return au_misuse("--resume and --overwrite exclude each other");
    AU_TRY(find_config(arena, name, &path));
    AU_TRY(au_config_read(config, path));
    options->config_path = path;
    for (int i = 0; i < assignments->count; i++) AU_TRY(au_config_assign(config, assignments->items[i], "--set"));
    if (seed) AU_TRY(au_config_assign(config, au_format(arena, "train.seed=%s", seed), "--seed"));
    const char *base = au_base_name(name);
    if (!options->folder)
        AU_NEED(options->folder =
                    au_format(arena, "runs/%.*s", (int)strlen(base) - (au_has_suffix(base, ".ini") ? 4 : 0), base));
    bool named = au_config_find(config, "model.name");
    au_status status = au_model_resolve(config, &(const au_model_type *){NULL});
    return named ? status : au_error_context(status, path);
}
