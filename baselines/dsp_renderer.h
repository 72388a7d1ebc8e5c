/* Binaural rendering with a listener's measured impulse responses. */
#ifndef AU_BASELINES_DSP_RENDERER_H
#define AU_BASELINES_DSP_RENDERER_H

#include "data/hrtf.h"
#include "data/renderer.h"

/* A listener's filters, with their delays kept apart, ready for libmysofa's lookup. Renderers may share one. */
typedef struct au_filter_bank au_filter_bank;

au_status au_filter_bank_open(au_arena *arena, const au_hrtf *hrtf, int rate, au_filter_bank **bank);

/* Conventional rendering. Filters cross-fade and delays glide from pose to pose, so movement makes no clicks. */
au_status au_dsp_renderer_open(au_arena *arena, const au_filter_bank *bank, au_renderer *renderer);

#endif
