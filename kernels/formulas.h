/* The per-element formulas of every backend. C and CUDA both compile this.
 * A backend may define AU_EXP and its kin first, to supply its own elementary functions. */
#ifndef AU_KERNELS_FORMULAS_H
#define AU_KERNELS_FORMULAS_H

#include "base/random.h"
#include "kernels/kernels.h"

#include <math.h>

#ifndef AU_EXP
#define AU_EXP expf
#define AU_LOG logf
#define AU_LOG1P log1pf
#define AU_TANH tanhf
#define AU_SIN sinf
#define AU_COS cosf
#define AU_ERF erff
#define AU_ANY_LOG logf /* AU_LOG need only take positive normal numbers */
#endif

#define AU_DB_PER_NEPER 8.685889638065037f /* 20 / ln 10 */
#define AU_NORMAL_PEAK 0.3989422804014327f /* 1 / sqrt(2π) */
#define AU_TWO_PI 6.283185307179586f
#define AU_SQRT_HALF 0.7071067811865476f

AU_FORMULA float au_leaky_value(float x, float slope) { return x > 0 ? x : slope * x; }
AU_FORMULA float au_leaky_slope(float x, float slope) { return x > 0 ? 1.0f : slope; }
AU_FORMULA float au_sign(float x) { return x > 0 ? 1.0f : x < 0 ? -1.0f : 0.0f; }
AU_FORMULA float au_logistic(float x) { return 1 / (1 + AU_EXP(-x)); }
/* `gradient` times the slope of SiLU at x, where s = logistic(x). */
AU_FORMULA float au_silu_backward(float gradient, float x, float s) { return gradient * s * (1 + x * (1 - s)); }
AU_FORMULA float au_normal_cdf(float x) { return 0.5f + 0.5f * AU_ERF(AU_SQRT_HALF * x); }

/* The comparisons are so written that a NaN comes through. */
AU_FORMULA float au_unary_value(au_unary_op op, float x, float p, float q) {
    switch (op) {
    case AU_AFFINE: return p * x + q;
    case AU_LEAKY_RELU: return au_leaky_value(x, p);
    case AU_TANH_OF: return AU_TANH(x);
    case AU_SIGMOID: return au_logistic(x);
    case AU_SOFTPLUS: return (x < 0 ? 0 : x) + AU_LOG1P(AU_EXP(-fabsf(x)));
    case AU_SILU: return x * au_logistic(x);
    case AU_SINE: return AU_SIN(p * x + q);
    case AU_EXPONENTIAL: return AU_EXP(p * x);
    case AU_DECIBELS: return AU_DB_PER_NEPER * AU_LOG(x < p ? p : x);
    case AU_ABS: return fabsf(x);
    case AU_SQUARE: return x * x;
    case AU_SQRT: return sqrtf(x + p);
    case AU_SMOOTH_L1: return fabsf(x) < 1 ? 0.5f * x * x : fabsf(x) - 0.5f;
    case AU_ARCSINE: return asinf(x > 1 ? 1 : x < -1 ? -1 : x);
    case AU_GELU: return x * au_normal_cdf(x);
    case AU_LOGARITHM: return AU_ANY_LOG(x);
    case AU_CLAMPED: return x < p ? p : x > q ? q : x;
    default: return NAN;
    }
}

AU_FORMULA float au_unary_slope(au_unary_op op, float x, float p, float q) {
    switch (op) {
    case AU_AFFINE: return p;
    case AU_LEAKY_RELU: return au_leaky_slope(x, p);
    case AU_TANH_OF: return 1 - AU_TANH(x) * AU_TANH(x);
    case AU_SIGMOID: return au_logistic(x) * (1 - au_logistic(x));
    case AU_SOFTPLUS: return au_logistic(x);
    case AU_SILU: return au_silu_backward(1, x, au_logistic(x));
    case AU_SINE: return p * AU_COS(p * x + q);
    case AU_EXPONENTIAL: return p * AU_EXP(p * x);
    case AU_DECIBELS: return x < p ? 0 : AU_DB_PER_NEPER / x;
    case AU_ABS: return au_sign(x);
    case AU_SQUARE: return 2 * x;
    case AU_SQRT: return x + p == 0 ? 0 : 0.5f / sqrtf(x + p);
    case AU_SMOOTH_L1: return fabsf(x) < 1 ? x : au_sign(x);
    case AU_ARCSINE: return fabsf(x) >= 1 ? 0 : 1 / sqrtf(1 - x * x);
    case AU_GELU: return au_normal_cdf(x) + x * AU_NORMAL_PEAK * AU_EXP(-0.5f * x * x);
    case AU_LOGARITHM: return 1 / x;
    case AU_CLAMPED: return x < p || x > q ? 0.0f : 1.0f;
    default: return NAN;
    }
}

AU_FORMULA float au_binary_value(au_binary_op op, float a, float b) {
    switch (op) {
    case AU_ADD: return a + b;
    case AU_SUBTRACT: return a - b;
    case AU_MULTIPLY: return a * b;
    case AU_DIVIDE: return a / b;
    case AU_GREATER: return a > b ? 1.0f : 0.0f;
    case AU_EQUAL: return a == b ? 1.0f : 0.0f;
    case AU_FIRST_IF: return b != 0 ? a : 0.0f;
    case AU_FIRST_UNLESS: return b == 0 ? a : 0.0f;
    default: return b;
    }
}

/* Where b's element for a's element `i` lies. */
AU_FORMULA long au_broadcast_offset(au_broadcast shape, long i) {
    long inner = i % shape.inner;
    long middle = i / shape.inner % shape.middle;
    long outer = i / shape.inner / shape.middle;
    return shape.along_middle ? middle : outer * shape.inner + inner;
}

AU_FORMULA long au_strided_count(au_strided view) {
    long count = 1;
    for (int axis = 0; axis < AU_STRIDED_AXES; axis++) count *= view.size[axis];
    return count;
}

/* Where element `i` of the view lies. */
AU_FORMULA long au_strided_offset(au_strided view, long i) {
    long offset = 0;
    for (int axis = AU_STRIDED_AXES - 1; axis >= 0; axis--) {
        offset += i % view.size[axis] * view.stride[axis];
        i /= view.size[axis];
    }
    return offset;
}

/* Where in x the element y[o, j, i] comes from; -1 if its index is out of range. */
AU_FORMULA long au_gather_offset(au_gather_shape s, const float *indices, long o, long j, long i) {
    float index = indices[s.shared ? j : (o * s.count + j) * s.inner + i];
    return index >= 0 && index < (float)s.middle ? (o * s.middle + (long)index) * s.inner + i : -1;
}

/* The position of the first largest of `count` values that lie `stride` apart. A NaN counts as the largest. */
AU_FORMULA long au_argmax_of(const float *x, long count, long stride) {
    long best = 0;
    for (long m = 1; m < count && !isnan(x[best * stride]); m++) {
        if (!(x[m * stride] <= x[best * stride])) best = m;
    }
    return best;
}

/* Whether a, at position i, comes before b, at position j: NaN first, then falling values, then rising positions. */
AU_FORMULA bool au_ranks_before(float a, long i, float b, long j) {
    if (isnan(a) || isnan(b)) return isnan(a) && (!isnan(b) || i < j);
    return a > b || (a == b && i < j);
}

/* Finds the indices of one column of the top k, which is number `column` of [outer, inner]. Each is the first of those
 * that rank after the one before it, so the kernel needs no memory of its own. */
AU_FORMULA void au_topk_column(au_gather_shape s, long column, const float *x, float *indices) {
    long o = column / s.inner;
    x += o * s.middle * s.inner + column % s.inner;
    indices += o * s.count * s.inner + column % s.inner;
    long last = -1;
    for (long j = 0; j < s.count; j++) {
        long best = -1;
        for (long m = 0; m < s.middle; m++) {
            if (last >= 0 && !au_ranks_before(x[last * s.inner], last, x[m * s.inner], m)) continue;
            if (best < 0 || au_ranks_before(x[m * s.inner], m, x[best * s.inner], best)) best = m;
        }
        indices[j * s.inner] = (float)best;
        last = best;
    }
}

/* Box and Muller (1958): sqrt(-2 ln u) cos(2π v), with u in (0, 1] and v in [0, 1). */
AU_FORMULA float au_normal_value(uint64_t key, long i) {
    float u = 1 - au_random_unit(key, 2 * (uint64_t)i);
    float v = au_random_unit(key, 2 * (uint64_t)i + 1);
    return sqrtf(-2 * AU_LOG(u)) * AU_COS(AU_TWO_PI * v);
}

/* Where in x sample n of a frame lies, counting frames through the batch; -1 outside the signal. */
AU_FORMULA long au_stft_sample(au_stft_shape s, long frame, int n) {
    long row = frame / s.frames;
    long time = frame % s.frames * s.hop - s.size / 2 + n;
    return time < 0 || time >= s.length ? -1 : (row / s.channels * s.length + time) * s.channels + row % s.channels;
}

AU_FORMULA float au_dropout_factor(uint64_t key, long i, float rate) {
    return au_random_unit(key, (uint64_t)i) < rate ? 0 : 1 / (1 - rate);
}

/* Turns one channel's sums of x and x² into its mean and inverse deviation, and moves the running statistics. */
AU_FORMULA void au_norm_channel(au_norm norm, int c, const double *sums, float *running, float *moments) {
    int channels = norm.channels;
    double mean = running[c];
    double variance = running[channels + c];
    if (sums) {
        mean = sums[c] / norm.population;
        variance = sums[channels + c] / norm.population - mean * mean;
        variance = variance < 0 ? 0 : variance;
        double unbiased = norm.population > 1 ? variance * norm.population / (norm.population - 1) : variance;
        running[c] += AU_NORM_MOMENTUM * ((float)mean - running[c]);
        running[channels + c] += AU_NORM_MOMENTUM * ((float)unbiased - running[channels + c]);
    }
    moments[c] = (float)mean;
    moments[channels + c] = (float)(1 / sqrt(variance + AU_NORM_EPSILON));
}

AU_FORMULA float au_norm_standard(au_norm norm, int c, float x) {
    return (x - norm.moments[c]) * norm.moments[norm.channels + c];
}

AU_FORMULA float au_norm_value(au_norm norm, int c, float x) {
    return au_leaky_value(au_norm_standard(norm, c, x) * norm.scale[c] + norm.shift[c], norm.slope);
}

/* The gradient before the activation. */
AU_FORMULA float au_norm_inner_gradient(au_norm norm, int c, float x, float dy) {
    return dy * au_leaky_slope(au_norm_standard(norm, c, x) * norm.scale[c] + norm.shift[c], norm.slope);
}

/* `mean_g` and `mean_gx` are the batch means of that gradient, and of its product with the standardised input. */
AU_FORMULA float au_norm_input_gradient(au_norm norm, int c, float x, float dy, float mean_g, float mean_gx) {
    float g = au_norm_inner_gradient(norm, c, x, dy);
    return norm.scale[c] * norm.moments[norm.channels + c] * (g - mean_g - au_norm_standard(norm, c, x) * mean_gx);
}

/* Adam (Kingma and Ba 2015) and AdamW (Loshchilov and Hutter 2019), as in PyTorch. At step t,
 *
 *     g = gradient + coupled_decay weight,     m = β1 m + (1 - β1) g,     v = β2 v + (1 - β2) g²
 *     weight = shrink weight - rate m / (sqrt(v) square_correction + ε)
 *
 * where rate = learning rate / (1 - β1^t), and square_correction = 1 / sqrt(1 - β2^t). */
AU_FORMULA void au_adam_element(au_adam_step step, float gradient, float *weight, float *mean, float *square) {
    float g = gradient + step.coupled_decay * *weight;
    float m = step.beta1 * *mean + (1 - step.beta1) * g;
    float v = step.beta2 * *square + (1 - step.beta2) * g * g;
    /* Moments that decay towards zero would turn denormal, and slow a CPU a hundredfold. */
    *mean = fabsf(m) < 1e-30f ? 0 : m;
    *square = v < 1e-36f ? 0 : v;
    *weight = *weight * step.shrink - step.rate * m / (sqrtf(v) * step.square_correction + step.epsilon);
}

/* What gradients are multiplied by, given the sum of their squares. */
AU_FORMULA float au_clip_factor(float limit, float sum_of_squares) {
    float factor = limit / (sqrtf(sum_of_squares) + 1e-6f);
    return factor > 1 ? 1 : factor;
}

#endif
