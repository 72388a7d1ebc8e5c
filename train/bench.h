/* Times the SRGAN at the paper's size against the device's own peak. */
#ifndef AU_TRAIN_BENCH_H
#define AU_TRAIN_BENCH_H

#include "base/arena.h"

/* Operations are those of the direct algorithm, so a Winograd layer can pass the peak. */
typedef struct {
    char name[48];
    double operations; /* of one pass */
    double seconds[3]; /* forward, input gradient, weight gradient */
} au_layer_timing;

typedef struct {
    const char *device;
    double peak; /* operations a second; 0 if unknown */
    au_layer_timing layers[24];
    int layer_count;
    double cycle_operations, cycle_seconds, peak_memory_bytes;
} au_benchmark;

/* `settings` are "section.key=value" overrides of the paper's 20 to 1280 config. */
au_status au_bench(au_arena *arena, const char *device, const au_list *settings, au_benchmark *result);

#endif
