/* The plug-in's entry point, and its memory. */
#include "kernels/cuda/context.cuh"
#include "kernels/plugin.h"

#include <cstdio>
#include <cstring>
#include <new>

bool record_failure(au_device *device, const char *call, const char *reason) {
    if (!device->error[0]) snprintf(device->error, sizeof device->error, "%s failed: %s", call, reason);
    return false;
}

void warn(au_device *device, const char *text) {
    if (device->warn) device->warn(text);
}

static void *allocate(au_device *device, size_t bytes) {
    void *memory = nullptr;
    if (!is_usable(device)) return nullptr;
    cudaError_t status = cudaMalloc(&memory, std::max<size_t>(bytes, 1));
    if (status != cudaErrorMemoryAllocation) return succeeded(device, status, "cudaMalloc") ? memory : nullptr;
    size_t available = 0;
    size_t total = 0;
    if (!CHECKED(device, cudaMemGetInfo, &available, &total)) return nullptr;
    snprintf(device->error, sizeof device->error,
             "out of memory: could not allocate %.1f MB, with %.1f of %.1f MB free; lower train.batch_size and raise "
             "train.accumulate to keep the batch of an update, or set train.merge_passes = false",
             static_cast<double>(bytes) / 1e6, static_cast<double>(available) / 1e6, static_cast<double>(total) / 1e6);
    return nullptr;
}

/* cudaFree waits for the work that may still use the memory. */
static void release(au_device *device, void *memory) {
    if (!memory) return;
    flush(device);
    succeeded(device, cudaSetDevice(cuda(device)->number), "cudaSetDevice");
    succeeded(device, cudaFree(memory), "cudaFree");
}

void *reserve(au_device *device, buffer *b, size_t bytes) {
    if (!b->memory || b->bytes < bytes) {
        release(device, b->memory);
        *b = {allocate(device, bytes), bytes};
    }
    return b->memory;
}

/* This waits only when the host has run a whole ring ahead of the GPU. */
static void upload(au_device *device, void *to, const void *host, size_t bytes) {
    cuda_device *d = cuda(device);
    flush_if_touching(d, to, bytes);
    conv_forget(d, to, bytes);
    for (size_t done = 0; done < bytes; done += STAGE_BYTES) {
        int index = d->next_stage;
        d->next_stage = (index + 1) % STAGES;
        char *stage = d->stages + index * STAGE_BYTES;
        size_t size = std::min(STAGE_BYTES, bytes - done);
        if (!CHECKED(d, cudaEventSynchronize, d->stage_free[index])) return;
        memcpy(stage, static_cast<const char *>(host) + done, size);
        if (!CHECKED(d, cudaMemcpyAsync, static_cast<char *>(to) + done, stage, size, cudaMemcpyHostToDevice,
                     d->stream))
            return;
        if (!CHECKED(d, cudaEventRecord, d->stage_free[index], d->stream)) return;
    }
}

static void finish(au_device *device) { (void)IN_ORDER(device, cudaStreamSynchronize, cuda(device)->stream); }

static void download(au_device *device, void *host, const void *from, size_t bytes) {
    if (IN_ORDER(device, cudaMemcpyAsync, host, from, bytes, cudaMemcpyDeviceToHost, cuda(device)->stream))
        finish(device);
}

static void close_device(au_device *device) {
    cuda_device *d = cuda(device);
    flush(d);
    if (d->stream) succeeded(d, cudaSetDevice(d->number), "cudaSetDevice");
    if (d->stream) succeeded(d, cudaStreamSynchronize(d->stream), "cudaStreamSynchronize");
    conv_close(d);
    cudnn_close(d);
    fft_close(d);
    nccl_close(d);
    release(d, d->operands.memory);
    release(d, d->results.memory);
    release(d, d->workspace.memory);
    if (d->cublas) succeeded(d, cublasDestroy(d->cublas), "cublasDestroy");
    if (d->stages) succeeded(d, cudaFreeHost(d->stages), "cudaFreeHost");
    for (cudaEvent_t event : d->stage_free) {
        if (event) succeeded(d, cudaEventDestroy(event), "cudaEventDestroy");
    }
    if (d->stream) succeeded(d, cudaStreamDestroy(d->stream), "cudaStreamDestroy");
    queue_close(d);
    delete d;
}

static double unknown_peak(au_device *) { return 0; }

static au_kernels make_table() {
    au_kernels table = {};
    table.close = close_device;
    table.allocate = allocate;
    table.release = release;
    table.upload = upload;
    table.download = download;
    table.finish = finish;
    table.measure_peak = unknown_peak;
    add_elementwise_kernels(&table);
    add_sum_kernels(&table);
    add_conv_kernels(&table);
    add_adam_kernel(&table);
    add_batched_mlp_kernel(&table);
    add_sequence_kernels(&table);
    add_indexing_kernels(&table);
    add_recurrent_kernels(&table);
    add_random_kernels(&table);
    add_matmul_kernel(&table);
    add_softmax_kernels(&table);
    add_collective_kernels(&table);
    return table;
}

static bool select_gpu(cuda_device *d, int number) {
    int count = 0;
    cudaError_t status = cudaGetDeviceCount(&count);
    if (status != cudaSuccess) {
        const char *lacking = status == cudaErrorNoDevice ? "no GPU" : "no usable NVIDIA driver";
        snprintf(d->error, sizeof d->error, "there is %s (%s)", lacking, cudaGetErrorString(status));
        return false;
    }
    if (number >= count) {
        snprintf(d->error, sizeof d->error, "there is no GPU %d: this machine has %d, counted from 0", number, count);
        return false;
    }
    cudaDeviceProp properties = {};
    d->number = number;
    if (!CHECKED(d, cudaGetDeviceProperties, &properties, number)) return false;
    snprintf(d->name, sizeof d->name, "cuda:%d (%.90s)", number, properties.name);
    d->has_tf32 = properties.major >= 8;
    if (properties.major >= 6) return true;
    snprintf(d->error, sizeof d->error, "%.90s has compute capability %d.%d, expected 6.0 or later", properties.name,
             properties.major, properties.minor);
    return false;
}

static bool start(cuda_device *d) {
    void *stages = nullptr;
    if (!CHECKED(d, cudaStreamCreateWithFlags, &d->stream, cudaStreamNonBlocking) ||
        !CHECKED(d, cudaHostAlloc, &stages, STAGES * STAGE_BYTES, cudaHostAllocDefault))
        return false;
    d->stages = static_cast<char *>(stages);
    for (cudaEvent_t &event : d->stage_free) {
        if (!CHECKED(d, cudaEventCreateWithFlags, &event, cudaEventDisableTiming)) return false;
    }
    if (!CHECKED(d, cublasCreate, &d->cublas) || !CHECKED(d, cublasSetStream, d->cublas, d->stream)) return false;
    queue_open(d);
    /* One launch shows whether this build has code for the GPU. */
    d->kernels->fill(d, 1, 0, static_cast<float *>(reserve(d, &d->workspace, sizeof(float))));
    finish(d);
    size_t used = strlen(d->error);
    if (used)
        snprintf(d->error + used, sizeof d->error - used,
                 "; if this build has no code for the GPU, run make with CUDA_ARCH set to its compute capability "
                 "(below 7.5, with nvcc 12)");
    size_t available = 0;
    size_t total = 0;
    if (!CHECKED(d, cudaMemGetInfo, &available, &total)) return false;
    d->free_bytes = static_cast<double>(available);
    return true;
}

extern "C" au_device *au_cuda_open(int version, int number, char *reason, size_t size) {
    static const au_kernels table = make_table();
    cuda_device *d = version == AU_KERNELS_VERSION ? new (std::nothrow) cuda_device() : nullptr;
    if (!d) {
        snprintf(reason, size, "%s",
                 version == AU_KERNELS_VERSION
                     ? "out of memory"
                     : "the CUDA plug-in belongs to another version of Auricle; build it again");
        return nullptr;
    }
    d->kernels = &table;
    d->is_gpu = true;
    if (select_gpu(d, number) && start(d)) return d;
    snprintf(reason, size, "%s", d->error);
    close_device(d);
    return nullptr;
}
