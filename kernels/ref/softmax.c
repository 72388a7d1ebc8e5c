/* Reference kernels that normalise each row: softmax, and the standardisation inside a layer norm. kernels.h has their
 * formulas. */
#include "kernels/ref/ref.h"

static double dot(const float *a, const float *b, long count) {
    double sum = 0;
    for (long i = 0; i < count; i++) sum += (double)a[i] * b[i];
    return sum;
}

static double mean_of(const float *x, long count) {
    double sum = 0;
    for (long i = 0; i < count; i++) sum += x[i];
    return sum / (double)count;
}

static void softmax(au_device *device, long rows, long width, const float *x, float *y) {
    for (long row = 0; row < rows; row++, x += width, y += width) {
        double largest = x[au_argmax_of(x, width, 1)];
        double sum = 0;
        for (long i = 0; i < width; i++) sum += exp(x[i] - largest);
        for (long i = 0; i < width; i++) y[i] = (float)(exp(x[i] - largest) / sum);
    }
}

static void softmax_backward(au_device *device, long rows, long width, const float *y, const float *dy, float *dx,
                             bool add) {
    for (long first = 0; first < rows * width; first += width) {
        double expected = dot(y + first, dy + first, width);
        for (long i = first; i < first + width; i++) put(&dx[i], y[i] * (dy[i] - expected), add);
    }
}

static void standardise(au_device *device, long rows, long width, float epsilon, const float *x, float *y,
                        float *scales) {
    for (long row = 0; row < rows; row++, x += width, y += width) {
        double mean = mean_of(x, width);
        double variance = 0;
        for (long i = 0; i < width; i++) variance += (x[i] - mean) * (x[i] - mean) / (double)width;
        scales[row] = (float)(1 / sqrt(variance + epsilon));
        for (long i = 0; i < width; i++) y[i] = (float)((x[i] - mean) * scales[row]);
    }
}

static void standardise_backward(au_device *device, long rows, long width, const float *y, const float *scales,
                                 const float *dy, float *dx, bool add) {
    for (long row = 0; row < rows; row++, y += width, dy += width, dx += width) {
        double mean = mean_of(dy, width);
        double projection = dot(y, dy, width) / (double)width;
        for (long i = 0; i < width; i++) put(&dx[i], scales[row] * (dy[i] - mean - y[i] * projection), add);
    }
}

void au_ref_softmax(au_kernels *table) {
    table->softmax = softmax;
    table->softmax_backward = softmax_backward;
    table->standardise = standardise;
    table->standardise_backward = standardise_backward;
}
