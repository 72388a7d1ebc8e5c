/* What libauricle_mpi.so exports. */
#ifndef AU_KERNELS_MPI_PLUGIN_H
#define AU_KERNELS_MPI_PLUGIN_H

#include "kernels/process_group.h"

/* Starts MPI, and fills in the group. */
void au_mpi_join(au_process_group *process_group);

#endif
