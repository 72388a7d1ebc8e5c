/* All use of cuDNN: unpadded NHWC convolutions, with a plan kept for each shape. */
#include "kernels/cuda/context.cuh"
#include "kernels/plugin.h"

#ifndef AU_WITH_CUDNN

void cudnn_open(cuda_device *) {}
void cudnn_close(cuda_device *) {}
bool cudnn_accepts(cuda_device *, const au_conv *, conv_pass, int) { return false; }
bool cudnn_run(cuda_device *, const packed_conv &, int) { return false; }
extern "C" int au_cuda_check_shape(const au_conv *, int) { return -1; }

#else

#include <cudnn.h>

#include <array>
#include <map>

constexpr size_t MAX_WORKSPACE = size_t{1} << 29; /* bytes: 512 MB */
constexpr int CANDIDATES = 16;                    /* more algorithms than cuDNN has for any pass */

struct plan {
    cudnnTensorDescriptor_t x, y;
    cudnnFilterDescriptor_t w;
    cudnnConvolutionDescriptor_t conv;
    int algorithm;
    size_t workspace;
    bool usable;
};

struct cudnn_state {
    cudnnHandle_t handle;
    std::map<std::array<int, 14>, plan> plans;
};

/* Refusing a shape is no failure. cuDNN 9 numbers the reasons for it from NOT_SUPPORTED, within one thousand. */
static bool succeeded(au_device *device, cudnnStatus_t status, const char *call) {
    bool refused =
        status == CUDNN_STATUS_NOT_SUPPORTED || (status >= 1000 && status / 1000 == CUDNN_STATUS_NOT_SUPPORTED / 1000);
    return status == CUDNN_STATUS_SUCCESS || (!refused && record_failure(device, call, cudnnGetErrorString(status)));
}

static bool describe(au_device *d, const au_conv *c, int images, plan *p) {
    int n = 0;
    int channels = 0;
    int height = 0;
    int width = 0;
    bool described =
        CHECKED(d, cudnnCreateTensorDescriptor, &p->x) && CHECKED(d, cudnnCreateTensorDescriptor, &p->y) &&
        CHECKED(d, cudnnCreateFilterDescriptor, &p->w) && CHECKED(d, cudnnCreateConvolutionDescriptor, &p->conv) &&
        CHECKED(d, cudnnSetTensor4dDescriptor, p->x, CUDNN_TENSOR_NHWC, CUDNN_DATA_FLOAT, images, c->in, c->padded[0],
                c->padded[1]) &&
        CHECKED(d, cudnnSetTensor4dDescriptor, p->y, CUDNN_TENSOR_NHWC, CUDNN_DATA_FLOAT, images, c->out,
                c->size_out[0], c->size_out[1]) &&
        CHECKED(d, cudnnSetFilter4dDescriptor, p->w, CUDNN_DATA_FLOAT, CUDNN_TENSOR_NHWC, c->out, c->in / c->groups,
                c->kernel[0], c->kernel[1]) &&
        CHECKED(d, cudnnSetConvolution2dDescriptor, p->conv, 0, 0, c->stride[0], c->stride[1], c->dilation[0],
                c->dilation[1], CUDNN_CROSS_CORRELATION, CUDNN_DATA_FLOAT) &&
        CHECKED(d, cudnnSetConvolutionGroupCount, p->conv, c->groups) &&
        /* cuDNN's default allows TF32. */
        CHECKED(d, cudnnSetConvolutionMathType, p->conv,
                d->precision == AU_FP32 ? CUDNN_FMA_MATH : CUDNN_DEFAULT_MATH) &&
        CHECKED(d, cudnnGetConvolution2dForwardOutputDim, p->conv, p->x, p->w, &n, &channels, &height, &width);
    if (!described) return false;
    return (n == images && channels == c->out && height == c->size_out[0] && width == c->size_out[1]) ||
           record_failure(d, "cudnnGetConvolution2dForwardOutputDim", "it disagrees about the output's shape");
}

static void destroy(au_device *d, const plan &p) {
    if (p.x) succeeded(d, cudnnDestroyTensorDescriptor(p.x), "cudnnDestroyTensorDescriptor");
    if (p.y) succeeded(d, cudnnDestroyTensorDescriptor(p.y), "cudnnDestroyTensorDescriptor");
    if (p.w) succeeded(d, cudnnDestroyFilterDescriptor(p.w), "cudnnDestroyFilterDescriptor");
    if (p.conv) succeeded(d, cudnnDestroyConvolutionDescriptor(p.conv), "cudnnDestroyConvolutionDescriptor");
}

/* Takes the first repeatable algorithm that fits, in the order of cuDNN's heuristics. Timing them instead would let
 * the choice, and with it the bits, change from run to run. The three passes' functions differ only in their types. */
template <typename Candidate, typename Rank, typename Size, typename A, typename B, typename C>
static bool choose(cuda_device *d, plan *p, Rank rank_algorithms, Size size_workspace, A a, B b, C result) {
    Candidate candidates[CANDIDATES];
    int count = 0;
    if (!CHECKED(d, rank_algorithms, d->cudnn->handle, a, b, p->conv, result, CANDIDATES, &count, candidates))
        return false;
    for (int i = 0; i < count; i++) {
        if (candidates[i].status != CUDNN_STATUS_SUCCESS || candidates[i].determinism != CUDNN_DETERMINISTIC) continue;
        p->algorithm = candidates[i].algo;
        if (CHECKED(d, size_workspace, d->cudnn->handle, a, b, p->conv, result, candidates[i].algo, &p->workspace) &&
            p->workspace <= MAX_WORKSPACE)
            return true;
    }
    return false;
}

static bool choose_algorithm(cuda_device *d, conv_pass pass, plan *p) {
    if (pass == FORWARD)
        return choose<cudnnConvolutionFwdAlgoPerf_t>(d, p, cudnnGetConvolutionForwardAlgorithm_v7,
                                                     cudnnGetConvolutionForwardWorkspaceSize, p->x, p->w, p->y);
    if (pass == BACKWARD_INPUT)
        return choose<cudnnConvolutionBwdDataAlgoPerf_t>(d, p, cudnnGetConvolutionBackwardDataAlgorithm_v7,
                                                         cudnnGetConvolutionBackwardDataWorkspaceSize, p->w, p->y,
                                                         p->x);
    return choose<cudnnConvolutionBwdFilterAlgoPerf_t>(d, p, cudnnGetConvolutionBackwardFilterAlgorithm_v7,
                                                       cudnnGetConvolutionBackwardFilterWorkspaceSize, p->x, p->y,
                                                       p->w);
}

static plan &plan_for(cuda_device *d, const au_conv *c, conv_pass pass, int images) {
    auto [at, is_new] = d->cudnn->plans.try_emplace({pass, d->precision, images, c->in, c->out, c->groups, c->padded[0],
                                                     c->padded[1], c->kernel[0], c->kernel[1], c->stride[0],
                                                     c->stride[1], c->dilation[0], c->dilation[1]});
    plan &p = at->second;
    if (is_new) p.usable = describe(d, c, images, &p) && choose_algorithm(d, pass, &p);
    return p;
}

/* cuDNN can turn float32 tensors into float16 for its products, but not into bfloat16; cuBLAS can. It also wants
 * every bank's filters aligned to 16 bytes. */
bool cudnn_accepts(cuda_device *d, const au_conv *c, conv_pass pass, int images) {
    if (!d->cudnn || d->plain_convolution || d->precision == AU_BF16 || (c->banks > 1 && AU_BANK_WEIGHTS(c) % 4))
        return false;
    return plan_for(d, c, pass, images).usable;
}

bool cudnn_run(cuda_device *d, const packed_conv &job, int images) {
    plan &p = plan_for(d, job.conv, job.pass, images);
    void *workspace = reserve(d, &d->workspace, p.workspace);
    cudnnHandle_t handle = d->cudnn->handle;
    float alpha = 1;
    float beta = job.add ? 1 : 0;
    if (job.pass == FORWARD) {
        p.usable =
            CHECKED(d, cudnnConvolutionForward, handle, &alpha, p.x, job.x, p.w, job.w, p.conv,
                    static_cast<cudnnConvolutionFwdAlgo_t>(p.algorithm), workspace, p.workspace, &beta, p.y, job.y);
    } else if (job.pass == BACKWARD_INPUT) {
        p.usable =
            CHECKED(d, cudnnConvolutionBackwardData, handle, &alpha, p.w, job.w, p.y, job.y, p.conv,
                    static_cast<cudnnConvolutionBwdDataAlgo_t>(p.algorithm), workspace, p.workspace, &beta, p.x, job.x);
    } else {
        p.usable = CHECKED(d, cudnnConvolutionBackwardFilter, handle, &alpha, p.x, job.x, p.y, job.y, p.conv,
                           static_cast<cudnnConvolutionBwdFilterAlgo_t>(p.algorithm), workspace, p.workspace, &beta,
                           p.w, job.w);
    }
    return p.usable;
}

void cudnn_open(cuda_device *d) {
    cudnnHandle_t handle = nullptr;
    if (cudnnCreate(&handle) != CUDNN_STATUS_SUCCESS) return;
    d->cudnn = new cudnn_state{handle, {}};
    if (!CHECKED(d, cudnnSetStream, handle, d->stream)) cudnn_close(d);
}

void cudnn_close(cuda_device *d) {
    if (!d->cudnn) return;
    for (const auto &known : d->cudnn->plans) destroy(d, known.second);
    succeeded(d, cudnnDestroy(d->cudnn->handle), "cudnnDestroy");
    delete d->cudnn;
    d->cudnn = nullptr;
}

extern "C" int au_cuda_check_shape(const au_conv *conv, int images) {
    au_device device = {};
    plan p = {};
    bool described = describe(&device, conv, images, &p);
    destroy(&device, p);
    return described;
}

#endif
