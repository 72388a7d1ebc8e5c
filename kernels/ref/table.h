/* The reference backend. */
#ifndef AU_KERNELS_REF_TABLE_H
#define AU_KERNELS_REF_TABLE_H

#include "kernels/kernels.h"

/* Puts in every kernel. */
void au_ref_table(au_kernels *table);

#endif
