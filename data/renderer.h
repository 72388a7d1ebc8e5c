/* Anything that turns mono into binaural audio, a tick at a time. */
#ifndef AU_DATA_RENDERER_H
#define AU_DATA_RENDERER_H

#include "data/delay.h"
#include "data/hrtf.h"

typedef struct {
    int rate, tick; /* Hz; samples */
    int latency;    /* samples by which the output is late, beyond the travel time */
    void *state;

    /* mono: [tick] -> stereo: [tick, 2]. The source reaches `placement` at the tick's end. */
    void (*run)(void *state, const float *mono, const au_placement *placement, float *stereo);
    void (*clear)(void *state); /* back to silence */
} au_renderer;

/* A listener's filters, with their delays kept apart, ready for libmysofa's lookup. Renderers may share one. */
typedef struct au_filter_bank au_filter_bank;

au_status au_filter_bank_open(au_arena *arena, const au_hrtf *hrtf, int rate, au_filter_bank **bank);

/* Conventional rendering. Filters cross-fade and delays glide through each tick, so movement makes no clicks. */
au_status au_dsp_renderer_open(au_arena *arena, const au_filter_bank *bank, au_renderer *renderer);

#endif
