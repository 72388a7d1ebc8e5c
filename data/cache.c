/* Reads and writes the dataset cache's entries, one HDF5 file each. */
#include "data/cache.h"

#include "base/files.h"
#include "base/internal/inputs.h"
#include "base/internal/ownership.h"
#include "base/log.h"
#include "base/store.h"
#include "base/text.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char FORMAT[] = "Auricle cache entry";
enum { VERSION = 1 };

au_cache au_cache_open(au_arena *arena, const char *setting) {
    if (!setting || !strcasecmp(setting, "off")) return (au_cache){0};
    const char *base = getenv("XDG_CACHE_HOME");
    const char *home = getenv("HOME");
    const char *folder = *setting        ? setting
                         : base && *base ? au_format(arena, "%s/auricle", base)
                         : home          ? au_format(arena, "%s/.cache/auricle", home)
                                         : NULL;
    if (!folder || au_make_folders(folder) == AU_OK) return (au_cache){folder};
    au_warn("going on without a dataset cache: %s", au_last_error());
    return (au_cache){0};
}

static const char *entry_path(au_arena *arena, const au_cache *cache, const char *settings, uint64_t content) {
    if (!cache->folder || !settings) return NULL;
    return au_format(arena, "%s/%016llx.h5", cache->folder,
                     (unsigned long long)au_hash(settings, strlen(settings), content));
}

static bool is_ours(const char *path) { return au_may_replace(path, AU_SIGNATURES(FORMAT)); }

static au_status read_entry(au_arena *arena, const char *path, float **values, long *count) {
    AU_SCOPE(scope);
    au_store *store = NULL;
    AU_TRY(au_store_open(&scope, path, FORMAT, VERSION, &store));
    *count = au_store_count(store, "values");
    if (*count < 1 || *count > INT_MAX) return au_fail("%s: damaged: it has no values", path);
    AU_ALLOC(arena, *values, *count);
    return au_store_get(store, "values", *count, *values);
}

bool au_cache_get(au_arena *arena, const au_cache *cache, const char *settings, uint64_t content, float **values,
                  long *count) {
    AU_SCOPE(scope);
    const char *path = entry_path(&scope, cache, settings, content);
    if (!path || !au_exists(path)) return false;
    au_status status = read_entry(arena, path, values, count);
    au_release_input(path);
    if (status == AU_OK) return true;
    au_warn("rebuilding a cache entry: %s%s", au_last_error(),
            is_ours(path) ? "" : "; that file is left alone, so remove it if it is not yours");
    return false;
}

static au_status write_entry(const char *path, const char *settings, const float *values, long count) {
    AU_SCOPE(scope);
    au_store *store = NULL;
    AU_TRY(au_store_create(&scope, path, FORMAT, VERSION, &store));
    AU_TRY(au_store_put_text(store, "settings", settings));
    AU_TRY(au_store_put(store, "values", 1, (int[]){(int)count}, values));
    return au_store_commit(store);
}

void au_cache_put(au_cache *cache, const char *settings, uint64_t content, const float *values, long count) {
    AU_SCOPE(scope);
    const char *path = entry_path(&scope, cache, settings, content);
    if (!path || !is_ours(path) || write_entry(path, settings, values, count) == AU_OK) return;
    au_warn("going on without a dataset cache: %s", au_last_error());
    cache->folder = NULL;
}
