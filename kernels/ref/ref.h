/* The reference kernels are plain loops with sums in double precision: the oracle for every other backend. */
#ifndef AU_KERNELS_REF_REF_H
#define AU_KERNELS_REF_REF_H

#include "kernels/formulas.h"
#include "kernels/host.h"

#pragma GCC diagnostic ignored "-Wunused-parameter" /* plain loops have no use for the device */

static inline void put(float *y, double value, bool add) { *y = (float)(add ? *y + value : value); }

#endif
