/* Collections of listeners: finding their files, splitting them, and caching what is computed from each. */
#ifndef AU_DATA_COLLECTION_H
#define AU_DATA_COLLECTION_H

#include "data/cache.h"
#include "data/sofa.h"

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* What the user named, and how to treat it. */
typedef struct {
    au_list data, val;   /* files or folders */
    double val_fraction; /* of `data`, if `val` is empty */
    uint64_t seed;
    const char *cache; /* a folder; "" for the user's own, "off" for none */
    bool skip_bad;     /* go on without the files that cannot be used */
    au_sofa_options reading;
} au_sources;

/* Turns a listener into `count` floats. `settings` names the function and all that its result depends on. */
typedef struct {
    const char *settings;
    long count;
    au_status (*compute)(const void *context, const au_hrtf *hrtf, float *values);
    const void *context;
    long (*count_of)(const void *context, const au_hrtf *hrtf); /* if set, in place of `count` */
} au_extractor;

typedef struct {
    const char *path;
    uint64_t hash; /* of the file's bytes */
    float *values;
    long count;
} au_listener_data;

typedef struct {
    au_listener_data *train, *val;
    int train_count, val_count;
    uint64_t fingerprint; /* of both sets' contents, in order */
    au_cache cache;       /* for what is computed from the whole collection */
} au_collection;

/* Fails with a list of all the files that cannot be used, or if a person is in both sets. A split keeps each
 * person's files together. */
au_status au_collection_load(au_arena *arena, const au_sources *sources, const au_extractor *extractor,
                             au_collection *collection);

/* For k-fold cross-validation. Deals the people of sources->data into `folds` folds by the seed, and moves the files of
 * number `fold`, from 1, to sources->val. */
au_status au_choose_fold(au_arena *arena, au_sources *sources, int folds, int fold);

/* Loads all the listeners below `paths` as a collection's `train`. From `sources` it takes only the options for reading
 * and caching, and not the paths. */
au_status au_collection_load_set(au_arena *arena, const au_sources *sources, const au_list *paths,
                                 const au_extractor *extractor, au_collection *collection);

/* Fails if one of `others` is among the collection's training listeners. `set` names them in the message. */
au_status au_check_unseen(const au_collection *collection, const au_listener_data *others, int count, const char *set);

#ifdef __cplusplus
}
#endif

#endif
