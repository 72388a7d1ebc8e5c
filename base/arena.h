/* Host memory. An arena owns blocks and other resources, and frees them together, newest first. */
#ifndef AU_BASE_ARENA_H
#define AU_BASE_ARENA_H

#include "base/error.h"

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    struct au_owned *newest;
} au_arena;

/* Zeroed and aligned to 64 bytes. NULL, with the message set, when memory runs out. */
void *au_alloc(au_arena *arena, size_t count, size_t size);

/* A copy of `bytes` bytes. */
void *au_clone(au_arena *arena, const void *source, size_t bytes);

/* The arena will call release(resource) when it is freed. If this fails, it calls that at once. */
au_status au_defer(au_arena *arena, void (*release)(void *), void *resource);

/* Leaves the arena empty and ready for use. */
void au_arena_free(au_arena *arena);

/* Declares an arena that is freed when its scope ends. */
#define AU_SCOPE(name) au_arena name __attribute__((cleanup(au_arena_free))) = {0}

/* Sets `pointer` to `count` zeroed elements, or returns the failure. */
#define AU_ALLOC(arena, pointer, count) AU_NEED((pointer) = au_alloc(arena, (size_t)(count), sizeof *(pointer)))

/* The same, declaring the pointer. */
#define AU_NEW(arena, type, name, count)                                 \
    type *name = (type *)au_alloc(arena, (size_t)(count), sizeof(type)); \
    if (!(name)) return AU_FAILED

/* A growing array of pointers. */
typedef struct {
    void **items;
    int count, capacity;
} au_list;

/* Fails on a NULL item, so that it can wrap an allocation. */
au_status au_list_add(au_arena *arena, au_list *list, const void *item);

/* The memory that this process may use: the machine's, or its control group's limit if that is lower. */
double au_memory_limit(void);

#define AU_COUNT(array) ((int)(sizeof(array) / sizeof(array)[0]))
#define AU_MIN(a, b) ((a) < (b) ? (a) : (b))
#define AU_MAX(a, b) ((a) > (b) ? (a) : (b))
#define AU_CLAMP(x, low, high) AU_MIN(AU_MAX(x, low), high)
#define AU_CEIL_DIV(a, b) (((a) + (b)-1) / (b))

#ifdef __cplusplus
}
#endif

#endif
