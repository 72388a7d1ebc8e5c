/* The files that a job has read, and the outputs that it has announced. */
#include "base/internal/inputs.h"

#include "base/files.h"
#include "base/text.h"

#include <string.h>
#include <sys/stat.h>

/* By its number on its device, which every path and link to it share. */
typedef struct {
    dev_t device;
    ino_t inode;
    bool released;
} input;

static _Thread_local struct job {
    bool open;
    au_arena arena;
    au_list inputs, outputs;
} job;

static void end_job(void *unused) {
    (void)unused;
    au_arena_free(&job.arena);
    memset(&job, 0, sizeof job);
}

au_status au_guard_inputs(au_arena *arena) {
    if (job.open) return AU_OK;
    job.open = true;
    return au_defer(arena, end_job, &job);
}

void au_outside_job(void (*function)(const char *, void *), const char *text, void *context) {
    struct job outer = job;
    job = (struct job){0};
    function(text, context);
    job = outer;
}

static input *find_file(const struct stat *info) {
    for (int i = 0; i < job.inputs.count; i++) {
        input *read = job.inputs.items[i];
        if (!read->released && read->device == info->st_dev && read->inode == info->st_ino) return read;
    }
    return NULL;
}

static input *find_input(const char *path) {
    struct stat info;
    return job.inputs.count && !stat(path, &info) ? find_file(&info) : NULL;
}

au_status au_check_not_input(const char *path) {
    return find_input(path) ? au_fail("%s: " AU_INPUT_CLASH, path) : AU_OK;
}

au_status au_record_input(const char *path) {
    struct stat info;
    if (!job.open || stat(path, &info)) return AU_OK;
    if (!find_file(&info))
        AU_TRY(au_list_add(&job.arena, &job.inputs,
                           au_clone(&job.arena, &(input){info.st_dev, info.st_ino}, sizeof(input))));
    for (int i = 0; i < job.outputs.count; i++) {
        if (au_same_file(path, job.outputs.items[i])) return au_check_not_input(job.outputs.items[i]);
    }
    return AU_OK;
}

void au_release_input(const char *path) {
    input *read = find_input(path);
    if (read) read->released = true;
}

/* Neither need exist yet, so they are also compared by their folders and their names. */
static bool same_output(const char *a, const char *b) {
    AU_SCOPE(scope);
    const char *a_folder = au_format(&scope, "%.*s.", (int)(au_base_name(a) - a), a);
    const char *b_folder = au_format(&scope, "%.*s.", (int)(au_base_name(b) - b), b);
    bool same_folder = a_folder && b_folder && au_same_file(a_folder, b_folder);
    return au_same_file(a, b) || (same_folder && !strcmp(au_base_name(a), au_base_name(b)));
}

au_status au_reserve_output(const char *path) {
    if (!job.open) return AU_OK;
    for (int i = 0; i < job.outputs.count; i++) {
        if (same_output(path, job.outputs.items[i]))
            return au_misuse("%s and %s name the same file; give each output its own",
                             (const char *)job.outputs.items[i], path);
    }
    AU_TRY(au_check_not_input(path));
    return au_list_add(&job.arena, &job.outputs, au_format(&job.arena, "%s", path));
}
