/* The vector type of the instruction set being compiled. Every file in this folder is built once for each set,
 * with AU_SET naming it and LANES giving its floats per vector. */
#ifndef AU_KERNELS_CPU_VECTOR_H
#define AU_KERNELS_CPU_VECTOR_H

#include "base/arena.h"

#include <stdint.h>
#include <string.h>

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

/* y = x, or y += x. Inlined, since the runs are short. */
INLINE void copy_floats(long count, const float *x, float *y, bool add) {
    long i = 0;
    for (; i + LANES <= count; i += LANES) store(y + i, add ? load(y + i) + load(x + i) : load(x + i));
    for (; i < count; i++) y[i] = add ? y[i] + x[i] : x[i];
}

INLINE void zero_floats(long count, float *y) { memset(y, 0, (size_t)count * sizeof(float)); }

#endif
