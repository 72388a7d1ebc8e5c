/* Upsampling by spherical-harmonic interpolation of the complex spectra. */
#ifndef AU_BASELINES_SH_UPSAMPLE_H
#define AU_BASELINES_SH_UPSAMPLE_H

#include "data/hrtf.h"

typedef enum {
    AU_SH_PLAIN,
    AU_SH_REGULARISED,
    AU_SH_DUAL_BAND, /* time-aligned above 2.5 kHz */
    AU_SH_CORRECTED  /* time-aligned throughout, then corrected to auditory-band levels that are interpolated apart */
} au_sh_variant;

/* A negative order is chosen from the directions. A negative penalty is the variant's usual one. */
typedef struct {
    au_sh_variant variant;
    int order;
    double penalty;
} au_sh_options;

/* Makes those choices. */
au_status au_sh_resolve_options(au_directions known, au_sh_options *options);

/* Leaves the order and the penalty that were used in `options`. */
au_status au_sh_upsample(au_arena *arena, const au_hrtf *sparse, au_directions wanted, au_sh_options *options,
                         au_hrtf *dense);

#endif
