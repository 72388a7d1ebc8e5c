/* Loads the listeners of a training and a validation set, splits them, and guards against leaks between them. */
#include "data/collection.h"

#include "base/files.h"
#include "base/log.h"
#include "base/random.h"
#include "base/text.h"
#include "data/examine.h"
#include "data/identity.h"
#include "data/sofa.h"
#include "data/transfer.h"

static au_status find_listeners(au_arena *arena, const au_list *paths, au_list *files) {
    for (int i = 0; i < paths->count; i++) {
        int before = files->count;
        AU_TRY(au_find_files(arena, paths->items[i], ".sofa", files));
        if (files->count == before) return au_fail("%s: holds no .sofa files", (const char *)paths->items[i]);
    }
    return AU_OK;
}

static au_status load_listener(au_arena *arena, au_cache *cache, au_sofa_options reading, const au_extractor *extractor,
                               au_listener_data *listener) {
    AU_SCOPE(scope);
    AU_TRY(au_file_hash(listener->path, &listener->hash));
    if (reading.radius > 0 || reading.swap_ears)
        listener->hash = au_hash((double[]){reading.radius, reading.swap_ears}, 2 * sizeof(double), listener->hash);
    if (reading.mirror) listener->hash = au_hash("mirror", 6, listener->hash);
    if (au_cache_get(arena, cache, extractor->settings, listener->hash, &listener->values, &listener->count))
        return AU_OK;

    au_hrtf hrtf;
    AU_TRY(au_sofa_read_with(&scope, listener->path, reading, &hrtf));
    AU_TRY(au_to_responses(&scope, &hrtf, &hrtf));
    if (au_is_one_ring(hrtf.directions))
        return au_fail("%s: its directions lie on one ring only, so it has no elevations to learn from",
                       listener->path);
    listener->count = extractor->count_of ? extractor->count_of(extractor->context, &hrtf) : extractor->count;
    AU_ALLOC(arena, listener->values, listener->count);
    AU_TRY(au_error_context(extractor->compute(extractor->context, &hrtf, listener->values), listener->path));
    /* A file that draws a warning is not cached, so that it draws it every time. */
    if (!hrtf.warnings.count)
        au_cache_put(cache, extractor->settings, listener->hash, listener->values, listener->count);
    return AU_OK;
}

/* people: [first_count + second_count], as au_identify_people gives them for both lists in turn. */
static au_status identify(au_arena *arena, const au_listener_data *first, int first_count,
                          const au_listener_data *second, int second_count, int **people) {
    int count = first_count + second_count;
    AU_NEW(arena, const char *, paths, count);
    for (int i = 0; i < count; i++) paths[i] = i < first_count ? first[i].path : second[i - first_count].path;
    AU_ALLOC(arena, *people, count);
    return au_identify_people(paths, count, *people);
}

/* Puts the people in a seeded order. ranks: [count], the place in it of each file's person. */
static au_status rank_people(au_arena *arena, const au_listener_data *all, int count, uint64_t seed, int **ranks,
                             int *people_count) {
    int *people = NULL;
    AU_TRY(identify(arena, all, count, NULL, 0, &people));
    *people_count = 0;
    for (int i = 0; i < count; i++) people[i] = people[i] == i ? (*people_count)++ : people[people[i]]; /* from 0 up */
    AU_NEW(arena, int, order, *people_count);
    au_rng rng = au_rng_for(seed, "split", 0);
    au_rng_permutation(&rng, order, *people_count);
    for (int i = 0; i < count; i++) people[i] = order[people[i]];
    *ranks = people;
    return AU_OK;
}

au_status au_choose_fold(au_arena *arena, au_sources *sources, int folds, int fold) {
    AU_SCOPE(scope);
    au_list files = {0};
    AU_TRY(find_listeners(arena, &sources->data, &files));
    AU_NEW(&scope, au_listener_data, all, files.count);
    for (int i = 0; i < files.count; i++) all[i].path = files.items[i];
    int *ranks = NULL;
    int people_count = 0;
    AU_TRY(rank_people(&scope, all, files.count, sources->seed, &ranks, &people_count));
    if (people_count < folds)
        return au_fail("data.folds is %d, but there %s only %d listener%s", folds, people_count == 1 ? "is" : "are",
                       people_count, people_count == 1 ? "" : "s");
    sources->data = (au_list){0};
    sources->val = (au_list){0};
    for (int i = 0; i < files.count; i++)
        AU_TRY(au_list_add(arena, ranks[i] % folds == fold - 1 ? &sources->val : &sources->data, files.items[i]));
    return AU_OK;
}

/* Moves the files of a seeded choice of people to the end, keeping each part in order. */
static au_status split(const au_sources *sources, au_listener_data *all, int count, int *train_count) {
    AU_SCOPE(scope);
    int *ranks = NULL;
    int people_count = 0;
    AU_TRY(rank_people(&scope, all, count, sources->seed, &ranks, &people_count));
    if (people_count < 2)
        return au_fail("%s: one listener%s cannot be split into training and validation; give more, or name another "
                       "with --val",
                       all[0].path, count > 1 ? ", whom all the files are of," : "");
    int held_out = (int)lround(people_count * sources->val_fraction);
    int trained = people_count - AU_CLAMP(held_out, 1, people_count - 1);
    const au_listener_data *before = au_clone(&scope, all, (size_t)count * sizeof *all);
    AU_NEED(before);
    *train_count = 0;
    for (int i = 0; i < count; i++) {
        if (ranks[i] < trained) all[(*train_count)++] = before[i];
    }
    for (int i = 0, next = *train_count; i < count; i++) {
        if (ranks[i] >= trained) all[next++] = before[i];
    }
    return AU_OK;
}

/* Adds the listeners of `files` to `all`, and what is wrong with the others to `faults`. */
static au_status load_files(au_arena *arena, const au_sources *sources, const au_list *files,
                            const au_extractor *extractor, au_cache *cache, au_listener_data *all, int *count,
                            au_string *faults) {
    AU_NEED(extractor->settings);

    for (int i = 0; i < files->count; i++) {
        au_progress("reading listeners", i, files->count);
        all[*count].path = files->items[i];
        if (load_listener(arena, cache, sources->reading, extractor, &all[*count]) == AU_OK)
            ++*count;
        else
            au_append(faults, "\n  %s", au_last_error());
    }
    au_progress("reading listeners", files->count, files->count);
    return au_string_text(faults) ? AU_OK : AU_FAILED;
}

static au_status load_sets(au_arena *arena, const au_sources *sources, const au_extractor *extractor,
                           au_collection *collection) {
    au_list train = {0};
    au_list val = {0};
    AU_TRY(find_listeners(arena, &sources->data, &train));
    AU_TRY(find_listeners(arena, &sources->val, &val));
    int total = train.count + val.count;
    int train_count = 0;
    AU_NEW(arena, au_listener_data, all, total);
    au_cache cache = au_cache_open(arena, sources->cache);
    au_string faults = {.arena = arena};
    AU_TRY(load_files(arena, sources, &train, extractor, &cache, all, &train_count, &faults));
    int count = train_count;
    AU_TRY(load_files(arena, sources, &val, extractor, &cache, all, &count, &faults));
    bool enough = train_count && (count > train_count || !val.count);
    if (count < total && !(sources->skip_bad && enough))
        return au_fail("%s%d of %d files cannot be used:%s",
                       enough ? "set data.skip_bad = true to go on without them, since " : "", total - count, total,
                       faults.text);
    if (count < total) au_warn("going on without %d of %d files:%s", total - count, total, faults.text);
    *collection = (au_collection){all, all + train_count, train_count, count - train_count, .cache = cache};
    return AU_OK;
}

au_status au_collection_load_set(au_arena *arena, const au_sources *sources, const au_list *paths,
                                 const au_extractor *extractor, au_collection *collection) {
    au_sources only = *sources;
    only.data = *paths;
    only.val = (au_list){0};
    return load_sets(arena, &only, extractor, collection);
}

au_status au_collection_load(au_arena *arena, const au_sources *sources, const au_extractor *extractor,
                             au_collection *collection) {
    AU_TRY(load_sets(arena, sources, extractor, collection));
    au_listener_data *all = collection->train;
    int train_count = collection->train_count;
    int count = train_count + collection->val_count;
    if (!sources->val.count) AU_TRY(split(sources, all, count, &train_count));
    *collection = (au_collection){
        all, all + train_count, train_count, count - train_count, (uint64_t)train_count, collection->cache};
    for (int i = 0; i < count; i++)
        collection->fingerprint = au_hash(&all[i].hash, sizeof all[i].hash, collection->fingerprint);
    return au_check_unseen(collection, collection->val, collection->val_count, "the validation set");
}

/* A copy that was saved again has other bytes, but still the same values. */
static bool same_listener(const au_listener_data *a, const au_listener_data *b) {
    if (a->hash == b->hash) return true;
    if (a->count != b->count) return false;
    for (long i = 0; i < a->count; i++) {
        if (fabsf(a->values[i] - b->values[i]) > 0.1f) return false;
    }
    return true;
}

au_status au_check_unseen(const au_collection *collection, const au_listener_data *others, int count, const char *set) {
    AU_SCOPE(scope);
    int *people = NULL;
    AU_TRY(identify(&scope, collection->train, collection->train_count, others, count, &people));
    for (int i = 0; i < count; i++) {
        for (int j = 0; j < collection->train_count; j++) {
            if (people[collection->train_count + i] == people[j] || same_listener(&others[i], &collection->train[j]))
                return au_fail("%s is in %s, and the same listener is in the training set as %s", others[i].path, set,
                               collection->train[j].path);
        }
    }
    return AU_OK;
}
