/* The dataset cache: a folder of entries named by a hash of all that they depend on. Entries are written whole and
 * renamed, so processes can share it, and a damaged one counts as absent. */
#ifndef AU_DATA_CACHE_H
#define AU_DATA_CACHE_H

#include "base/arena.h"

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const char *folder; /* NULL if there is no cache */
} au_cache;

/* setting: a folder; "" for the user's own; "off" for none. */
au_cache au_cache_open(au_arena *arena, const char *setting);

/* `settings` names a function and its options, and `content` is a hash of its input. False if there is no entry. */
bool au_cache_get(au_arena *arena, const au_cache *cache, const char *settings, uint64_t content, float **values,
                  long *count);

/* A failure draws a warning, and turns the cache off. */
void au_cache_put(au_cache *cache, const char *settings, uint64_t content, const float *values, long count);

#ifdef __cplusplus
}
#endif

#endif
