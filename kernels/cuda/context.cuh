/* What the files of the CUDA plug-in share. All work goes to one stream, and only downloads wait for it. */
#ifndef AU_KERNELS_CUDA_CONTEXT_CUH
#define AU_KERNELS_CUDA_CONTEXT_CUH

#include <cublas_v2.h>
#include <cuda_runtime.h>

#include <algorithm>

#include "kernels/kernels.h"

constexpr int STAGES = 32; /* of 2 MB each: uploads that may be under way at once */
constexpr size_t STAGE_BYTES = size_t{2} << 20;

struct buffer {
    void *memory;
    size_t bytes;
};

struct cuda_device : au_device {
    int number;
    cudaStream_t stream;
    cublasHandle_t cublas;
    struct cudnn_state *cudnn; /* null without cuDNN */
    struct fft_state *fft;     /* null until a transform is needed */
    struct ncclComm *nccl;     /* null in a single process */
    struct step_queue *queue;
    struct conv_state *convs;
    buffer operands, results, workspace;

    /* Uploads pass through a ring of pinned stages. An event marks when each is free again. */
    char *stages;
    cudaEvent_t stage_free[STAGES];
    int next_stage;
};

inline cuda_device *cuda(au_device *device) { return static_cast<cuda_device *>(device); }

/* Keeps the first failure, and returns false. */
bool record_failure(au_device *device, const char *call, const char *reason);

inline bool succeeded(au_device *device, cudaError_t status, const char *call) {
    return status == cudaSuccess || record_failure(device, call, cudaGetErrorString(status));
}

inline bool succeeded(au_device *device, cublasStatus_t status, const char *call) {
#if defined(CUDART_VERSION) && CUDART_VERSION < 11050
    return status == CUBLAS_STATUS_SUCCESS || record_failure(device, call, "cuBLAS reports an error");
#else
    return status == CUBLAS_STATUS_SUCCESS || record_failure(device, call, cublasGetStatusString(status));
#endif
}

/* The current GPU belongs to the thread, and any thread may call, so it is set each time. */
inline bool is_usable(au_device *device) {
    return !device->error[0] && succeeded(device, cudaSetDevice(cuda(device)->number), "cudaSetDevice");
}

/* Makes a call unless the device has already failed. True if all is still well. */
#define CHECKED(device, function, ...) (is_usable(device) && succeeded(device, function(__VA_ARGS__), #function))

/* queue.cu. Small steps wait in a queue, so as to share a launch. Whatever else enters the stream must go after them.
 */
void queue_open(cuda_device *device);
void queue_close(cuda_device *device);
void flush(au_device *device);
void flush_if_touching(au_device *device, const void *memory, size_t bytes);

/* CHECKED, for a call that puts work into the stream. */
#define IN_ORDER(device, function, ...) (flush(device), CHECKED(device, function, __VA_ARGS__))

void warn(au_device *device, const char *text);

/* At least `bytes` of a buffer, whose contents are lost when it grows. Null on failure. */
void *reserve(au_device *device, buffer *b, size_t bytes);

/* cuBLAS's name for the device's precision. */
inline cublasComputeType_t compute_type(const au_device *device) {
    const cublasComputeType_t types[] = {CUBLAS_COMPUTE_32F, CUBLAS_COMPUTE_32F_FAST_TF32,
                                         CUBLAS_COMPUTE_32F_FAST_16BF};
    return types[device->precision];
}

constexpr long ceil_div(long a, long b) { return (a + b - 1) / b; }

void add_elementwise_kernels(au_kernels *table);
void add_sum_kernels(au_kernels *table);
void add_conv_kernels(au_kernels *table);
void add_adam_kernel(au_kernels *table);
void add_batched_mlp_kernel(au_kernels *table);
void add_sequence_kernels(au_kernels *table);
void add_indexing_kernels(au_kernels *table);
void add_recurrent_kernels(au_kernels *table);
void add_random_kernels(au_kernels *table);
void add_matmul_kernel(au_kernels *table);
void add_softmax_kernels(au_kernels *table);
void cudnn_close(cuda_device *device);
void fft_close(cuda_device *device);
void add_collective_kernels(au_kernels *table);
void nccl_close(cuda_device *device);

/* conv.cu. An upload may change weights whose converted copy is kept. */
void conv_forget(cuda_device *device, const void *memory, size_t bytes);
void conv_close(cuda_device *device);

#endif
