/* Counter-based random numbers (SplitMix64): draw i of a stream depends on its key and on i alone, so that a
 * resumed run, another thread count and another device all see the same numbers. C and CUDA both compile this. */
#ifndef AU_BASE_RANDOM_H
#define AU_BASE_RANDOM_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifdef __CUDACC__
#define AU_FORMULA static __host__ __device__ __forceinline__
#else
#define AU_FORMULA static inline __attribute__((always_inline))
#endif

AU_FORMULA uint64_t au_random_bits(uint64_t key, uint64_t counter) {
    uint64_t z = key + (counter + 1) * 0x9e3779b97f4a7c15ULL;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
    return z ^ (z >> 31);
}

/* The key whose draws begin `count` later. */
AU_FORMULA uint64_t au_random_skip(uint64_t key, uint64_t count) { return key + count * 0x9e3779b97f4a7c15ULL; }

/* In [0, 1). */
AU_FORMULA float au_random_unit(uint64_t key, uint64_t counter) {
    return (float)(int32_t)(au_random_bits(key, counter) >> 40) * (1.0f / 16777216.0f);
}

typedef struct {
    uint64_t key, counter;
} au_rng;

/* The stream of one purpose (such as "shuffle") and one number (such as the epoch). */
au_rng au_rng_for(uint64_t seed, const char *purpose, uint64_t number);
uint64_t au_rng_bits(au_rng *rng);
double au_rng_uniform(au_rng *rng, double low, double high);
int au_rng_below(au_rng *rng, int limit);
double au_rng_normal(au_rng *rng);
void au_rng_normals(au_rng *rng, float *values, long count, float deviation);

/* Fills `order` with 0 to count - 1, shuffled. */
void au_rng_permutation(au_rng *rng, int *order, int count);

#ifdef __cplusplus
}
#endif

#endif
