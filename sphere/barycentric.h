/* Spherical barycentric interpolation. */
#ifndef AU_SPHERE_BARYCENTRIC_H
#define AU_SPHERE_BARYCENTRIC_H

#include "sphere/direction.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Three known directions, and weights that sum to 1. */
typedef struct {
    int index[3];
    float weight[3];
    bool outside; /* of the measured region */
} au_barycentric_weights;

/* What a direction gets if it lies below the lowest known one, or in no triangle. */
typedef enum { AU_NEAREST_ONE, AU_NEAREST_THREE } au_outside_rule;

/* blends: [wanted.count]. Weights are ratios of spherical areas in the Delaunay triangle around each direction. */
au_status au_barycentric(au_arena *arena, au_directions known, au_directions wanted, au_outside_rule rule,
                         au_barycentric_weights **blends);

au_barycentric_weights au_single_vertex_weights(int index);

/* solid_angles: [directions.count], in steradians: the area of each direction's Voronoi cell. Directions that do not
 * span the sphere, such as one ring, share it equally. */
au_status au_solid_angles(au_directions directions, double *solid_angles);

/* rows: [known, width] -> out: [width] */
void au_barycentric_interpolate(au_barycentric_weights blend, const float *rows, long width, float *out);

#ifdef __cplusplus
}
#endif

#endif
