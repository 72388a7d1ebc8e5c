/* Sample listeners: SOFA files that are drawn from the shipped model's prior, and labelled as synthetic. Listener n of
 * a seed is the same, to the byte, however many are drawn and on however many threads. */
#ifndef AU_INFER_SAMPLES_H
#define AU_INFER_SAMPLES_H

#include "base/arena.h"

#include <stdint.h>

enum { AU_MAX_SAMPLE_LISTENERS = 9999 };

/* The folder must be new or empty. */
au_status au_write_samples(const char *folder, int count, uint64_t seed);

/* Adds the paths of the first `count` of seed 1 to `files`, and draws those that the cache lacks. `cache` is as for
 * au_cache_open. With no cache, the files are temporary, and last as long as the arena. */
au_status au_cached_samples(au_arena *arena, const char *cache, int count, au_list *files);

/* Whether a SOFA file bears the label. */
bool au_is_sample(const char *path);

#endif
