/* Transposing in registers. It stands apart because immintrin.h takes longer to parse than most kernels to compile. */
#ifndef AU_KERNELS_CPU_TRANSPOSE_H
#define AU_KERNELS_CPU_TRANSPOSE_H

#include "kernels/cpu/vector.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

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

#endif
