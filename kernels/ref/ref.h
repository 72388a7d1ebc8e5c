/* The reference kernels are plain loops with sums in double precision: the oracle for every other backend. */
#ifndef AU_KERNELS_REF_REF_H
#define AU_KERNELS_REF_REF_H

#include "base/arena.h"
#include "kernels/formulas.h"
#include "kernels/host.h"

#pragma GCC diagnostic ignored "-Wunused-parameter" /* plain loops have no use for the device */

static inline void put(float *y, double value, bool add) { *y = (float)(add ? *y + value : value); }

/* Each file's part of the table. */
void au_ref_elementwise(au_kernels *table);
void au_ref_conv(au_kernels *table);
void au_ref_norm(au_kernels *table);
void au_ref_batched_mlp(au_kernels *table);
void au_ref_sequence(au_kernels *table);
void au_ref_indexing(au_kernels *table);
void au_ref_matmul(au_kernels *table);
void au_ref_softmax(au_kernels *table);
void au_ref_recurrent(au_kernels *table);

#endif
