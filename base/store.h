/* Versioned HDF5 files of named float32 arrays and texts, each with a checksum: checkpoints and the dataset cache. */
#ifndef AU_BASE_STORE_H
#define AU_BASE_STORE_H

#include "base/arena.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct au_store au_store;

/* Nothing appears at `path` before au_store_commit. The arena closes the store. */
au_status au_store_create(au_arena *arena, const char *path, const char *format, int version, au_store **store);
au_status au_store_commit(au_store *store);

/* Refuses a file of another format, or of a version after `newest_version`. */
au_status au_store_open(au_arena *arena, const char *path, const char *format, int newest_version, au_store **store);

/* Names may hold slashes, which make groups. */
au_status au_store_put(au_store *store, const char *name, int rank, const int *shape, const float *values);
au_status au_store_put_text(au_store *store, const char *name, const char *text);

/* The number of elements, or -1 if there is no such array. */
long au_store_count(au_store *store, const char *name);
bool au_store_has_shape(au_store *store, const char *name, int rank, const int *shape);

/* Adds to `names` those of all the arrays below a group, without the group's own. */
au_status au_store_list(au_store *store, au_arena *arena, const char *group, au_list *names);

au_status au_store_get(au_store *store, const char *name, long count, float *values);
au_status au_store_get_text(au_store *store, au_arena *arena, const char *name, char **text);

#ifdef __cplusplus
}
#endif

#endif
