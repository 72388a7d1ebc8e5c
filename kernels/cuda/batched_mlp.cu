/* The batched MLP. A thread takes one point through one network; then a warp sums each weight's gradient. */
#include "kernels/cuda/launch.cuh"

#include "kernels/batched_mlp_point.h"

/* Networks go in runs whose jets fill no more floats than this, unless one network's do. */
constexpr long MAX_WORK = 1L << 26;

/* Each network has [points, 3] loss terms, and then its jets with the points innermost. */
struct network_run {
    au_batched_mlp f;
    long first, each_network;
    float *memory;

    __device__ float *loss_terms(long network, long point) const { return memory + network * each_network + 3 * point; }
    __device__ au_mlp_cursor cursor(long network, long point) const {
        return {f, first + network, point, f.points, loss_terms(network, f.points) + point};
    }
};

/* Result `weights` of each network is its loss. Without dw it is the only one. */
static __global__ void sum_points(network_run run, long networks) {
    long weights = run.f.dw ? AU_MLP_WEIGHTS(run.f) : 0;
    long step = static_cast<long>(gridDim.x) * WARPS;
    for (long i = static_cast<long>(blockIdx.x) * WARPS + threadIdx.x / WARP; i < networks * (weights + 1); i += step) {
        long network = i / (weights + 1);
        int weight = static_cast<int>(i % (weights + 1));
        double sum = 0;
        for (long point = threadIdx.x % WARP; point < run.f.points; point += WARP) {
            const float *loss_terms = run.loss_terms(network, point);
            sum += weight < weights ? au_mlp_weight_gradient(run.cursor(network, point), loss_terms, weight)
                                    : loss_terms[2];
        }
        sum = warp_sum(sum);
        if (threadIdx.x % WARP) continue;
        if (weight < weights) run.f.dw[(run.first + network) * weights + weight] = static_cast<float>(sum);
        if (weight == weights && run.f.loss) run.f.loss[run.first + network] = static_cast<float>(sum);
    }
}

static void batched_mlp(au_device *device, const au_batched_mlp *f) {
    long each_network = (au_mlp_work(*f) + 3) * f->points;
    long per_run = std::clamp<long>(MAX_WORK / each_network, 1, f->networks);
    auto *memory =
        static_cast<float *>(reserve(device, &cuda(device)->operands, sizeof(float) * per_run * each_network));
    for (long first = 0; memory && first < f->networks; first += per_run) {
        network_run run = {*f, first, each_network, memory};
        long networks = std::min(per_run, f->networks - first);
        each(device, networks * f->points, [=] __device__(long i) {
            long network = i / run.f.points;
            long point = i % run.f.points;
            au_mlp_point(run.cursor(network, point), run.loss_terms(network, point));
        });
        long sums = networks * (f->dw ? AU_MLP_WEIGHTS(*f) + 1 : 1);
        if (f->dw || f->loss) launch(device, ceil_div(sums, WARPS), sum_points, run, networks);
    }
}

void add_batched_mlp_kernel(au_kernels *table) { table->batched_mlp = batched_mlp; }
