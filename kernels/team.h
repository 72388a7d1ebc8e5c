/* The processes that train one model together. MPI is a plug-in (libauricle_mpi.so), opened only under mpirun. */
#ifndef AU_KERNELS_TEAM_H
#define AU_KERNELS_TEAM_H

#include "base/arena.h"
#include "kernels/kernels.h"

typedef struct {
    int rank, size, local_rank; /* the last counts within one machine */

    /* Every rank calls these in the same order. `values` is host memory, of floats or doubles. */
    void (*sum)(void *values, long count, bool doubles);
    void (*broadcast)(void *bytes, int size); /* from rank 0 */

    /* A status other than 0 ends every rank. */
    void (*leave)(int status);
} au_team;

/* The plug-in's entry point. */
void au_mpi_join(au_team *team);

/* Outside mpirun, a team of one. */
au_status au_team_join(au_team *team);

/* Lets the ranks' GPUs talk directly, if their backend can. */
au_status au_team_connect(const au_team *team, au_device *device);

/* Sums device memory over the ranks, in place. */
au_status au_team_sum(const au_team *team, au_device *device, void *memory, long count, bool doubles);

#endif
