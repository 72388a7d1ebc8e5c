/* Moving fractional delays, and with them the way from a source to the head. Time goes in ticks: the samples between
 * two poses. */
#ifndef AU_DATA_DELAY_H
#define AU_DATA_DELAY_H

#include "data/pose.h"

/* The loops of audio-rate filters are compiled for AVX2 as well, and chosen when the program loads. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
#define AU_VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define AU_VECTORISED
#endif

enum { AU_LEAST_DELAY = 8 }; /* samples: half of the interpolating filter */

typedef struct {
    int tick, past;
    float *samples; /* [past + tick] */
} au_history;

au_status au_history_open(au_arena *arena, int tick, int past, au_history *history);
void au_history_clear(const au_history *history);

/* Forgets the oldest tick, and returns the place of the new one. */
float *au_history_advance(const au_history *history);

au_status au_delay_line_open(au_arena *arena, int tick, double longest, au_history *line);

/* The newest tick, through a delay in samples that moves evenly from `from` to `to`. */
void au_delay_line_read(const au_history *line, double from, double to, float *out);

typedef struct {
    au_history line;
    double rate, distance; /* the latter is 0 before the first tick */
} au_propagation;

au_status au_propagation_open(au_arena *arena, double rate, au_propagation *p);
void au_propagation_clear(au_propagation *p);

/* One tick, delayed by the travel time and scaled by 1 m over the distance, which is reached at the tick's end. */
void au_propagate(au_propagation *p, const float *mono, double distance, float *arriving);

#endif
