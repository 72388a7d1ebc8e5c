/* Real spherical harmonics in ACN order and SN3D normalisation, without the Condon-Shortley phase. */
#ifndef AU_SPHERE_HARMONICS_H
#define AU_SPHERE_HARMONICS_H

#include "sphere/direction.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { AU_HIGHEST_ORDER = 40 };

/* values: [(order + 1)²] */
void au_harmonics(int order, au_direction d, double *values);

/* weights: [wanted, known], which take values at the known directions through a fit to the wanted ones.
 * The fit is by least squares, with a penalty of penalty (1 + n (n + 1)) on the orthonormal coefficients of order n.
 * With no penalty, an order that the directions cannot determine is refused. */
au_status au_harmonic_weights(au_arena *arena, au_directions known, au_directions wanted, int order, double penalty,
                              float **weights);

/* The same regularised fit, solved in the directions and not in the coefficients: faster where there are more harmonics
 * than known directions. The penalty must be positive. */
au_status au_harmonic_kernel_weights(au_arena *arena, au_directions known, au_directions wanted, int order,
                                     double penalty, float **weights);

/* The covariance of the Gaussian process that makes that fit, with the penalty as its jitter. Any order will do. */
double au_harmonic_kernel(au_direction a, au_direction b, double order);

/* The highest order that has no more harmonics than directions; with no penalty, also a well-conditioned fit. */
au_status au_harmonic_order(au_directions known, double penalty, int *order);

/* A direction as a network's input: code: [(order + 1)²], each harmonic of unit variance over the sphere. */
void au_direction_code(int order, au_direction d, float *code);

#ifdef __cplusplus
}
#endif

#endif
