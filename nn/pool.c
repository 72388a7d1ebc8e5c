/* The caching allocator. Blocks never go back to the device, so a steady step allocates nothing. Free blocks wait in a
 * stack for each size, and a hash table finds a block by its address: neither call slows down as the tape grows. */
#include "nn/internal/pool.h"

#include <string.h>

enum { MIN_CHECKED_BYTES = 1 << 20 }; /* a smaller block is not worth asking the system for its limit */

typedef struct block {
    void *memory;
    size_t bytes;
    bool in_use;
    struct block *next_free; /* of the same size */
} block;

typedef struct {
    size_t bytes;
    block *free; /* the one freed last, which may still be in the cache */
} size_class;

struct au_pool {
    au_list classes; /* of size_class, by rising size */
    block **table;   /* by address, with linear probing; at most half full */
    size_t capacity; /* a power of 2 */
};

/* The slot that holds the address's block, or else the empty one where it belongs. */
static block **slot_of(const struct au_pool *pool, const void *memory) {
    const uint64_t golden_ratio = 0x9e3779b97f4a7c15ULL; /* Fibonacci hashing */
    size_t i = (size_t)((uintptr_t)memory * golden_ratio >> 32) & (pool->capacity - 1);
    while (pool->table[i] && pool->table[i]->memory != memory) i = (i + 1) & (pool->capacity - 1);
    return &pool->table[i];
}

static au_status make_room_in_table(au_engine *engine) {
    struct au_pool *pool = engine->pool;
    if (2 * ((size_t)engine->blocks.count + 1) <= pool->capacity) return AU_OK;
    size_t capacity = AU_MAX(2 * pool->capacity, 256);
    block **table = au_alloc(&engine->arena, capacity, sizeof(void *));
    AU_NEED(table);
    pool->table = table;
    pool->capacity = capacity;
    for (int i = 0; i < engine->blocks.count; i++) {
        block *b = engine->blocks.items[i];
        *slot_of(pool, b->memory) = b;
    }
    return AU_OK;
}

static size_class *class_at(const struct au_pool *pool, int index) { return pool->classes.items[index]; }

/* The index of the first class of at least that size. */
static int find_class(const struct au_pool *pool, size_t bytes) {
    int low = 0;
    int high = pool->classes.count;
    while (low < high) {
        int middle = (low + high) / 2;
        if (class_at(pool, middle)->bytes < bytes)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static au_status add_class(au_engine *engine, size_t bytes) {
    au_list *classes = &engine->pool->classes;
    int index = find_class(engine->pool, bytes);
    if (index < classes->count && class_at(engine->pool, index)->bytes == bytes) return AU_OK;
    AU_NEW(&engine->arena, size_class, added, 1);
    added->bytes = bytes;
    AU_TRY(au_list_add(&engine->arena, classes, added));
    memmove(classes->items + index + 1, classes->items + index, (size_t)(classes->count - 1 - index) * sizeof(void *));
    classes->items[index] = added;
    return AU_OK;
}

/* The smallest free block that wastes at most half of itself, or NULL. */
static block *reuse_block(const struct au_pool *pool, size_t bytes) {
    for (int i = find_class(pool, bytes); i < pool->classes.count && class_at(pool, i)->bytes <= 2 * bytes; i++) {
        block *b = class_at(pool, i)->free;
        if (!b) continue;
        class_at(pool, i)->free = b->next_free;
        return b;
    }
    return NULL;
}

static au_status new_block(au_engine *engine, size_t bytes, block **made) {
    /* Linux would promise the memory, and then kill the process for using it. */
    if (!engine->device->is_gpu && bytes > MIN_CHECKED_BYTES && (double)(engine->bytes + bytes) > au_memory_limit())
        return au_fail("out of memory: %.1f GB more would pass this machine's %.1f GB; lower train.batch_size and "
                       "raise train.accumulate",
                       (double)bytes / 1e9, au_memory_limit() / 1e9);
    AU_TRY(make_room_in_table(engine));
    AU_TRY(add_class(engine, bytes));
    AU_NEW(&engine->arena, block, b, 1);
    AU_TRY(au_list_add(&engine->arena, &engine->blocks, b));
    *b = (block){AU_RUN(engine->device, allocate, bytes), bytes};
    if (!b->memory) {
        engine->blocks.count--;
        au_device_status(engine->device); /* sets the message */
        return AU_FAILED;
    }
    *slot_of(engine->pool, b->memory) = b;
    engine->bytes += bytes;
    engine->allocations++;
    *made = b;
    return AU_OK;
}

void *au_pool_alloc(au_engine *engine, size_t bytes) {
    if (!engine->pool) engine->pool = au_alloc(&engine->arena, 1, sizeof *engine->pool);
    if (!engine->pool) return NULL;
    block *b = reuse_block(engine->pool, bytes);
    if (!b && new_block(engine, bytes, &b) != AU_OK) return NULL;
    b->in_use = true;
    engine->taken++;
    return b->memory;
}

void au_pool_free(au_engine *engine, const void *memory) {
    block *b = memory && engine->taken ? *slot_of(engine->pool, memory) : NULL;
    if (!b || !b->in_use) return;
    size_class *peers = class_at(engine->pool, find_class(engine->pool, b->bytes));
    b->in_use = false;
    b->next_free = peers->free;
    peers->free = b;
    engine->taken--;
}

void au_pool_close(au_engine *engine) {
    for (int i = 0; i < engine->blocks.count; i++)
        AU_RUN(engine->device, release, ((block *)engine->blocks.items[i])->memory);
}
