/* Opens a plug-in's shared library, having made sure that it is whole and fits this version. */
#include "base/files.h"
#include "base/internal/inputs.h"
#include "include/auricle.h"
#include "models/internal/compatibility.h"
#include "models/plugin.h"
#include "models/registry.h"

#include <dlfcn.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* The bytes that an ELF file's headers say that it has; 0 for any other file, which dlopen will refuse. */
static unsigned long declared_size(FILE *file) {
    ElfW(Ehdr) header;
    if (fread(&header, sizeof header, 1, file) != 1 || memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 ||
        header.e_ehsize != sizeof header)
        return 0;
    unsigned long size = header.e_shoff + (unsigned long)header.e_shnum * header.e_shentsize;
    if (fseek(file, (long)header.e_phoff, SEEK_SET)) return size;
    ElfW(Phdr) segment;
    for (int i = 0; i < header.e_phnum && fread(&segment, sizeof segment, 1, file) == 1; i++)
        size = AU_MAX(size, segment.p_offset + segment.p_filesz);
    return size;
}

/* dlopen maps a file without looking at its length, and the process then dies on the first page that is missing. */
static au_status check_whole(const char *path) {
    struct stat info;
    FILE *file = !stat(path, &info) && S_ISREG(info.st_mode) ? fopen(path, "rbe") : NULL;
    if (!file) return AU_OK; /* dlopen says why */
    unsigned long size = declared_size(file);
    fclose(file);
    if (size <= (unsigned long)info.st_size) return AU_OK;
    return au_fail("%s: is cut short, with %ld of its %lu bytes; build or copy it again", path, (long)info.st_size,
                   size);
}

static au_status check_version(const au_plugin *plugin) {
    if (!plugin) return au_fail("is not an Auricle plug-in: its source must end with AU_PLUGIN(&its_type)");
    if (strcmp(plugin->version, AU_VERSION) != 0 && strcmp(plugin->version, AU_COMPATIBLE_VERSION) != 0)
        return au_fail("was built for Auricle %s, and this is version " AU_VERSION "; build it again against this one",
                       plugin->version);
    if (plugin->model_size !=
        (plugin->type_size == AU_COMPATIBLE_TYPE_SIZE ? AU_COMPATIBLE_MODEL_SIZE : sizeof(au_model)))
        return au_fail("was built with the headers of another version of Auricle; build it again against this one");
    if (plugin->last_error() != au_last_error())
        return au_fail("calls another copy of the library than this program does; link the program with libauricle.so");
    return AU_OK;
}

static au_status open_library(const char *file, int binding, void **library) {
    *library = dlopen(file, binding | RTLD_LOCAL);
    if (*library) return AU_OK;
    return au_fail("does not load as a plug-in; if it was built for another version of Auricle, build it again (%s)",
                   dlerror());
}

/* A function that is missing would end the process at its first call, so all are bound at once. If that fails, a wrong
 * version is the better message, and lazy binding gets far enough to see it. A plug-in that fits is never unloaded. */
static au_status load(const char *file, const char *origin) {
    AU_SCOPE(scope);
    void *library = NULL;
    if (open_library(file, RTLD_NOW, &library) != AU_OK) {
        const char *cause = au_format(&scope, "%s", au_last_error());
        AU_NEED(cause);
        AU_TRY(open_library(file, RTLD_LAZY, &library));
        au_status status = check_version(dlsym(library, "au_plugin_entry"));
        dlclose(library);
        return status == AU_OK ? au_fail("%s", cause) : status;
    }
    const au_plugin *plugin = dlsym(library, "au_plugin_entry");
    AU_TRY(check_version(plugin));
    for (const au_model_type *const *type = plugin->types; *type; type++)
        AU_TRY(au_register_from(*type, plugin->type_size, origin));
    return AU_OK;
}

typedef struct {
    const char *path; /* absolute */
    struct stat file;
    uint64_t hash;
} loaded_plugin;

static au_arena kept;  /* for as long as the process */
static au_list loaded; /* each version of each plug-in that the loader has been given */

/* The loader gives the library that it has if the name or the file is the same, whatever has become of its bytes. So a
 * plug-in that was built again gets another spelling of its path. One that was written over in place has changed the
 * code under the process, and cannot be trusted. */
static au_status choose_spelling(const loaded_plugin *now, au_string *spelling) {
    for (int i = 0; i < loaded.count; i++) {
        const loaded_plugin *before = loaded.items[i];
        bool same_file = before->file.st_dev == now->file.st_dev && before->file.st_ino == now->file.st_ino;
        if (same_file && before->hash != now->hash)
            return au_fail("was written over while it was loaded; start the program again, and in future remove the "
                           "old file before you copy a new one to its place");
        if (!strcmp(before->path, now->path)) au_append(spelling, "/.");
    }
    au_append(spelling, "%s", now->path);
    AU_NEED(au_string_text(spelling));
    return AU_OK;
}

static au_status load_latest(const char *path) {
    AU_SCOPE(scope);
    char absolute[PATH_MAX];
    loaded_plugin now = {0};
    au_string spelling = {.arena = &scope};
    if (!realpath(path, absolute) || stat(absolute, &now.file) || !S_ISREG(now.file.st_mode))
        return au_fail("is not a file, expected a shared library");
    AU_NEED(now.path = au_format(&kept, "%s", absolute));
    AU_TRY(au_file_hash(absolute, &now.hash));
    AU_TRY(choose_spelling(&now, &spelling));
    au_status status = load(spelling.text, now.path);
    void *library = dlopen(spelling.text, RTLD_LAZY | RTLD_NOLOAD);
    if (library) AU_TRY(au_list_add(&kept, &loaded, au_clone(&kept, &now, sizeof now)));
    return status;
}

int au_load_plugin(const char *path) {
    if (!au_exists(path)) return au_fail("%s: no such file", path);
    if (au_has_suffix(path, ".py"))
        return au_fail("%s: is Python, which only the commands and the Python package can run", path);
    AU_TRY(au_record_input(path));
    AU_TRY(check_whole(path));
    return au_error_context(load_latest(path), path);
}
