/* Elementary functions without branches or calls, so that loops over them vectorise. They are good to a few
 * units in the last place, and pass NaN on. */
#ifndef AU_KERNELS_CPU_MATH_H
#define AU_KERNELS_CPU_MATH_H

#include "kernels/cpu/vector.h"

#include <float.h>
#include <math.h>

typedef union {
    float real;
    uint32_t bits;
} float_bits;

/* 1.5 × 2^23: adding it leaves the nearest whole number in the low bits. */
#define ROUNDER 12582912.0f
/* ln 2 in two parts, of which the first has few enough bits that n times it is exact (Cody and Waite). */
#define LN2_HIGH 0.693359375f
#define LN2_LOW (-2.12194440e-4f)

/* exp(x) = 2^n exp(r), with n = round(x / ln 2) and Taylor's series in r = x - n ln 2. x is held to float32's range. */
INLINE float vector_exp(float x) {
    x = x < -87 ? -87 : x;
    x = x > 88 ? 88 : x;
    float_bits shifted = {x * 1.44269504f + ROUNDER};
    float n = shifted.real - ROUNDER;
    float r = x - n * LN2_HIGH - n * LN2_LOW;
    float power = (float_bits){.bits = (shifted.bits + 127) << 23}.real;
    float series =
        1 / 2.0f + r * (1 / 6.0f + r * (1 / 24.0f + r * (1 / 120.0f + r * (1 / 720.0f + r * (1 / 5040.0f)))));
    return power + power * (r + r * r * series);
}

/* x P(x²) / Q(x²): the rational function of least relative error up to x² = 60, where tanh is within rounding of 1. */
#define TANH_NUMERATOR 1.396189742e-8f, 2.104363331e-5f, 3.521931085e-3f, 1.340320876e-1f, 1
#define TANH_DENOMINATOR 8.023820658e-7f, 3.328744358e-4f, 2.597719658e-2f, 4.673653334e-1f, 1
enum { TANH_TERMS = 5, TANH_LIMIT = 60 };

INLINE float vector_tanh(float x) {
    float z = x * x;
    float numerator = (float[]){TANH_NUMERATOR}[0];
    float denominator = (float[]){TANH_DENOMINATOR}[0];
    UNROLLED for (int k = 1; k < TANH_TERMS; k++) {
        numerator = numerator * z + (float[]){TANH_NUMERATOR}[k];
        denominator = denominator * z + (float[]){TANH_DENOMINATOR}[k];
    }
    return z > TANH_LIMIT ? copysignf(1, x) : x * numerator / denominator;
}

/* The same for up to 4 vectors in place. They go term by term together, which hides each term's latency. */
INLINE void tanh_of_vectors(int count, vec *x) {
    typedef int32_t int_vec __attribute__((vector_size(sizeof(vec))));
    vec z[4];
    vec numerator[4];
    vec denominator[4];
    UNROLLED for (int i = 0; i < count; i++) {
        z[i] = x[i] * x[i];
        numerator[i] = splat((float[]){TANH_NUMERATOR}[0]);
        denominator[i] = splat((float[]){TANH_DENOMINATOR}[0]);
    }
    UNROLLED for (int k = 1; k < TANH_TERMS; k++) {
        UNROLLED for (int i = 0; i < count; i++) {
            numerator[i] = numerator[i] * z[i] + (float[]){TANH_NUMERATOR}[k];
            denominator[i] = denominator[i] * z[i] + (float[]){TANH_DENOMINATOR}[k];
            KEEP_IN_REGISTER(numerator[i]);
            KEEP_IN_REGISTER(denominator[i]);
        }
    }
    UNROLLED for (int i = 0; i < count; i++) {
        int_vec saturated = z[i] > (float)TANH_LIMIT;
        int_vec one = ((int_vec)x[i] & INT32_MIN) | (int_vec)splat(1);
        x[i] = (vec)((saturated & one) | (~saturated & (int_vec)(x[i] * numerator[i] / denominator[i])));
    }
}

/* x = m 2^e, with m from sqrt(1/2) (the bits 0x3f3504f3) to sqrt(2), and log m = 2 atanh((m - 1) / (m + 1)) by its
 * series. For positive normal x. */
INLINE float vector_log(float x) {
    uint32_t bits = (float_bits){x}.bits;
    int32_t e = (int32_t)(bits - 0x3f3504f3U) >> 23;
    float m = (float_bits){.bits = bits - ((uint32_t)e << 23)}.real;
    float s = (m - 1) / (m + 1);
    float z = s * s;
    float series = 2 * s * (1 + z * (1 / 3.0f + z * (1 / 5.0f + z * (1 / 7.0f + z * (1 / 9.0f)))));
    return (float)e * LN2_HIGH + (series + (float)e * LN2_LOW) + x * 0;
}

/* The second term restores what rounding 1 + x lost. */
INLINE float vector_log1p(float x) {
    float sum = 1 + x;
    return vector_log(sum) + (x - (sum - 1)) / sum;
}

/* sin(x + half_turns π), for half_turns 0 or 1/2. It is ±sin(r) by Taylor's series, where r = x - n π, with π in two
 * parts, and the sign is the parity of n. */
INLINE float shifted_sine(float x, float half_turns) {
    float_bits shifted = {x * 0.318309886f + half_turns + ROUNDER};
    float n = shifted.real - ROUNDER - half_turns;
    float r = x - n * 3.140625f - n * 9.67653589793e-4f;
    float z = r * r;
    float series =
        r + r * z * (-1 / 6.0f + z * (1 / 120.0f + z * (-1 / 5040.0f + z * (1 / 362880.0f + z * (-1 / 39916800.0f)))));
    return (float_bits){.bits = (float_bits){series}.bits ^ (shifted.bits << 31)}.real;
}

/* For any x. A denormal is first scaled by 2^24. */
INLINE float vector_any_log(float x) {
    bool tiny = x < FLT_MIN;
    float value = vector_log(tiny ? x * 16777216.0f : x) - (tiny ? 24 * (float)M_LN2 : 0);
    value = x > FLT_MAX ? x : value;
    value = x == 0 ? -INFINITY : value;
    return x < 0 ? NAN : value;
}

/* Formula 7.1.26 of Abramowitz and Stegun, which is within 1.5e-7. */
INLINE float vector_erf(float x) {
    float t = 1 / (1 + 0.3275911f * fabsf(x));
    float series =
        t * (0.254829592f + t * (-0.284496736f + t * (1.421413741f + t * (-1.453152027f + t * 1.061405429f))));
    return copysignf(1 - series * vector_exp(-x * x), x);
}

#define AU_ERF vector_erf
#define AU_ANY_LOG vector_any_log
#define AU_EXP vector_exp
#define AU_LOG vector_log
#define AU_LOG1P vector_log1p
#define AU_TANH vector_tanh
#define AU_SIN(x) shifted_sine(x, 0)
#define AU_COS(x) shifted_sine(x, 0.5f)

#endif
