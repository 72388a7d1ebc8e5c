/* Files and folders. Every output is written under another name and then renamed, so that it is whole or absent. */
#ifndef AU_BASE_FILES_H
#define AU_BASE_FILES_H

#include "base/arena.h"

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

bool au_exists(const char *path);
bool au_is_folder(const char *path);
bool au_same_file(const char *a, const char *b);
const char *au_base_name(const char *path);
au_status au_make_folders(const char *path);

/* The whole file, with a 0 after it. Refuses more than `limit` bytes. */
au_status au_file_read(au_arena *arena, const char *path, size_t limit, char **bytes, size_t *size);
au_status au_file_hash(const char *path, uint64_t *hash);
uint64_t au_hash(const void *bytes, size_t size, uint64_t seed);

/* Adds `path` if it is a file, or else the files below it that end in `suffix`, sorted by name.
 * Hidden files and folders (such as macOS's ._ files) are passed over. */
au_status au_find_files(au_arena *arena, const char *path, const char *suffix, au_list *files);

/* An output in the making: write to `temporary`, then commit. The arena removes what was not committed. */
typedef struct {
    const char *path;
    char *temporary;
} au_output;

au_status au_output_begin(au_arena *arena, const char *path, au_output *output);

/* The same for a folder, which must be new or empty. */
au_status au_output_begin_folder(au_arena *arena, const char *path, au_output *output);

/* Removes this process's unfinished files. A signal handler may call it. If a process is killed before it can do so,
 * its files are removed when the next output is begun in their folder. */
void au_abandon_outputs(void);

/* Refuses a file name with the suffix of another format. `own` lists this format's suffixes, and `kind` names the
 * format in the message. */
au_status au_check_suffix(const char *path, const char *own, const char *kind);

/* Reserves room on the disk. HDF5 cannot close a file cleanly after a failed write, so a full disk is found first. */
au_status au_output_claim(const au_output *output, size_t bytes);
au_status au_output_commit(const au_output *output);
au_status au_file_write(const char *path, const void *bytes, size_t size);

typedef struct {
    const void *at;
    size_t size;
} au_bytes;

au_status au_file_write_pieces(const char *path, const au_bytes *pieces, int count);

/* Removes the unfinished outputs that killed processes left in a folder that we hold the lock of. */
void au_remove_unfinished(const char *folder);

/* Whether the file system that holds this file has locks. */
bool au_has_locks(const char *path);

/* Gives a name under which netCDF opens this very file. Otherwise netCDF would read a backslash as a slash, and some
 * relative paths as URLs. */
char *au_plain_path(au_arena *arena, const char *path);

/* Holds a folder against other processes until the arena is freed or the process ends. */
au_status au_lock_folder(au_arena *arena, const char *folder);

/* The path of something that ships with Auricle, such as "share/auricle/configs", in a build or an installation. */
char *au_installed_path(au_arena *arena, const char *relative);

#ifdef __cplusplus
}
#endif

#endif
