/* Collections of listeners: finding their files, splitting them, and caching what is computed from each. */
#ifndef AU_DATA_COLLECTION_H
#define AU_DATA_COLLECTION_H

#include "data/hrtf.h"

#include <stdint.h>

/* What the user named, and how to treat it. */
typedef struct {
    au_list data, val;   /* files or folders */
    double val_fraction; /* of `data`, if `val` is empty */
    uint64_t seed;
    const char *cache; /* a folder; "" for the user's own, "off" for none */
} au_sources;

/* Turns a listener into `count` floats. `settings` names the function and all that its result depends on. */
typedef struct {
    const char *settings;
    long count;
    au_status (*compute)(const void *context, const au_hrtf *hrtf, float *values);
    const void *context;
} au_extractor;

typedef struct {
    const char *path;
    uint64_t hash; /* of the file's bytes */
    float *values;
} au_listener_data;

typedef struct {
    au_listener_data *train, *val;
    int train_count, val_count;
    uint64_t fingerprint; /* of both sets' contents, in order */
} au_collection;

/* Fails with a list of all the files that cannot be used, or if a file is in both sets. */
au_status au_collection_load(au_arena *arena, const au_sources *sources, const au_extractor *extractor,
                             au_collection *collection);

#endif
