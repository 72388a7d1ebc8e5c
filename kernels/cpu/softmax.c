/* Kernels that normalise each row: softmax, and the standardisation inside a layer norm. kernels.h has their formulas.
 * A row is one task, and stays in the cache through its passes. */
#include "kernels/cpu/cpu.h"

static const float UNDERFLOW = -87; /* exp is 0 below this in float32, and AU_EXP stops falling */

INLINE float dot(const float *a, const float *b, long count) {
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (long i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* Taken about the first value, so that a large offset costs no precision. */
INLINE float mean_of(const float *x, long count) {
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (long i = 0; i < count; i++) sum += x[i] - x[0];
    return x[0] + sum / (float)count;
}

static void softmax(au_device *device, long rows, long width, const float *x, float *y) {
#pragma omp parallel for if (rows * width > PARALLEL_THRESHOLD)
    for (long first = 0; first < rows * width; first += width) {
        float largest = -INFINITY;
#pragma omp simd reduction(max : largest)
        for (long i = first; i < first + width; i++) largest = x[i] > largest ? x[i] : largest;
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (long i = first; i < first + width; i++) {
            y[i] = x[i] - largest < UNDERFLOW ? 0 : AU_EXP(x[i] - largest);
            sum += y[i];
        }
#pragma omp simd
        for (long i = first; i < first + width; i++) y[i] /= sum;
    }
}

static void softmax_backward(au_device *device, long rows, long width, const float *y, const float *dy, float *dx,
                             bool add) {
#pragma omp parallel for if (rows * width > PARALLEL_THRESHOLD)
    for (long first = 0; first < rows * width; first += width) {
        float expected = dot(y + first, dy + first, width);
        if (!add) zero_floats(width, dx + first);
#pragma omp simd
        for (long i = first; i < first + width; i++) dx[i] += y[i] * (dy[i] - expected);
    }
}

static void standardise(au_device *device, long rows, long width, float epsilon, const float *x, float *y,
                        float *scales) {
#pragma omp parallel for if (rows * width > PARALLEL_THRESHOLD)
    for (long row = 0; row < rows; row++) {
        const float *from = x + row * width;
        float *to = y + row * width;
        float mean = mean_of(from, width);
#pragma omp simd
        for (long i = 0; i < width; i++) to[i] = from[i] - mean;
        float scale = 1 / sqrtf(dot(to, to, width) / (float)width + epsilon);
#pragma omp simd
        for (long i = 0; i < width; i++) to[i] *= scale;
        scales[row] = scale;
    }
}

static void standardise_backward(au_device *device, long rows, long width, const float *y, const float *scales,
                                 const float *dy, float *dx, bool add) {
#pragma omp parallel for if (rows * width > PARALLEL_THRESHOLD)
    for (long row = 0; row < rows; row++) {
        long first = row * width;
        float mean = mean_of(dy + first, width);
        float projection = dot(y + first, dy + first, width) / (float)width;
        float scale = scales[row];
        if (!add) zero_floats(width, dx + first);
#pragma omp simd
        for (long i = first; i < first + width; i++) dx[i] += scale * (dy[i] - mean - y[i] * projection);
    }
}

void FOR_SET(softmax)(au_kernels *table) {
    table->softmax = softmax;
    table->softmax_backward = softmax_backward;
    table->standardise = standardise;
    table->standardise_backward = standardise_backward;
}
