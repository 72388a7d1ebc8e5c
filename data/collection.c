#include "data/collection.h"

#include "base/files.h"
#include "base/log.h"
#include "base/random.h"
#include "base/store.h"
#include "base/text.h"
#include "data/sofa.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char CACHE_FORMAT[] = "Auricle cache entry";
enum { CACHE_VERSION = 1 };

static au_status find_listeners(au_arena *arena, const au_list *paths, au_list *files) {
    for (int i = 0; i < paths->count; i++) {
        int before = files->count;
        AU_TRY(au_find_files(arena, paths->items[i], ".sofa", files));
        if (files->count == before) return au_fail("%s: holds no .sofa files", (const char *)paths->items[i]);
    }
    return AU_OK;
}

/* NULL if there is to be no cache. */
static const char *cache_folder(au_arena *arena, const char *setting) {
    if (!strcasecmp(setting, "off")) return NULL;
    const char *base = getenv("XDG_CACHE_HOME"), *home = getenv("HOME");
    const char *folder = *setting        ? setting
                         : base && *base ? au_format(arena, "%s/auricle", base)
                         : home          ? au_format(arena, "%s/.cache/auricle", home)
                                         : NULL;
    if (!folder || au_make_folders(folder) == AU_OK) return folder;
    au_warn("going on without a dataset cache: %s", au_last_error());
    return NULL;
}

static au_status read_entry(const char *path, long count, float *values) {
    AU_SCOPE(scope);
    au_store *store = NULL;
    AU_TRY(au_store_open(&scope, path, CACHE_FORMAT, CACHE_VERSION, &store));
    return au_store_get(store, "values", count, values);
}

static au_status write_entry(const char *path, const au_extractor *extractor, const float *values) {
    AU_SCOPE(scope);
    au_store *store = NULL;
    AU_TRY(au_store_create(&scope, path, CACHE_FORMAT, CACHE_VERSION, &store));
    AU_TRY(au_store_put_text(store, "settings", extractor->settings));
    AU_TRY(au_store_put(store, "values", 1, (int[]){(int)extractor->count}, values));
    return au_store_commit(store);
}

static au_status load_listener(const char **cache, const au_extractor *extractor, au_listener_data *listener) {
    AU_SCOPE(scope);
    AU_TRY(au_file_hash(listener->path, &listener->hash));
    uint64_t key = au_hash(extractor->settings, strlen(extractor->settings), listener->hash);
    const char *entry = *cache ? au_format(&scope, "%s/%016llx.h5", *cache, (unsigned long long)key) : NULL;
    if (entry && au_exists(entry)) {
        if (read_entry(entry, extractor->count, listener->values) == AU_OK) return AU_OK;
        au_warn("rebuilding a cache entry: %s", au_last_error());
    }
    au_hrtf hrtf;
    AU_TRY(au_sofa_read(&scope, listener->path, &hrtf));
    AU_TRY(au_blame(extractor->compute(extractor->context, &hrtf, listener->values), listener->path));
    /* A file that draws a warning is not cached, so that it draws it every time. */
    if (entry && !hrtf.warnings.count && write_entry(entry, extractor, listener->values) != AU_OK) {
        au_warn("going on without a dataset cache: %s", au_last_error());
        *cache = NULL;
    }
    return AU_OK;
}

/* Moves a seeded choice of the listeners to the end, keeping each part in order. */
static au_status split(const au_sources *sources, au_listener_data *all, int count, int *train_count) {
    AU_SCOPE(scope);
    if (count < 2)
        return au_fail(
            "%s: one listener cannot be split into training and validation; give more, or name another with --val",
            all[0].path);
    int held = (int)lround(count * sources->val_fraction);
    *train_count = count - AU_CLAMP(held, 1, count - 1);
    AU_NEW(&scope, int, ranks, count);
    const au_listener_data *before = au_clone(&scope, all, (size_t)count * sizeof *all);
    AU_NEED(before);
    au_rng rng = au_rng_for(sources->seed, "split", 0);
    au_rng_permutation(&rng, ranks, count);
    for (int i = 0, train = 0, val = *train_count; i < count; i++)
        all[ranks[i] < *train_count ? train++ : val++] = before[i];
    return AU_OK;
}

au_status au_collection_load(au_arena *arena, const au_sources *sources, const au_extractor *extractor,
                             au_collection *collection) {
    AU_NEED(extractor->settings);
    au_list files = {0};
    AU_TRY(find_listeners(arena, &sources->data, &files));
    int train_count = files.count, failures = 0;
    AU_TRY(find_listeners(arena, &sources->val, &files));
    AU_NEW(arena, au_listener_data, all, files.count);
    const char *cache = cache_folder(arena, sources->cache);
    au_string faults = {.arena = arena};
    for (int i = 0; i < files.count; i++) {
        au_progress("reading listeners", i, files.count);
        all[i].path = files.items[i];
        AU_ALLOC(arena, all[i].values, extractor->count);
        if (load_listener(&cache, extractor, &all[i]) == AU_OK) continue;
        failures++;
        au_append(&faults, "\n  %s", au_last_error());
    }
    au_progress("reading listeners", files.count, files.count);
    AU_NEED(au_string_text(&faults));
    if (failures) return au_fail("%d of %d files cannot be used:%s", failures, files.count, faults.text);
    if (!sources->val.count) AU_TRY(split(sources, all, files.count, &train_count));
    *collection =
        (au_collection){all, all + train_count, train_count, files.count - train_count, (uint64_t)train_count};
    for (int i = 0; i < files.count; i++) {
        collection->fingerprint = au_hash(&all[i].hash, sizeof all[i].hash, collection->fingerprint);
        for (int j = 0; i >= train_count && j < train_count; j++) {
            if (all[i].hash == all[j].hash)
                return au_fail("%s is in the validation set, and the same file is in the training set as %s",
                               all[i].path, all[j].path);
        }
    }
    return AU_OK;
}
