/* The matrices of a penalised fit of spherical harmonics, for code that needs more than the fit's weights. */
#ifndef AU_SPHERE_INTERNAL_HARMONIC_FIT_H
#define AU_SPHERE_INTERNAL_HARMONIC_FIT_H

#include "sphere/direction.h"

/* Y: [directions, harmonics], orthonormal, followed by `zero_rows` rows of zeros. NULL if memory runs out. */
double *au_harmonic_basis(au_arena *arena, au_directions directions, int order, int zero_rows);

/* gram: [harmonics, harmonics] = Yᵀ Y, for the `directions` rows of basis Y. */
void au_harmonic_gram(const double *basis, int directions, int order, double *gram);

/* Makes that the normal matrix, by adding penalty (1 + n (n + 1)) to the diagonal for each harmonic of order n. */
void au_add_harmonic_penalty(int order, double penalty, double *gram);

#endif
