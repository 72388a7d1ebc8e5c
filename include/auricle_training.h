/* libauricle's training and export. The rules of auricle.h hold here too. */
#ifndef AURICLE_TRAINING_H
#define AURICLE_TRAINING_H

#include "auricle.h"

#ifdef __cplusplus
extern "C" {
#endif

/* As the flags of `train`. A list ends with NULL, and may be NULL itself. */
typedef struct {
    const char *config;
    const char *const *data; /* with none, the listeners in datasets/, or else sample listeners */
    const char *const *val;
    const char *const *set; /* each "section.key=value" */
    const char *out;        /* NULL for runs/ and the config's name */
    const char *device;     /* NULL for "auto" */
    int threads;            /* 0 for the default */
    int resume, overwrite;
    const volatile int *stop; /* when it turns non-zero, the run saves a checkpoint and fails; may be NULL */
} au_training;

/* Gives the name of the run folder, which the caller frees with free(), unless `folder` is NULL. */
int au_train_model(const au_training *training, char **folder);

/* The same, and after each epoch it passes that epoch's line of metrics.jsonl to a function, which may be NULL. The
 * function may call the library. */
int au_train_model_with(const au_training *training, void (*on_epoch)(const char *json, void *context), void *context,
                        char **folder);

/* As `train --check`. The caller frees the report with free(), also after a failure; it may then be NULL. */
int au_check_model(const au_training *training, char **report);

/* As `auricle export`. */
int au_export_model(au_trained *model, const char *path);

#ifdef __cplusplus
}
#endif

#endif
