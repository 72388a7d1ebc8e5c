/* Makes the folders of unfinished outputs, and removes those that prove to be ours. */
#include "base/internal/staging.h"

#include "base/files.h"
#include "base/text.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define SUFFIX ".unfinished"
#define MARK "made-by-auricle.txt"
#define CONTENTS ".part" /* hidden, so that no search for listeners or recordings finds half an output */
#define MARK_TEXT "Auricle was writing an output in %s, and removes that folder once its process has ended.\n"

/* The tag is MACHINE-PROCESS-COUNT, each in 8 hexadecimal digits. */
enum { TAG_LENGTH = 26, MAX_NAME_BYTES = 160, MAX_PENDING = 16, STALE_SECONDS = 24 * 3600 };
enum { FOLDER_FLAGS = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC };

static _Atomic(const char *) pending[MAX_PENDING];

/* Machines, and containers, that share a folder may share a process number. */
static unsigned machine_tag(void) {
    char host[64] = {0};
    struct stat processes = {0};
    gethostname(host, sizeof host - 1);
    stat("/proc/self/ns/pid", &processes);
    return (unsigned)au_hash(host, sizeof host, processes.st_ino);
}

static void remove_staging(int parent, const char *path);

/* The files of a folder output, and the one that was being written, which has its own staging folder within. It asks
 * the kernel directly, since opendir allocates, which a signal handler may not. */
static void empty_folder(int folder) {
    _Alignas(struct dirent64) char entries[4096];
    for (long size; (size = syscall(SYS_getdents64, folder, entries, sizeof entries)) > 0;) {
        for (long at = 0; at < size;) {
            const struct dirent64 *entry = (const struct dirent64 *)(entries + at);
            if (unlinkat(folder, entry->d_name, 0) && strstr(entry->d_name, SUFFIX))
                remove_staging(folder, entry->d_name);
            at += entry->d_reclen;
        }
    }
}

/* Whatever somebody has put beside the output and the mark stays, and so does the folder then. */
static void remove_staging(int parent, const char *path) {
    int folder = openat(parent, path, FOLDER_FLAGS);
    if (folder < 0) return;
    int contents = openat(folder, CONTENTS, FOLDER_FLAGS);
    if (contents >= 0) {
        empty_folder(contents);
        close(contents);
    }
    unlinkat(folder, CONTENTS, contents >= 0 ? AT_REMOVEDIR : 0);
    unlinkat(folder, MARK, 0);
    close(folder);
    unlinkat(parent, path, AT_REMOVEDIR);
}

static void close_staging(void *path) {
    remove_staging(AT_FDCWD, path);
    for (int i = 0; i < MAX_PENDING; i++) atomic_compare_exchange_strong(&pending[i], &(const char *){path}, NULL);
}

void au_abandon_outputs(void) {
    for (int i = 0; i < MAX_PENDING; i++) {
        const char *path = pending[i];
        if (path) remove_staging(AT_FDCWD, path);
    }
}

static bool write_mark(au_arena *arena, const char *staging) {
    const char *path = au_format(arena, "%s/" MARK, staging);
    FILE *file = path ? fopen(path, "wxe") : NULL;
    if (!file) return false;
    bool written = fprintf(file, MARK_TEXT, au_base_name(staging)) > 0;
    return !fclose(file) && written;
}

bool au_staging_open(au_arena *arena, const char *folder, const char *name, char **contents) {
    static atomic_uint count;
    int length = (int)strnlen(name, MAX_NAME_BYTES);
    while (length && (name[length] & 0xc0) == 0x80) length--; /* not within a UTF-8 character */
    char *path = NULL;
    for (bool made = false; !made;) {
        path = au_format(arena, "%s%.*s.%08x-%08x-%08x" SUFFIX, folder, length, name, machine_tag(), (unsigned)getpid(),
                         count++);
        made = path && !mkdir(path, 0777);
        if (!made && (!path || errno != EEXIST)) return false;
    }
    for (int i = 0; i < MAX_PENDING; i++) {
        if (atomic_compare_exchange_strong(&pending[i], &(const char *){NULL}, path)) break;
    }
    *contents = au_format(arena, "%s/" CONTENTS, path);
    return au_defer(arena, close_staging, path) == AU_OK && *contents && write_mark(arena, path);
}

static bool has_own_mark(int folder, const char *name) {
    char expected[NAME_MAX + sizeof MARK_TEXT];
    char found[sizeof expected] = {0};
    snprintf(expected, sizeof expected, MARK_TEXT, name);
    int file = openat(folder, MARK, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (file < 0) return false;
    bool is_ours = read(file, found, sizeof found - 1) > 0 && !strcmp(found, expected);
    close(file);
    return is_ours;
}

static const char *tag_of(const char *name) { return name + strlen(name) - strlen(SUFFIX) - TAG_LENGTH; }

/* Its process has ended. That cannot be asked of another machine, whose output must have stood still for a day. */
static bool is_abandoned(int folder, const char *name, bool held) {
    char *end = NULL;
    if (strtoul(tag_of(name), &end, 16) == machine_tag())
        return kill((pid_t)strtoul(end + 1, NULL, 16), 0) && errno == ESRCH;
    struct stat info;
    if (fstatat(folder, CONTENTS, &info, AT_SYMLINK_NOFOLLOW) && fstat(folder, &info)) return false;
    return held || time(NULL) - info.st_mtime > STALE_SECONDS;
}

/* A process of this machine was killed just as it made the folder. Nothing but an empty mark is in it, so nothing can
 * be lost. */
static void remove_if_never_marked(int folder, const char *path) {
    struct stat info;
    const char *name = au_base_name(path);
    if (strtoul(tag_of(name), NULL, 16) != machine_tag() || !is_abandoned(folder, name, false)) return;
    if (!fstatat(folder, MARK, &info, AT_SYMLINK_NOFOLLOW) && !info.st_size) unlinkat(folder, MARK, 0);
    rmdir(path);
}

void au_remove_abandoned(const char *folder, bool held) {
    AU_SCOPE(scope);
    DIR *listing = opendir(folder);
    if (!listing) return;
    for (const struct dirent *entry; (entry = readdir(listing));) {
        const char *name = entry->d_name;
        if (strlen(name) < TAG_LENGTH + strlen(SUFFIX) || !au_has_suffix(name, SUFFIX)) continue;
        const char *path = au_format(&scope, "%s/%s", folder, name);
        int staging = path ? open(path, FOLDER_FLAGS) : -1;
        if (staging < 0) continue;
        if (!has_own_mark(staging, name))
            remove_if_never_marked(staging, path);
        else if (is_abandoned(staging, name, held))
            remove_staging(AT_FDCWD, path);
        close(staging);
    }
    closedir(listing);
}

au_status au_temporary_folder(au_arena *arena, const char **folder) {
    const char *setting = getenv("TMPDIR");
    const char *parent = au_format(arena, "%s/", setting && *setting ? setting : "/tmp");
    char *contents = NULL;
    AU_NEED(parent);
    au_remove_abandoned(parent, false);
    if (!au_staging_open(arena, parent, "auricle", &contents) || mkdir(contents, 0700))
        return au_fail("%s: cannot make a temporary folder: %s", parent, strerror(errno));
    *folder = contents;
    return AU_OK;
}
