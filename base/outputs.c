/* Outputs that are whole or absent, and the locks that keep two processes out of one folder. */
#include "base/files.h"
#include "base/internal/inputs.h"
#include "base/internal/staging.h"
#include "base/log.h"
#include "base/text.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

static au_status cannot_write(const char *path, int cause) {
    return au_fail("%s: cannot write: %s", path, strerror(cause));
}

/* What killed processes have left goes first, once for each run of outputs into one folder. */
static au_status stage_beside(au_arena *arena, const char *path, au_output *output) {
    static _Thread_local uint64_t latest;
    const char *folder = au_format(arena, "%.*s", (int)(au_base_name(path) - path), path);
    AU_NEED(folder);
    uint64_t hash = au_hash(folder, strlen(folder), 1);
    if (hash != latest) au_remove_abandoned(*folder ? folder : ".", false);
    latest = hash;
    output->path = path;
    return au_staging_open(arena, folder, au_base_name(path), &output->temporary) ? AU_OK : cannot_write(path, errno);
}

au_status au_output_begin(au_arena *arena, const char *path, au_output *output) {
    struct stat info;
    if (!stat(path, &info) && !S_ISREG(info.st_mode))
        return au_fail("%s: is a folder or a device; expected the name of a file to write", path);
    AU_TRY(au_check_not_input(path));
    AU_TRY(stage_beside(arena, path, output));
    int file = open(output->temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (file < 0) return cannot_write(path, errno);
    close(file);
    return AU_OK;
}

static bool is_empty_folder(const char *path) {
    DIR *folder = opendir(path);
    if (!folder) return false;
    int entries = 0;
    while (readdir(folder)) entries++;
    closedir(folder);
    return entries <= 2; /* . and .. */
}

/* A folder that exists is the user's, so it is filled from within, and not replaced. */
au_status au_output_begin_folder(au_arena *arena, const char *path, au_output *output) {
    char *name = au_format(arena, "%s", path);
    AU_NEED(name);
    for (size_t length = strlen(name); length > 1 && name[length - 1] == '/';) name[--length] = 0;
    struct stat info;
    bool exists = !lstat(name, &info);
    if (exists) au_remove_abandoned(name, false);
    if (exists && !is_empty_folder(name)) return au_fail("%s: exists already; expected a new or empty folder", path);
    const char *parent = au_format(arena, "%.*s.", (int)(au_base_name(name) - name), name);
    const char *place = exists ? au_format(arena, "%s/files", name) : name;
    AU_NEED(parent && place);
    AU_TRY(au_make_folders(parent));
    AU_TRY(stage_beside(arena, place, output));
    output->path = name;
    return mkdir(output->temporary, 0777) ? au_fail("%s: cannot make this folder: %s", path, strerror(errno)) : AU_OK;
}

au_status au_check_suffix(const char *path, const char *own, const char *kind) {
    static const char *const formats[] = {".sofa", ".wav",  ".flac",        ".aif",  ".aiff", ".ogg", ".mp3",
                                          ".caf",  ".html", ".htm",         ".csv",  ".json", ".txt", ".ini",
                                          ".png",  ".svg",  ".pdf",         ".xlsx", ".mat",  ".mhr", ".npy",
                                          ".npz",  ".onnx", ".safetensors", ".zip"};
    for (int i = 0; i < AU_COUNT(formats); i++) {
        if (au_has_suffix(path, formats[i]) && !strstr(own, formats[i]))
            return au_misuse("%s: expected a name that ends in %.*s, since this is %s", path, (int)strcspn(own, " "),
                             own, kind);
    }
    return AU_OK;
}

au_status au_output_claim(const au_output *output, size_t bytes) {
    int file = open(output->temporary, O_WRONLY | O_CLOEXEC);
    int cause = file < 0 || (fallocate(file, 0, 0, (off_t)bytes) && errno != EOPNOTSUPP) ? errno : 0;
    if (file >= 0) close(file);
    return cause ? cannot_write(output->path, cause) : AU_OK;
}

static au_status move_files(const au_output *output) {
    AU_SCOPE(scope);
    au_list files = {0};
    AU_TRY(au_find_files(&scope, output->temporary, "", &files));
    for (int i = 0; i < files.count; i++) {
        const char *path = au_format(&scope, "%s/%s", output->path, au_base_name(files.items[i]));
        AU_NEED(path);
        if (au_exists(path)) return cannot_write(path, EEXIST);
        if (rename(files.items[i], path)) return cannot_write(path, errno);
    }
    return AU_OK;
}

au_status au_output_commit(const au_output *output) {
    AU_TRY(au_check_not_input(output->path));
    if (au_is_folder(output->temporary) && au_is_folder(output->path)) return move_files(output);
    int file = open(output->temporary, O_RDONLY | O_CLOEXEC);
    struct stat earlier; /* a private file stays private */
    if (file >= 0 && !stat(output->path, &earlier)) (void)fchmod(file, earlier.st_mode & 0777);
    int cause = file < 0 || fsync(file) || rename(output->temporary, output->path) ? errno : 0;
    if (file >= 0) close(file);
    return cause ? cannot_write(output->path, cause) : AU_OK;
}

au_status au_file_write(const char *path, const void *bytes, size_t size) {
    AU_NEED(bytes);
    return au_file_write_pieces(path, &(au_bytes){bytes, size}, 1);
}

au_status au_file_write_pieces(const char *path, const au_bytes *pieces, int count) {
    AU_SCOPE(scope);
    au_output output;
    AU_TRY(au_output_begin(&scope, path, &output));
    FILE *file = fopen(output.temporary, "wbe");
    int cause = file ? 0 : errno;
    if (file) {
        for (int i = 0; !cause && i < count; i++)
            cause = fwrite(pieces[i].at, 1, pieces[i].size, file) != pieces[i].size ? errno : 0;
    }
    if (file && fclose(file) && !cause) cause = errno;
    return cause ? cannot_write(path, cause) : au_output_commit(&output);
}

void au_remove_unfinished(const char *folder) { au_remove_abandoned(folder, true); }

bool au_has_locks(const char *path) {
    int file = open(path, O_RDONLY | O_CLOEXEC);
    bool has = file < 0 || !flock(file, LOCK_SH | LOCK_NB) || errno == EWOULDBLOCK;
    if (file >= 0) close(file);
    return has;
}

static void close_stream(void *file) { fclose(file); }

au_status au_lock_folder(au_arena *arena, const char *folder) {
    const char *path = au_format(arena, "%s/.lock", folder);
    AU_NEED(path);
    FILE *file = fopen(path, "ae");
    if (!file) return au_fail("%s: cannot write in this folder: %s", folder, strerror(errno));
    AU_TRY(au_defer(arena, close_stream, file));
    if (!flock(fileno(file), LOCK_EX | LOCK_NB)) return AU_OK;
    if (errno == EWOULDBLOCK)
        return au_fail("%s: another process is using this folder; wait for it, or choose another with --out", folder);
    au_warn("%s: its file system has no locks (%s), so nothing keeps a second run out of this folder", folder,
            strerror(errno));
    return AU_OK;
}
