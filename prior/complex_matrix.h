/* Complex matrices in host memory, on the calling thread. They go through the CPU's own product, since the BLAS that
 * many systems install is twenty times slower. */
#ifndef AU_PRIOR_COMPLEX_MATRIX_H
#define AU_PRIOR_COMPLEX_MATRIX_H

#include "base/arena.h"

#include <complex.h>

typedef struct {
    float complex *at;
    long stride; /* from row to row */
} au_matrix;

typedef enum {
    AU_PLAIN = 0,
    AU_ADJOINT = 1,   /* b is stored as [n, k], and its conjugate is taken */
    AU_NEGATIVE = 2,  /* of the product */
    AU_ACCUMULATE = 4 /* add to c */
} au_product_flags;

/* c: [m, n] = a: [m, k] times b: [k, n]. c shares no memory with them. */
void au_complex_product(int m, int n, int k, au_matrix a, au_matrix b, au_matrix c, int flags);

/* Turns a Hermitian k: [n, n], of which it reads the lower triangle, into the lower triangular M with k⁻¹ = Mᴴ M: the
 * inverse of its Cholesky factor. work: [n, n]. False if k is not positive definite. */
bool au_invert_cholesky(int n, au_matrix k, float complex *work);

#endif
