/* C = alpha op(A) op(B) + beta C, column-major. With beta 0, C is not read. */
#include <cublas_v2.h>

#include <algorithm>
#include <vector>

struct harness_cublas {
    cudaStream_t stream;
};

const char *cublasGetStatusString(cublasStatus_t status) {
    return status == CUBLAS_STATUS_INVALID_VALUE ? "an unsupported value or parameter was passed to the function"
                                                 : "the library was not initialized";
}

cublasStatus_t cublasCreate(cublasHandle_t *handle) {
    *handle = new harness_cublas{};
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDestroy(cublasHandle_t handle) {
    delete handle;
    return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream) {
    handle->stream = stream;
    return CUBLAS_STATUS_SUCCESS;
}

/* `count` runs of `k` rounded values; with `contiguous` each is a column of the stored matrix, otherwise a row. */
static std::vector<float> runs_of(const float *matrix, long leading, bool contiguous, long count, long k, int bits) {
    std::vector<float> runs(count * k);
    for (long i = 0; i < count; i++) {
        for (long p = 0; p < k; p++)
            runs[i * k + p] = harness::rounded(contiguous ? matrix[i * leading + p] : matrix[p * leading + i], bits);
    }
    return runs;
}

cublasStatus_t cublasGemmStridedBatchedEx(cublasHandle_t handle, cublasOperation_t op_a, cublasOperation_t op_b, int m,
                                          int n, int k, const void *alpha, const void *a, cudaDataType, int lda,
                                          long long stride_a, const void *b, cudaDataType, int ldb, long long stride_b,
                                          const void *beta, void *c, cudaDataType, int ldc, long long stride_c,
                                          int batch, cublasComputeType_t type, cublasGemmAlgo_t) {
    if (!handle) return CUBLAS_STATUS_NOT_INITIALIZED;
    int rows_a = op_a == CUBLAS_OP_N ? m : k;
    int rows_b = op_b == CUBLAS_OP_N ? k : n;
    if (std::min({m, n, k, batch}) < 0 || lda < std::max(1, rows_a) || ldb < std::max(1, rows_b) ||
        ldc < std::max(1, m))
        return CUBLAS_STATUS_INVALID_VALUE;
    auto require = [&](const void *matrix, long rows, long columns, long leading, long stride) {
        harness::require_device_range(matrix, sizeof(float) * ((batch - 1) * stride + (columns - 1) * leading + rows));
    };
    require(a, rows_a, m + k - rows_a, lda, stride_a);
    require(b, rows_b, k + n - rows_b, ldb, stride_b);
    require(c, m, n, ldc, stride_c);
    float scale = *static_cast<const float *>(alpha);
    float kept = *static_cast<const float *>(beta);
    int bits = type == CUBLAS_COMPUTE_32F ? 23 : type == CUBLAS_COMPUTE_32F_FAST_TF32 ? 10 : 7;
    harness::enqueue(handle->stream, [=] {
        for (long item = 0; item < batch; item++) {
            auto left = runs_of(static_cast<const float *>(a) + item * stride_a, lda, op_a == CUBLAS_OP_T, m, k, bits);
            auto right = runs_of(static_cast<const float *>(b) + item * stride_b, ldb, op_b == CUBLAS_OP_N, n, k, bits);
            for (long j = 0; j < n; j++) {
                for (long i = 0; i < m; i++) {
                    double sum = 0;
                    for (long p = 0; p < k; p++) sum += left[i * k + p] * right[j * k + p];
                    float &result = static_cast<float *>(c)[item * stride_c + j * ldc + i];
                    result = scale * static_cast<float>(sum) + (kept == 0 ? 0 : kept * result);
                }
            }
        }
    });
    return CUBLAS_STATUS_SUCCESS;
}
