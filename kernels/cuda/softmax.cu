/* Kernels that normalise each row: softmax, and the standardisation inside a layer norm. kernels.h has their formulas.
 * A warp takes one row, with its lanes on neighbouring elements. */
#include "kernels/cuda/launch.cuh"

/* Butterfly reductions: every lane must call them, and every lane gets the result. */
static __device__ __forceinline__ double row_sum(double value) {
    for (int mask = WARP / 2; mask > 0; mask /= 2) value += __shfl_xor_sync(0xffffffffU, value, mask);
    return value;
}

static __device__ __forceinline__ double row_max(double value) {
    for (int mask = WARP / 2; mask > 0; mask /= 2) value = fmax(value, __shfl_xor_sync(0xffffffffU, value, mask));
    return value;
}

template <typename Body> __global__ void each_row_kernel(long rows, long width, Body body) {
    long step = static_cast<long>(gridDim.x) * WARPS;
    for (long row = static_cast<long>(blockIdx.x) * WARPS + threadIdx.x / WARP; row < rows; row += step)
        body(row, row * width + threadIdx.x % WARP, (row + 1) * width);
}

/* Calls body(row, first, end) on each lane of a warp. The lane's elements are first, first + WARP... below end. */
template <typename Body> static void each_row(au_device *device, long rows, long width, Body body) {
    launch(device, ceil_div(rows, WARPS), each_row_kernel<Body>, rows, width, body);
}

static void softmax(au_device *device, long rows, long width, const float *x, float *y) {
    each_row(device, rows, width, [=] __device__(long, long first, long end) {
        float largest = -INFINITY;
        for (long i = first; i < end; i += WARP) largest = fmaxf(largest, x[i]);
        largest = static_cast<float>(row_max(largest));
        float sum = 0;
        for (long i = first; i < end; i += WARP) sum += expf(x[i] - largest);
        sum = static_cast<float>(row_sum(sum));
        for (long i = first; i < end; i += WARP) y[i] = expf(x[i] - largest) / sum;
    });
}

static void softmax_backward(au_device *device, long rows, long width, const float *y, const float *dy, float *dx,
                             bool add) {
    each_row(device, rows, width, [=] __device__(long, long first, long end) {
        float expected = 0;
        for (long i = first; i < end; i += WARP) expected += y[i] * dy[i];
        expected = static_cast<float>(row_sum(expected));
        for (long i = first; i < end; i += WARP) put(&dx[i], y[i] * (dy[i] - expected), add);
    });
}

static void standardise(au_device *device, long rows, long width, float epsilon, const float *x, float *y,
                        float *scales) {
    float share = 1 / static_cast<float>(width);
    each_row(device, rows, width, [=] __device__(long row, long first, long end) {
        double sum = 0;
        for (long i = first; i < end; i += WARP) sum += x[i];
        float mean = static_cast<float>(row_sum(sum) / static_cast<double>(width));
        float squares = 0;
        for (long i = first; i < end; i += WARP) squares += (x[i] - mean) * (x[i] - mean);
        float scale = 1 / sqrtf(share * static_cast<float>(row_sum(squares)) + epsilon);
        for (long i = first; i < end; i += WARP) y[i] = (x[i] - mean) * scale;
        if (first == row * width) scales[row] = scale;
    });
}

static void standardise_backward(au_device *device, long rows, long width, const float *y, const float *scales,
                                 const float *dy, float *dx, bool add) {
    float share = 1 / static_cast<float>(width);
    each_row(device, rows, width, [=] __device__(long row, long first, long end) {
        float sum = 0;
        float product = 0;
        for (long i = first; i < end; i += WARP) {
            sum += dy[i];
            product += y[i] * dy[i];
        }
        float mean = share * static_cast<float>(row_sum(sum));
        float projection = share * static_cast<float>(row_sum(product));
        for (long i = first; i < end; i += WARP) put(&dx[i], scales[row] * (dy[i] - mean - y[i] * projection), add);
    });
}

void add_softmax_kernels(au_kernels *table) {
    table->softmax = softmax;
    table->softmax_backward = softmax_backward;
    table->standardise = standardise;
    table->standardise_backward = standardise_backward;
}
