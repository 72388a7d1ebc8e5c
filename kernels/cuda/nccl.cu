/* Sums between GPUs through NCCL, in the step's own stream. Without it they pass through the host. */
#include "kernels/cuda/context.cuh"

#ifdef AU_WITH_NCCL
#include <nccl.h>

#include <cstring>

static_assert(sizeof(ncclUniqueId) <= AU_TICKET_BYTES, "a ticket holds NCCL's identifier");

static bool succeeded(au_device *device, ncclResult_t status, const char *call) {
    return status == ncclSuccess || record_failure(device, call, ncclGetErrorString(status));
}

static void invite(au_device *device, char *ticket) {
    ncclUniqueId id = {};
    if (CHECKED(device, ncclGetUniqueId, &id)) memcpy(ticket, &id, sizeof id);
}

static void connect(au_device *device, const char *ticket, int rank, int size) {
    ncclUniqueId id;
    memcpy(&id, ticket, sizeof id);
    (void)CHECKED(device, ncclCommInitRank, &cuda(device)->nccl, size, id, rank);
}

static void sum_over_ranks(au_device *device, void *memory, long count, bool doubles) {
    cuda_device *d = cuda(device);
    (void)CHECKED(d, ncclAllReduce, memory, memory, static_cast<size_t>(count), doubles ? ncclDouble : ncclFloat,
                  ncclSum, d->nccl, d->stream);
}

void add_team_kernels(au_kernels *table) {
    table->invite = invite;
    table->connect = connect;
    table->sum_over_ranks = sum_over_ranks;
}

/* Aborting, unlike destroying, does not wait for ranks that may have died. */
void nccl_close(cuda_device *device) {
    if (device->nccl) succeeded(device, ncclCommAbort(device->nccl), "ncclCommAbort");
}
#else
void add_team_kernels(au_kernels *) {}
void nccl_close(cuda_device *) {}
#endif
