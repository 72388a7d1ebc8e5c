/* The CPU backend, compiled once for each instruction set. */
#ifndef AU_KERNELS_CPU_TABLE_H
#define AU_KERNELS_CPU_TABLE_H

#include "kernels/kernels.h"

/* Each puts in every kernel: its own, or the reference where that is fast enough. */
void au_cpu_table_avx512(au_kernels *table);
void au_cpu_table_avx2(au_kernels *table);
void au_cpu_table_portable(au_kernels *table);

#endif
