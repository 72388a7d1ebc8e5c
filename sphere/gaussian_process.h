/* Gaussian-process interpolation on the sphere. */
#ifndef AU_SPHERE_GAUSSIAN_PROCESS_H
#define AU_SPHERE_GAUSSIAN_PROCESS_H

#include "sphere/direction.h"

/* The regularised fit of au_harmonic_weights, solved in the directions and not in the coefficients: faster where
 * there are more harmonics than known directions. weights: [wanted, known] */
au_status au_harmonic_kernel_weights(au_arena *arena, au_directions known, au_directions wanted, int order,
                                     double penalty, float **weights);

/* Solves among: [known, known] against each row of across: [wanted, known], in place. `among` is overwritten. */
au_status au_gaussian_solve(int known, int wanted, double *k_known, double *across);

#endif
