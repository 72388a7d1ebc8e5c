/* Upsampling without a model. */
#ifndef AU_BASELINES_METHODS_H
#define AU_BASELINES_METHODS_H

#include "baselines/sh_upsample.h"

#define AU_METHOD_NAMES "nearest, barycentric, sh, kriging"

/* Any but kriging. Only the method sh reads `sh`. */
au_status au_upsample_by(const char *method, au_sh_options sh, au_arena *arena, const au_hrtf *sparse,
                         au_directions wanted, au_hrtf *dense);

/* `prior` names the SOFA files or folders that kriging learns from. */
au_status au_upsample_by_kriging(const au_list *prior, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                                 au_hrtf *dense);

#endif
