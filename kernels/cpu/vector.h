/* The vector type of the instruction set being compiled. Every file in this folder is built once for each set,
 * with AU_SET naming it and LANES giving its floats per vector. */
#ifndef AU_KERNELS_CPU_VECTOR_H
#define AU_KERNELS_CPU_VECTOR_H

#include "base/arena.h"

#include <stdint.h>
#include <string.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

#define PASTE_NAMES(a, b) au_cpu_##a##_##b
#define EXPAND_NAMES(a, b) PASTE_NAMES(a, b)
#define FOR_SET(name) EXPAND_NAMES(name, AU_SET)

#ifdef __OPTIMIZE__
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline /* with no constants folded, inlining would only slow the build */
#endif
#define UNROLLED _Pragma("GCC unroll 64")

typedef float vec __attribute__((vector_size(LANES * 4)));
typedef float loose_vec __attribute__((vector_size(LANES * 4), aligned(4), may_alias));

INLINE vec load(const float *p) { return *(const loose_vec *)p; }
INLINE void store(float *p, vec v) { *(loose_vec *)p = v; }
INLINE vec splat(float x) { return x - (vec){0}; }

/* Has the vector in a register at this point. The compiler would otherwise load it again for each use, or compute it
 * later. */
#if (defined(__AVX512F__) && LANES == 16) || (defined(__AVX2__) && LANES == 8)
#define KEEP_IN_REGISTER(v) __asm__ volatile("" : "+v"(v))
#else
#define KEEP_IN_REGISTER(v) (void)0
#endif

INLINE float sum_lanes(vec v) {
    float sum = 0;
    UNROLLED for (int i = 0; i < LANES; i++) sum += v[i];
    return sum;
}

/* Reads a block of LANES rows and 4 columns; columns[c] gets column c. */
INLINE void load_columns(const float *p, long stride, vec columns[4]) {
#if defined(__AVX512F__) && LANES == 16
    __m512 r[4];
    UNROLLED for (int j = 0; j < 4; j++) {
        r[j] = _mm512_castps128_ps512(_mm_loadu_ps(p + j * stride));
        r[j] = _mm512_insertf32x4(r[j], _mm_loadu_ps(p + (j + 4) * stride), 1);
        r[j] = _mm512_insertf32x4(r[j], _mm_loadu_ps(p + (j + 8) * stride), 2);
        r[j] = _mm512_insertf32x4(r[j], _mm_loadu_ps(p + (j + 12) * stride), 3);
    }
#define WIDE(name) _mm512_##name##_ps
#elif defined(__AVX2__) && LANES == 8
    __m256 r[4];
    UNROLLED for (int j = 0; j < 4; j++) r[j] = _mm256_loadu2_m128(p + (j + 4) * stride, p + j * stride);
#define WIDE(name) _mm256_##name##_ps
#endif
#ifdef WIDE
    vec low01 = WIDE(unpacklo)(r[0], r[1]);
    vec high01 = WIDE(unpackhi)(r[0], r[1]);
    vec low23 = WIDE(unpacklo)(r[2], r[3]);
    vec high23 = WIDE(unpackhi)(r[2], r[3]);
    columns[0] = WIDE(shuffle)(low01, low23, 0x44);
    columns[1] = WIDE(shuffle)(low01, low23, 0xee);
    columns[2] = WIDE(shuffle)(high01, high23, 0x44);
    columns[3] = WIDE(shuffle)(high01, high23, 0xee);
#else
    UNROLLED for (int c = 0; c < 4; c++) {
        vec column = {0};
        UNROLLED for (int j = 0; j < LANES; j++) column[j] = p[j * stride + c];
        columns[c] = column;
    }
#endif
}

/* y = x, or y += x. Inlined, since the runs are short. */
INLINE void copy_floats(long count, const float *x, float *y, bool add) {
    long i = 0;
    for (; i + LANES <= count; i += LANES) store(y + i, add ? load(y + i) + load(x + i) : load(x + i));
    for (; i < count; i++) y[i] = add ? y[i] + x[i] : x[i];
}

INLINE void zero_floats(long count, float *y) { memset(y, 0, (size_t)count * sizeof(float)); }

#endif
