/* Directions. Coordinates are SOFA's: x forward, y left, z up, azimuth anticlockwise. */
#ifndef AU_SPHERE_DIRECTION_H
#define AU_SPHERE_DIRECTION_H

#include "base/arena.h"

#include <math.h>

#ifdef __cplusplus
extern "C" {
#endif

#define AU_DEGREE (M_PI / 180)
#define AU_SPEED_OF_SOUND 343.0 /* metres a second */

/* A unit vector. */
typedef struct {
    double x, y, z;
} au_direction;

typedef struct {
    au_direction *at;
    int count;
} au_directions;

au_direction au_direction_at(double azimuth_degrees, double elevation_degrees);
au_direction au_direction_along(double x, double y, double z);
double au_azimuth(au_direction d);   /* degrees, from 0 to below 360 */
double au_elevation(au_direction d); /* degrees */
static inline double au_dot(au_direction a, au_direction b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
au_direction au_cross(au_direction a, au_direction b); /* not normalised */
double au_angle(au_direction a, au_direction b);       /* radians */

/* From left to right. */
static inline au_direction au_mirrored(au_direction d) { return (au_direction){d.x, -d.y, d.z}; }

static inline void au_store_direction(au_direction d, float *xyz) {
    xyz[0] = (float)d.x;
    xyz[1] = (float)d.y;
    xyz[2] = (float)d.z;
}

/* A key that sorts directions in the same order whatever their order in a file. It is the dot product with an axis that
 * no grid is aligned to. */
double au_sphere_key(au_direction d);

/* The index of the nearest direction. If several are equally near, the one with the highest key wins. If a direction is
 * repeated, its first copy wins. */
int au_nearest(au_directions set, au_direction d);

/* Directions closer than this are one direction: files round their angles. */
#define AU_SAME_DIRECTION (0.05 * AU_DEGREE)

/* The index of the same direction, or -1. */
int au_find_direction(au_directions set, au_direction d);

/* Those of `first`, and then those of `second`. */
au_status au_join_directions(au_arena *arena, au_directions first, au_directions second, au_directions *both);

/* `count` directions spread evenly over the sphere, on a Fibonacci spiral. */
au_status au_even_directions(au_arena *arena, int count, au_directions *directions);

#ifdef __cplusplus
}
#endif

#endif
