/* Brings the memory of later work into the cache from inside the micro-kernel, a line for every few multiply-adds. A
 * core can await only some twenty lines at once, so asking for a whole block would stall it. */
#ifndef AU_KERNELS_CPU_PREFETCH_H
#define AU_KERNELS_CPU_PREFETCH_H

#include "kernels/cpu/vector.h"

#include <limits.h>

enum { CACHE_LINE = 16 }; /* floats */

/* `rows` runs of `width` floats, `stride` apart. */
typedef struct {
    const float *at;
    long rows, width, stride;
} prefetch_region;

/* Addresses are integers, since a walk may pass the end of its array. */
typedef struct {
    prefetch_region regions[3]; /* taken in turn; unused ones are empty */
    int region;
    long walks;           /* that the region has had */
    uintptr_t next, step; /* of the present walk */
    long lines;           /* that it has left */
} prefetcher;

INLINE void prefetch_address(uintptr_t address) {
    __builtin_prefetch((const void *)address, 0, 2); // NOLINT(performance-no-int-to-ptr)
}

INLINE void stand_still(prefetcher *p) {
    p->next = (uintptr_t)p;
    p->step = 0;
    p->lines = LONG_MAX;
}

/* A region is walked along its rows, or down its columns if those are longer. */
INLINE void start_next_walk(prefetcher *p) {
    for (; p->region < AU_COUNT(p->regions); p->region++, p->walks = 0) {
        prefetch_region r = p->regions[p->region];
        if (r.width == r.stride) r = (prefetch_region){r.at, 1, r.rows * r.width};
        long columns = AU_CEIL_DIV(r.width, CACHE_LINE);
        bool down = r.rows > columns;
        if (p->walks >= AU_MIN(r.rows, columns)) continue;
        p->next = (uintptr_t)(r.at + p->walks++ * (down ? CACHE_LINE : r.stride));
        p->step = (uintptr_t)(down ? r.stride : CACHE_LINE) * sizeof(float);
        p->lines = down ? r.rows : columns;
        return;
    }
    stand_still(p);
}

#endif
