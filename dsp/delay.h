/* Fractional delays that move, for audio that comes a block at a time. */
#ifndef AU_DSP_DELAY_H
#define AU_DSP_DELAY_H

#include "base/arena.h"

/* The loops of audio-rate filters are compiled for AVX2 as well, and chosen when the program loads. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
#define AU_VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define AU_VECTORISED
#endif

enum { AU_MIN_DELAY = 8 }; /* samples: half of the interpolating filter */

typedef struct {
    int block_size, past;
    float *samples; /* [past + block_size] */
} au_history;

au_status au_history_open(au_arena *arena, int block_size, int past, au_history *history);
void au_history_clear(const au_history *history);

/* Forgets the oldest block, and returns the place of the new one. */
float *au_history_advance(const au_history *history);

au_status au_delay_line_open(au_arena *arena, int block_size, double longest, au_history *line);

/* The newest block, through a delay in samples that moves evenly from `from` to `to`. */
void au_delay_line_read(const au_history *line, double from, double to, float *out);

#endif
