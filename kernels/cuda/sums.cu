/* Kernels that sum. A long sum is cut into parts by its shape alone, and the parts are added in order, so the bits
 * repeat from run to run. */
#include "kernels/cuda/launch.cuh"

struct sum_shape {
    long outer, middle, inner, parts;
};

/* For inner = 1: a warp sums one part of one row. partial: [outer, parts] */
template <typename Term> __global__ void row_sums_kernel(sum_shape s, Term term, double *partial) {
    long lane = threadIdx.x % WARP;
    long step = static_cast<long>(gridDim.x) * WARPS;
    for (long task = static_cast<long>(blockIdx.x) * WARPS + threadIdx.x / WARP; task < s.outer * s.parts;
         task += step) {
        long o = task / s.parts;
        long part = task % s.parts;
        long end = s.middle * (part + 1) / s.parts;
        double sum = 0;
        for (long m = s.middle * part / s.parts + lane; m < end; m += WARP) sum += term(o, m, 0);
        sum = warp_sum(sum);
        if (lane == 0) partial[task] = sum;
    }
}

/* A block sums one part of WARP neighbouring columns, with its warps on different rows. partial: [outer, parts, inner]
 */
template <typename Term> __global__ void column_sums_kernel(sum_shape s, Term term, double *partial) {
    long strips = (s.inner + WARP - 1) / WARP;
    for (long task = blockIdx.x; task < s.outer * s.parts * strips; task += gridDim.x) {
        long i = task % strips * WARP + threadIdx.x % WARP;
        long part = task / strips % s.parts;
        long o = task / strips / s.parts;
        long end = i < s.inner ? s.middle * (part + 1) / s.parts : 0;
        double sum = 0;
        for (long m = s.middle * part / s.parts + threadIdx.x / WARP; m < end; m += WARPS) sum += term(o, m, i);
        sum = sum_over_warps(sum);
        if (threadIdx.x < WARP && i < s.inner) partial[task / strips * s.inner + i] = sum;
    }
}

template <typename Result> __global__ void join_parts_kernel(sum_shape s, const double *partial, Result result) {
    long step = static_cast<long>(gridDim.x) * THREADS;
    for (long k = static_cast<long>(blockIdx.x) * THREADS + threadIdx.x; k < s.outer * s.inner; k += step) {
        double sum = 0;
        for (long part = 0; part < s.parts; part++)
            sum += partial[(k / s.inner * s.parts + part) * s.inner + k % s.inner];
        result(k, sum);
    }
}

/* Calls result(o * inner + i, the sum over m of term(o, m, i)). */
template <typename Term, typename Result>
static void sum_middle(au_device *device, long outer, long middle, long inner, Term term, Result result) {
    sum_shape s = {outer, middle, inner, std::min(ceil_div(middle, inner == 1 ? 2048 : 256), 1024L)};
    auto *partial =
        static_cast<double *>(reserve(device, &cuda(device)->workspace, sizeof(double) * outer * s.parts * inner));
    if (inner == 1)
        launch(device, ceil_div(outer * s.parts, WARPS), row_sums_kernel<Term>, s, term, partial);
    else
        launch(device, outer * s.parts * ceil_div(inner, WARP), column_sums_kernel<Term>, s, term, partial);
    launch(device, ceil_div(outer * inner, THREADS), join_parts_kernel<Result>, s, partial, result);
}

static void reduce(au_device *device, long outer, long middle, long inner, float scale, const float *x, float *y,
                   bool add) {
    auto term = [=] __device__(long o, long m, long i) -> double { return x[(o * middle + m) * inner + i]; };
    sum_middle(device, outer, middle, inner, term,
               [=] __device__(long k, double sum) { put(&y[k], static_cast<float>(scale * sum), add); });
}

/* The slope's gradient goes first, since dx may be dy. */
static void prelu_backward(au_device *device, long count, const float *x, const float *slope, const float *dy,
                           float *dx, bool add, float *dslope) {
    auto term = [=] __device__(long, long m, long) -> double { return x[m] > 0 ? 0 : x[m] * dy[m]; };
    if (dslope)
        sum_middle(device, 1, count, 1, term, [=] __device__(long, double sum) { *dslope += static_cast<float>(sum); });
    each(device, count, [=] __device__(long i) { put(&dx[i], dy[i] * au_leaky_slope(x[i], *slope), add); });
}

static void conv_backward_bias(au_device *device, const au_conv *c, const float *dy, float *dbias) {
    for (long bank = 0; bank < c->banks; bank++) {
        long rows_out = c->rows_out;
        long out = c->out;
        long first = bank * c->bank_rows;
        long rows = std::min<long>(c->bank_rows, rows_out - first);
        auto term = [=] __device__(long, long m, long i) -> double {
            return dy[(m / rows * rows_out + first + m % rows) * out + i];
        };
        sum_middle(device, 1, c->batch * rows, out, term,
                   [=] __device__(long k, double sum) { dbias[bank * out + k] += static_cast<float>(sum); });
    }
}

/* The outer axis picks the plain sum or the sum of products. */
static void norm_sums(au_device *device, const au_norm *shape, const float *x, const float *dy, double *sums) {
    au_norm n = *shape;
    auto term = [=] __device__(long products, long row, long channel) -> double {
        int c = static_cast<int>(channel);
        float value = x[row * n.channels + c];
        double first = dy ? au_norm_inner_gradient(n, c, value, dy[row * n.channels + c]) : value;
        return products ? first * (dy ? au_norm_standard(n, c, value) : value) : first;
    };
    sum_middle(device, 2, n.rows, n.channels, term, [=] __device__(long k, double sum) { sums[k] = sum; });
}

void add_sum_kernels(au_kernels *table) {
    table->reduce = reduce;
    table->prelu_backward = prelu_backward;
    table->conv_backward_bias = conv_backward_bias;
    table->norm_sums = norm_sums;
}
