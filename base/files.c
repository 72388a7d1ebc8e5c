/* Finds and reads files, and makes folders. */
#include "base/files.h"

#include "base/internal/inputs.h"
#include "base/text.h"

#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

static const char HERE[] = "an address in this code";
enum { DEEPEST_FOLDER = 32, CHUNK_BYTES = 1 << 16 };

bool au_exists(const char *path) { return access(path, F_OK) == 0; }

bool au_is_folder(const char *path) {
    struct stat info;
    return stat(path, &info) == 0 && S_ISDIR(info.st_mode);
}

bool au_same_file(const char *a, const char *b) {
    struct stat first;
    struct stat second;
    return !stat(a, &first) && !stat(b, &second) && first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

const char *au_base_name(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

au_status au_make_folders(const char *path) {
    AU_SCOPE(scope);
    char *partial = au_format(&scope, "%s/", path);
    AU_NEED(partial);
    for (char *slash = strchr(partial + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = 0;
        int cause = mkdir(partial, 0777) ? errno : 0;
        if (!au_is_folder(partial)) return au_fail("%s: cannot make this folder: %s", partial, strerror(cause));
        *slash = '/';
    }
    return AU_OK;
}

static void close_stream(void *file) { fclose(file); }

static FILE *open_stream(au_arena *arena, const char *path) {
    FILE *file = fopen(path, "rbe");
    if (!file) au_set_error("%s: cannot open: %s", path, strerror(errno));
    return file && au_defer(arena, close_stream, file) == AU_OK ? file : NULL;
}

static FILE *open_to_read(au_arena *arena, const char *path) {
    return au_record_input(path) == AU_OK ? open_stream(arena, path) : NULL;
}

au_status au_file_read(au_arena *arena, const char *path, size_t limit, char **bytes, size_t *size) {
    AU_SCOPE(scope);
    FILE *file = open_to_read(&scope, path);
    AU_NEED(file);
    struct stat info;
    size_t stated = fstat(fileno(file), &info) ? 0 : (size_t)info.st_size;
    au_string content = {.arena = arena, .capacity = stated + 1};
    if (stated <= limit) AU_ALLOC(arena, content.text, content.capacity);
    char chunk[CHUNK_BYTES];
    for (size_t got = 1; got && stated <= limit; stated = AU_MAX(stated, content.length)) { /* pipes state no size */
        got = fread(chunk, 1, sizeof chunk, file);
        au_append_bytes(&content, chunk, got);
    }
    if (ferror(file)) return au_fail("%s: cannot read: %s", path, strerror(errno));
    if (stated > limit) return au_fail("%s: larger than the limit of %zu MB", path, limit >> 20);
    AU_NEED(*bytes = au_string_text(&content));
    *size = content.length;
    return AU_OK;
}

uint64_t au_hash(const void *bytes, size_t size, uint64_t seed) { return XXH3_64bits_withSeed(bytes, size, seed); }

au_status au_file_hash(const char *path, uint64_t *hash) {
    AU_SCOPE(scope);
    FILE *file = open_to_read(&scope, path);
    AU_NEED(file);
    char chunk[CHUNK_BYTES];
    *hash = 0;
    for (size_t got; (got = fread(chunk, 1, sizeof chunk, file)) > 0;) *hash = au_hash(chunk, got, *hash);
    return ferror(file) ? au_fail("%s: cannot read: %s", path, strerror(errno)) : AU_OK;
}

static void close_folder(void *folder) { closedir(folder); }

static au_status walk(au_arena *arena, const char *path, const char *suffix, int depth, au_list *files) {
    if (depth > DEEPEST_FOLDER)
        return au_fail("%s: folders nest too deeply; does a link lead back to its parent?", path);
    AU_SCOPE(scope);
    DIR *folder = opendir(path);
    if (!folder) return au_fail("%s: cannot list: %s", path, strerror(errno));
    AU_TRY(au_defer(&scope, close_folder, folder));
    for (const struct dirent *entry; (entry = readdir(folder));) {
        if (entry->d_name[0] == '.') continue;
        char *child = au_format(arena, "%s%s%s", path, au_has_suffix(path, "/") ? "" : "/", entry->d_name);
        AU_NEED(child);
        if (au_is_folder(child))
            AU_TRY(walk(arena, child, suffix, depth + 1, files));
        else if (au_has_suffix(child, suffix))
            AU_TRY(au_list_add(arena, files, child));
    }
    return AU_OK;
}

static int by_name(const void *a, const void *b) { return strcmp(*(char *const *)a, *(char *const *)b); }

au_status au_find_files(au_arena *arena, const char *path, const char *suffix, au_list *files) {
    if (!au_exists(path)) return au_fail("%s: no such file or folder", path);
    if (!au_is_folder(path)) return au_list_add(arena, files, au_format(arena, "%s", path));
    int first = files->count;
    AU_TRY(walk(arena, path, suffix, 0, files));
    if (files->count > first) qsort(files->items + first, (size_t)(files->count - first), sizeof(void *), by_name);
    return AU_OK;
}

/* The arena holds the file open, and /proc names it. */
char *au_plain_path(au_arena *arena, const char *path) {
    if (!strchr(path, '\\')) return au_format(arena, "%s%s", path[0] == '/' ? "" : "./", path);
    FILE *file = open_stream(arena, path);
    return file ? au_format(arena, "/proc/self/fd/%d", fileno(file)) : NULL;
}

char *au_installed_path(au_arena *arena, const char *relative) {
    /* This code lives in PREFIX/bin/program or PREFIX/lib/library, unless it was linked into another program. */
    Dl_info info;
    bool shared = dladdr(HERE, &info) && info.dli_fname && strstr(info.dli_fname, "libauricle.so");
    char self[PATH_MAX];
    if (realpath(shared ? info.dli_fname : "/proc/self/exe", self)) {
        char *path = au_format(arena, "%.*s../%s", (int)(au_base_name(self) - self), self, relative);
        if (!path || au_exists(path)) return path;
    }
    return au_format(arena, "%s/%s", AU_PREFIX, relative);
}
