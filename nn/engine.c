#include "nn/engine.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    void *memory;
    size_t bytes;
} block;

typedef struct {
    au_geometry geometry;
    au_index index;
} known_index;

static void close_engine(void *resource) {
    au_engine *engine = resource;
    for (int i = 0; i < engine->blocks.count; i++)
        AU_RUN(engine->device, release, ((block *)engine->blocks.items[i])->memory);
    au_arena_free(&engine->arena);
}

au_status au_engine_open(au_arena *arena, const char *device, au_engine **engine) {
    AU_ALLOC(arena, *engine, 1);
    AU_TRY(au_defer(arena, close_engine, *engine));
    return au_device_open(&(*engine)->arena, device, &(*engine)->device);
}

/* The blocks are kept with the taken ones first. This moves one across that border, keeping the others' order. */
static void move_block(au_engine *engine, int from, int to) {
    void **items = engine->blocks.items, *moved = items[from];
    memmove(items + (from < to ? from : to + 1), items + (from < to ? from + 1 : to),
            (size_t)abs(to - from) * sizeof(void *));
    items[to] = moved;
}

/* The smallest free block that wastes at most half of itself; of equals the one freed last, which may still be in the
 * cache. */
static int best_fit(const au_engine *engine, size_t bytes) {
    int best = -1;
    for (int i = engine->taken; i < engine->blocks.count; i++) {
        size_t size = ((const block *)engine->blocks.items[i])->bytes;
        if (size == bytes) return i;
        if (size > bytes && size <= 2 * bytes &&
            (best < 0 || size < ((const block *)engine->blocks.items[best])->bytes))
            best = i;
    }
    return best;
}

void *au_pool_alloc(au_engine *engine, size_t bytes) {
    int found = best_fit(engine, bytes);
    if (found < 0) {
        /* The kernel would promise the memory, and then kill the process for using it. */
        if (!engine->device->is_gpu && bytes > 1 << 20 && (double)(engine->bytes + bytes) > au_memory_limit()) {
            au_set_error("out of memory: %.1f GB more would pass this machine's %.1f GB; lower train.batch_size and "
                         "raise train.accumulate",
                         (double)bytes / 1e9, au_memory_limit() / 1e9);
            return NULL;
        }
        block *b = au_alloc(&engine->arena, 1, sizeof *b);
        if (!b || au_list_add(&engine->arena, &engine->blocks, b) != AU_OK) return NULL;
        b->memory = AU_RUN(engine->device, allocate, bytes);
        if (!b->memory) {
            engine->blocks.count--;
            au_device_status(engine->device);
            return NULL;
        }
        b->bytes = bytes;
        engine->bytes += bytes;
        engine->allocations++;
        found = engine->blocks.count - 1;
    }
    move_block(engine, found, engine->taken);
    return ((const block *)engine->blocks.items[engine->taken++])->memory;
}

void au_pool_free(au_engine *engine, const void *memory) {
    for (int i = engine->taken - 1; memory && i >= 0; i--) {
        if (((const block *)engine->blocks.items[i])->memory != memory) continue;
        move_block(engine, i, --engine->taken);
        return;
    }
}

static au_status build_index(au_engine *engine, const au_geometry *g, au_index *index) {
    AU_SCOPE(scope);
    size_t size = 2 * (size_t)g->count + (size_t)g->rows_in + 1;
    AU_NEW(&scope, int, source, size);
    AU_NEW(&scope, int, filled, g->rows_in);
    int *readers = source + g->count, *start = readers + g->count;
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
