/* The processes that train one model together. MPI is a plug-in (libauricle_mpi.so), opened only under mpirun. */
#ifndef AU_KERNELS_PROCESS_GROUP_H
#define AU_KERNELS_PROCESS_GROUP_H

#include "base/arena.h"
#include "kernels/kernels.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    int rank, size, local_rank; /* the last counts within one machine */

    /* Every rank calls these in the same order. `values` is host memory, of floats or doubles. */
    void (*sum)(void *values, long count, bool doubles);
    void (*broadcast)(void *bytes, int size); /* from rank 0 */

    /* A status other than 0 ends every rank. */
    void (*leave)(int status);
} au_process_group;

/* What the MPI plug-in exports. It starts MPI, and fills in the group. */
void au_mpi_join(au_process_group *process_group);

/* Outside mpirun, a group of one. */
au_status au_process_group_init(au_process_group *process_group);

/* Lets the ranks' GPUs talk directly, if their backend can. */
au_status au_process_group_connect(const au_process_group *process_group, au_device *device);

/* Sums device memory over the ranks, in place. */
au_status au_all_reduce(const au_process_group *process_group, au_device *device, void *memory, long count,
                        bool doubles);

#ifdef __cplusplus
}
#endif

#endif
