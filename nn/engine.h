/* The engine: a device, its pool of memory, and the index tables that have been built on it. */
#ifndef AU_NN_ENGINE_H
#define AU_NN_ENGINE_H

#include "kernels/device.h"
#include "kernels/process_group.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    au_arena arena;
    au_device *device;
    au_list blocks;   /* every block of the pool */
    int taken;        /* how many of those are in use */
    au_list indexes;  /* by geometry */
    size_t bytes;     /* held by the pool */
    long allocations; /* calls that reached the device; a steady step makes none */
    AU_RENAMED(const au_process_group *process_group,
               const au_process_group *team); /* if set, gradients are summed over its ranks */
    struct au_pool *pool;
} au_engine;

/* The arena closes the engine, and with it everything in its pool. */
au_status au_engine_open(au_arena *arena, const char *device, au_engine **engine);

/* Device memory from the pool; NULL, with the message set, on failure. Freeing NULL does nothing. */
void *au_pool_alloc(au_engine *engine, size_t bytes);
void au_pool_free(au_engine *engine, const void *memory);

/* What an index table is a function of. */
typedef struct au_geometry {
    int (*source)(const struct au_geometry *, int entry); /* the row that an entry reads, or -1 */
    int count, rows_in;
    int sizes[16]; /* for `source` to read */
} au_geometry;

/* The table of a geometry, on the device; built on first use. NULL on failure. */
const au_index *au_index_for(au_engine *engine, au_geometry geometry);

#ifdef __cplusplus
}
#endif

#endif
