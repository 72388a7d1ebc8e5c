/* Keeps a job's outputs off the files that it reads, and off each other. Every reader records what it opens, so a
 * file is safe however it was reached: by name, through a folder, by a link or from a config. */
#ifndef AU_BASE_INTERNAL_INPUTS_H
#define AU_BASE_INTERNAL_INPUTS_H

#include "base/arena.h"

#define AU_INPUT_CLASH "is an input of this command too; choose another name for the output"

/* Begins a job on this thread, which ends when the arena is freed. Outside a job the functions below do nothing, since
 * a program may well read a file in one call and save it in the next. */
au_status au_guard_inputs(au_arena *arena);

/* Calls a function of the program's own, whose calls into the library are jobs of their own. */
void au_outside_job(void (*function)(const char *, void *), const char *text, void *context);

/* Announces an output before the work, so that a clash is found before any file is written. */
au_status au_reserve_output(const char *path);

/* Fails if the file is a reserved output. */
au_status au_record_input(const char *path);

/* For a file of Auricle's own that the job reads in order to renew it, such as the checkpoint that it resumes. */
void au_release_input(const char *path);

au_status au_check_not_input(const char *path);

#endif
