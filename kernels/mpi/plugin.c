/* The MPI plug-in. MPI's own error handler ends the job when a call fails or a rank dies. */
#include "kernels/process_group.h"

#include <mpi.h>

static void sum(void *values, long count, bool doubles) {
    enum { MAX_COUNT = 1 << 28 }; /* values in one call, since MPI counts in an int */
    for (long done = 0; done < count; done += MAX_COUNT)
        MPI_Allreduce(MPI_IN_PLACE, (char *)values + done * (doubles ? 8 : 4), (int)AU_MIN(count - done, MAX_COUNT),
                      doubles ? MPI_DOUBLE : MPI_FLOAT, MPI_SUM, MPI_COMM_WORLD);
}

static void broadcast(void *bytes, int size) { MPI_Bcast(bytes, size, MPI_BYTE, 0, MPI_COMM_WORLD); }

static void leave(int status) {
    if (status) MPI_Abort(MPI_COMM_WORLD, status);
    MPI_Finalize();
}

void au_mpi_join(au_process_group *process_group) {
    MPI_Comm machine = MPI_COMM_NULL;
    *process_group = (au_process_group){.sum = sum, .broadcast = broadcast, .leave = leave};
    MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &(int){0});
    MPI_Comm_rank(MPI_COMM_WORLD, &process_group->rank);
    MPI_Comm_size(MPI_COMM_WORLD, &process_group->size);
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
    MPI_Comm_rank(machine, &process_group->local_rank);
    MPI_Comm_free(&machine);
}
