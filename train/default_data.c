/* What a run trains on when the user names no data, and the sentence that says what its data is. */
#include "base/files.h"
#include "base/internal/shell.h"
#include "base/internal/staging.h"
#include "base/log.h"
#include "data/layout.h"
#include "data/sofa_raw.h"
#include "infer/samples.h"
#include "train/run.h"

#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>

static const char DATASETS[] = "datasets"; /* in the working folder, where fetch-dataset.sh puts them */
static const char FITTED_LAYOUT[] = "cube80";
enum { SAMPLE_LISTENERS = 48 };

/* As the user can paste it: by the short path if that leads there from the working folder. */
static const char *fetch_command(au_arena *arena) {
    static const char SHORT[] = "scripts/fetch-dataset.sh";
    char resolved[PATH_MAX];
    const char *script = au_installed_path(arena, "share/auricle/scripts/fetch-dataset.sh");
    if (!script) return NULL;
    const char *quoted =
        au_shell_quote(arena, au_same_file(script, SHORT) || !realpath(script, resolved) ? SHORT : resolved);
    return quoted ? au_format(arena, "%s ari", quoted) : NULL;
}

static au_status list_files(au_arena *arena, const au_list *paths, au_list *files) {
    for (int i = 0; i < paths->count; i++) AU_TRY(au_find_files(arena, paths->items[i], ".sofa", files));
    return AU_OK;
}

static int count_samples(const au_list *files) {
    int count = 0;
    for (int i = 0; i < files->count; i++) count += au_is_sample(files->items[i]);
    return count;
}

/* The listeners in datasets/, but for those that --val names. */
static au_status find_datasets(au_arena *arena, const au_list *val, au_list *files) {
    au_list all = {0};
    au_list held_out = {0};
    AU_TRY(list_files(arena, val, &held_out));
    struct stat info;
    if (!lstat(DATASETS, &info) && !au_exists(DATASETS)) AU_TRY(au_list_add(arena, &all, DATASETS));
    if (au_is_folder(DATASETS)) AU_TRY(au_find_files(arena, DATASETS, "", &all));
    for (int i = 0; i < all.count; i++) {
        /* So looks a disk that is not mounted, whose listeners the user expects to train on. */
        if (!au_exists(all.items[i]))
            return au_fail("%s: is a link that leads nowhere; mend or remove it, or name the listeners with --data",
                           (const char *)all.items[i]);
        if (!au_has_suffix(all.items[i], ".sofa")) continue;
        bool is_held_out = false;
        for (int j = 0; j < held_out.count; j++) is_held_out |= au_same_file(all.items[i], held_out.items[j]);
        if (!is_held_out) AU_TRY(au_list_add(arena, files, all.items[i]));
    }
    return AU_OK;
}

/* Scores on synthetic listeners must not pass for scores on people, however the files came to be named. */
static const char *mention_samples(au_arena *arena, const au_list *files) {
    int samples = count_samples(files);
    return samples ? au_format(arena, "; %d of these %d files are synthetic sample listeners", samples, files->count)
                   : "";
}

static au_status describe_given(au_arena *arena, const au_list *paths, au_data_origin *origin) {
    au_list files = {0};
    AU_TRY(list_files(arena, paths, &files));
    const char *samples = mention_samples(arena, &files);
    const char *more = paths->count > 1 ? au_format(arena, " and %d more", paths->count - 1) : "";
    AU_NEED(samples && more);
    *origin = (au_data_origin){"given", au_format(arena, "%s%s%s", (const char *)paths->items[0], more, samples)};
    AU_NEED(origin->description);
    if (*samples) au_note("training on %s", origin->description);
    return AU_OK;
}

static au_status describe_datasets(au_arena *arena, const au_list *files, bool one_listener, au_data_origin *origin) {
    const char *samples = mention_samples(arena, files);
    AU_NEED(samples);
    origin->kind = "datasets";
    origin->description =
        one_listener ? au_format(arena, "%s, the first listener in %s/%s", (char *)files->items[0], DATASETS, samples)
                     : au_format(arena, "the %d SOFA file%s in %s/%s", files->count, files->count > 1 ? "s" : "",
                                 DATASETS, samples);
    return origin->description ? AU_OK : AU_FAILED;
}

/* A model that is fitted to one listener's directions would have none left to predict. So a dense listener is
 * subsampled for it, and becomes the validation. */
static au_status hold_directions_out(au_arena *arena, au_run_options *options, au_data_origin *origin) {
    AU_SCOPE(scope);
    au_hrtf dense;
    au_hrtf sparse;
    au_directions layout;
    const char *folder = NULL;
    const char *whole = options->data.items[0];
    /* Training reads both files with the user's options, so only the choice of a distance is made here. */
    AU_TRY(au_sofa_read_with(&scope, whole, (au_sofa_options){options->reading.radius}, &dense));
    AU_TRY(au_layout(&scope, FITTED_LAYOUT, dense.directions, &layout));
    if (dense.directions.count < 2 * layout.count) return AU_OK;
    AU_TRY(au_subsample(&scope, &dense, layout, &sparse));
    AU_TRY(au_temporary_folder(arena, &folder));
    AU_NEED(options->data.items[0] = au_format(arena, "%s/%s.sofa", folder, FITTED_LAYOUT));
    AU_TRY(au_sofa_write_undated(options->data.items[0], &sparse));
    au_note("fitting its %d directions of the layout %s, and scoring the others", sparse.directions.count,
            FITTED_LAYOUT);
    AU_NEED(origin->description = au_format(arena, "the layout %s of %s", FITTED_LAYOUT, origin->description));
    return au_list_add(arena, &options->val, whole);
}

static au_status take_samples(au_arena *arena, int count, au_run_options *options, au_data_origin *origin) {
    const char *description = au_format(arena, "%d synthetic sample listener%s", count, count > 1 ? "s" : "");
    *origin = (au_data_origin){"samples", description, fetch_command(arena)};
    AU_NEED(origin->description && origin->fetch_command);
    au_note("training on %s; to fetch real ones into %s/, run: %s", description, DATASETS, origin->fetch_command);
    return au_cached_samples(arena, au_config_text(&options->config, "data.cache"), count, &options->data);
}

au_status au_run_choose_data(au_arena *arena, const au_model_type *type, au_run_options *options,
                             au_data_origin *origin) {
    if (options->data.count) return describe_given(arena, &options->data, origin);
    bool one_listener = type->fits_one_listener || type->open_renderer;
    if (one_listener && options->val.count)
        return au_misuse("the %s learns one listener, so --val needs --data with that same listener", type->name);
    AU_TRY(find_datasets(arena, &options->val, &options->data));
    if (one_listener) options->data.count = AU_MIN(options->data.count, 1);
    if (options->data.count) {
        AU_TRY(describe_datasets(arena, &options->data, one_listener, origin));
        au_note("training on %s", origin->description);
    } else {
        AU_TRY(take_samples(arena, one_listener ? 1 : SAMPLE_LISTENERS, options, origin));
    }
    return type->fits_one_listener ? hold_directions_out(arena, options, origin) : AU_OK;
}
