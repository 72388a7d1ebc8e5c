/* Opening and closing an engine, and its index tables. */
#include "nn/engine.h"

#include "nn/internal/pool.h"

#include <string.h>

typedef struct {
    au_geometry geometry;
    au_index index;
} known_index;

static void close_engine(void *resource) {
    au_engine *engine = resource;
    au_pool_close(engine);
    au_arena_free(&engine->arena);
}

au_status au_engine_open(au_arena *arena, const char *device, au_engine **engine) {
    AU_ALLOC(arena, *engine, 1);
    AU_TRY(au_defer(arena, close_engine, *engine));
    return au_device_open(&(*engine)->arena, device, &(*engine)->device);
}

/* One allocation holds au_index's three arrays: source [count], readers [count] and reader_start [rows_in + 1]. */
static au_status build_index(au_engine *engine, const au_geometry *g, au_index *index) {
    AU_SCOPE(scope);
    size_t size = 2 * (size_t)g->count + (size_t)g->rows_in + 1;
    AU_NEW(&scope, int, source, size);
    AU_NEW(&scope, int, filled, g->rows_in);
    int *readers = source + g->count;
    int *start = readers + g->count;
    for (int entry = 0; entry < g->count; entry++) {
        source[entry] = g->source(g, entry);
        if (source[entry] >= 0) start[source[entry] + 1]++;
    }
    for (int row = 0; row < g->rows_in; row++) start[row + 1] += start[row];
    for (int entry = 0; entry < g->count; entry++) {
        if (source[entry] >= 0) readers[start[source[entry]] + filled[source[entry]]++] = entry;
    }
    int *memory = au_pool_alloc(engine, size * sizeof(int));
    AU_NEED(memory);
    AU_RUN(engine->device, upload, memory, source, size * sizeof(int));
    *index = (au_index){g->count, g->rows_in, memory, memory + 2L * g->count, memory + g->count};
    return AU_OK;
}

const au_index *au_index_for(au_engine *engine, au_geometry geometry) {
    for (int i = 0; i < engine->indexes.count; i++) {
        const known_index *known = engine->indexes.items[i];
        const au_geometry *g = &known->geometry;
        if (g->source == geometry.source && g->count == geometry.count && g->rows_in == geometry.rows_in &&
            !memcmp(g->sizes, geometry.sizes, sizeof g->sizes))
            return &known->index;
    }
    known_index *made = au_alloc(&engine->arena, 1, sizeof *made);
    if (!made || build_index(engine, &geometry, &made->index) != AU_OK) return NULL;
    made->geometry = geometry;
    return au_list_add(&engine->arena, &engine->indexes, made) == AU_OK ? &made->index : NULL;
}
