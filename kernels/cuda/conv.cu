/* Convolutions. For each weight bank, our kernels pack the operands, a library multiplies, and our kernels unpack.
 * For cuDNN the packed input is the padded images, with the four side panels of every item as one batch.
 * For cuBLAS it is [positions, groups, taps, channels of a group]. The packed output is [positions, out] for both. */
#include "kernels/cuda/launch.cuh"

/* A batch goes in runs of items, so that a packed input has no more floats than this unless one item does. */
constexpr long MAX_PACKED = 1L << 26;

struct conv_job {
    const au_conv *conv;
    conv_pass pass;
    float *x, *w, *y; /* the pass writes one of them */
    const float *bias;
    bool add;
};

/* The entries [first, first + count) of an index, for each of `items` items. */
struct packing {
    au_index index;
    int first, count, items, taps, channels, group_channels;

    __device__ long offset(long item, int entry, int channel) const {
        int tap = entry % taps, within = channel % group_channels;
        return (item * count + entry - tap) * channels + (channel - within) * taps + tap * group_channels + within;
    }
};

static void pack_input(au_device *device, packing p, const float *x, float *packed) {
    each(device, static_cast<long>(p.items) * p.count * p.channels, [=] __device__(long i) {
        long position = i / p.channels;
        long item = position / p.count;
        int channel = static_cast<int>(i - position * p.channels);
        int entry = static_cast<int>(position - item * p.count);
        int row = p.index.source[p.first + entry];
        packed[p.offset(item, entry, channel)] = row < 0 ? 0 : x[(item * p.index.rows_in + row) * p.channels + channel];
    });
}

static void unpack_input(au_device *device, packing p, const float *packed, float *dx, bool add) {
    each(device, static_cast<long>(p.items) * p.index.rows_in * p.channels, [=] __device__(long i) {
        long position = i / p.channels;
        long item = position / p.index.rows_in;
        long row = position - item * p.index.rows_in;
        float sum = 0;
        for (int k = p.index.reader_start[row]; k < p.index.reader_start[row + 1]; k++) {
            int entry = p.index.readers[k] - p.first;
            if (entry >= 0 && entry < p.count)
                sum += packed[p.offset(item, entry, static_cast<int>(i - position * p.channels))];
        }
        put(&dx[i], sum, add);
    });
}

/* Each item has `width` packed values, which go to y at steps of `stride`. */
static void unpack_output(au_device *device, long items, long width, long stride, int out, const float *packed,
                          const float *bias, float *y, bool add) {
    each(device, items * width, [=] __device__(long i) {
        put(&y[i / width * stride + i % width], packed[i] + (bias ? bias[i % out] : 0), add);
    });
}

/* cuBLAS is column-major, so it sees each group's x as [columns, positions], w as [columns, out] and y as [out,
 * positions]. */
static void multiply(au_device *device, const packed_conv &job, int positions) {
    struct matrix {
        float *at;
        int leading;
        long long group_stride;
    };
    const au_conv *c = job.conv;
    int out = c->out / c->groups;
    int columns = c->taps * (c->in / c->groups);
    matrix x = {job.x, c->taps * c->in, columns};
    matrix w = {job.w, columns, static_cast<long long>(out) * columns};
    matrix y = {job.y, c->out, out};
    auto product = [&](cublasOperation_t op_a, cublasOperation_t op_b, int m, int n, int k, matrix a, matrix b,
                       matrix result) {
        float alpha = 1;
        float beta = job.add ? 1 : 0;
        (void)CHECKED(device, cublasGemmStridedBatchedEx, cuda(device)->cublas, op_a, op_b, m, n, k, &alpha, a.at,
                      CUDA_R_32F, a.leading, a.group_stride, b.at, CUDA_R_32F, b.leading, b.group_stride, &beta,
                      result.at, CUDA_R_32F, result.leading, result.group_stride, c->groups, compute_type(device),
                      CUBLAS_GEMM_DEFAULT);
    };
    if (job.pass == FORWARD) product(CUBLAS_OP_T, CUBLAS_OP_N, out, positions, columns, w, x, y);
    if (job.pass == BACKWARD_INPUT) product(CUBLAS_OP_N, CUBLAS_OP_N, columns, positions, out, w, y, x);
    if (job.pass == BACKWARD_WEIGHT) product(CUBLAS_OP_N, CUBLAS_OP_T, columns, out, positions, x, y, w);
}

/* One bank of a run of items. False, with nothing written, if cuDNN was wanted and refused. */
static bool run_bank(au_device *device, const conv_job &job, int bank, int first_item, int items, bool with_cudnn) {
    const au_conv *c = job.conv;
    int first_row = bank * c->bank_rows;
    int rows = std::min(c->bank_rows, c->rows_out - first_row);
    int panel_rows = c->size_out[0] * c->size_out[1];
    int padded_rows = c->padded[0] * c->padded[1];
    int panels = rows / panel_rows;
    if (with_cudnn && !cudnn_accepts(cuda(device), c, job.pass, items * panels)) return false;
    packing p =
        with_cudnn
            ? packing{c->halo, first_row / panel_rows * padded_rows, panels * padded_rows, items, 1, c->in, c->in}
            : packing{c->table, first_row * c->taps, rows * c->taps, items, c->taps, c->in, c->in / c->groups};
    long x_size = ceil_div(static_cast<long>(items) * p.count * c->in, 64) * 64; /* keeps y aligned */
    long width = static_cast<long>(rows) * c->out;
    long stride = static_cast<long>(c->rows_out) * c->out;
    auto *memory =
        static_cast<float *>(reserve(device, &cuda(device)->operands, sizeof(float) * (x_size + items * width)));
    if (!memory) return true;
    float *x = job.x + static_cast<long>(first_item) * c->rows_in * c->in;
    float *y = job.y + first_item * stride + static_cast<long>(first_row) * c->out;
    packed_conv packed = {c,
                          job.pass,
                          memory,
                          job.w + bank * AU_BANK_WEIGHTS(c),
                          memory + x_size,
                          job.pass == BACKWARD_WEIGHT && (job.add || first_item > 0)};

    if (job.pass != BACKWARD_INPUT) pack_input(device, p, x, packed.x);
    if (job.pass != FORWARD) device->kernels->copy(device, items, width, y, stride, packed.y, width, false);
    if (!with_cudnn)
        multiply(device, packed, items * rows);
    else if (!cudnn_run(cuda(device), packed, items * panels))
        return false;
    if (job.pass == FORWARD)
        unpack_output(device, items, width, stride, c->out, packed.y, job.bias ? job.bias + bank * c->out : nullptr, y,
                      job.add);
    if (job.pass == BACKWARD_INPUT) unpack_input(device, p, packed.x, x, job.add || bank > 0);
    return true;
}

/* A dense layer's operands are already packed. */
static void run_dense(au_device *device, const conv_job &job) {
    const au_conv *c = job.conv;
    int positions = c->batch * c->rows_out;
    if (job.bias)
        device->kernels->binary(device, AU_SECOND, {1, positions, c->out, false}, nullptr, job.bias, job.y, job.add);
    multiply(device, {c, job.pass, job.x, job.w, job.y, job.add || job.bias}, positions);
}

static void run(au_device *device, const au_conv *c, conv_pass pass, const float *x, const float *w, const float *y,
                const float *bias, bool add) {
    conv_job job = {c, pass, const_cast<float *>(x), const_cast<float *>(w), const_cast<float *>(y), bias, add};
    if (!c->table.count) return run_dense(device, job);
    int step = static_cast<int>(
        std::clamp<long>(MAX_PACKED / (static_cast<long>(c->bank_rows) * c->taps * c->in), 1, c->batch));
    for (int first = 0; first < c->batch; first += step) {
        int items = std::min(step, c->batch - first);
        for (int bank = 0; bank < c->banks; bank++) {
            if (!run_bank(device, job, bank, first, items, true)) run_bank(device, job, bank, first, items, false);
        }
    }
}

static void conv(au_device *device, const au_conv *c, const float *x, const float *w, const float *bias,
                 const float *onto, float *y) {
    if (onto && onto != y)
        device->kernels->copy(device, 1, (long)c->batch * c->rows_out * c->out, onto, 0, y, 0, false);
    run(device, c, FORWARD, x, w, y, bias, onto != nullptr);
}

static void conv_backward_input(au_device *device, const au_conv *c, const float *dy, const float *w, float *dx,
                                bool add) {
    run(device, c, BACKWARD_INPUT, dx, w, dy, nullptr, add);
}

static void conv_backward_weight(au_device *device, const au_conv *c, const float *x, const float *dy, float *dw,
                                 bool add) {
    run(device, c, BACKWARD_WEIGHT, x, dw, dy, nullptr, add);
}

void add_conv_kernels(au_kernels *table) {
    table->conv = conv;
    table->conv_backward_input = conv_backward_input;
    table->conv_backward_weight = conv_backward_weight;
}
