/* Spherical barycentric interpolation. */
#ifndef AU_DATA_BARYCENTRIC_H
#define AU_DATA_BARYCENTRIC_H

#include "data/sphere.h"

/* Three known directions, and weights that sum to 1. */
typedef struct {
    int index[3];
    float weight[3];
    bool outside; /* of the measured region */
} au_blend;

/* What a direction gets if it lies below the lowest known one, or in no triangle. */
typedef enum { AU_NEAREST_ONE, AU_NEAREST_THREE } au_outside_rule;

/* blends: [wanted.count]. Weights are ratios of spherical areas in the Delaunay triangle around each direction. */
au_status au_barycentric(au_arena *arena, au_directions known, au_directions wanted, au_outside_rule rule,
                         au_blend **blends);

au_blend au_blend_of_one(int index);

/* rows: [known, width] -> out: [width] */
void au_blend_rows(au_blend blend, const float *rows, long width, float *out);

#endif
