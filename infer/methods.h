/* Upsampling without a model. */
#ifndef AU_INFER_METHODS_H
#define AU_INFER_METHODS_H

#include "data/hrtf.h"

#define AU_METHOD_NAMES "nearest, barycentric"

au_status au_upsample_by(const char *method, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                         au_hrtf *dense);

#endif
