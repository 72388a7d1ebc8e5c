/* Uniform, normal and permuted draws from the counter-based streams of random.h. */
#include "base/random.h"

#include <math.h>

au_rng au_rng_for(uint64_t seed, const char *purpose, uint64_t number) {
    uint64_t key = au_random_bits(seed, 0);
    for (; *purpose; purpose++) key = au_random_bits(key, (unsigned char)*purpose);
    return (au_rng){.key = au_random_bits(key, number)};
}

uint64_t au_rng_bits(au_rng *rng) { return au_random_bits(rng->key, rng->counter++); }

double au_rng_uniform(au_rng *rng, double low, double high) {
    return low + (high - low) * (double)(au_rng_bits(rng) >> 11) * 0x1p-53;
}

int au_rng_below(au_rng *rng, int limit) { return (int)(au_rng_bits(rng) % (uint64_t)limit); }

double au_rng_normal(au_rng *rng) {
    float value = 0;
    au_rng_normals(rng, &value, 1, 1);
    return value;
}

/* Box-Muller: two uniform draws give two normal ones. */
void au_rng_normals(au_rng *rng, float *values, long count, float deviation) {
    uint64_t key = au_rng_bits(rng);
#pragma omp parallel for if (count > 100000)
    for (long i = 0; i < count; i += 2) {
        float radius = deviation * sqrtf(-2 * logf(1 - au_random_unit(key, (uint64_t)i)));
        float angle = 2 * (float)M_PI * au_random_unit(key, (uint64_t)i + 1);
        values[i] = radius * cosf(angle);
        if (i + 1 < count) values[i + 1] = radius * sinf(angle);
    }
}

void au_rng_permutation(au_rng *rng, int *order, int count) {
    for (int i = 0; i < count; i++) {
        int j = au_rng_below(rng, i + 1);
        order[i] = j == i ? i : order[j];
        order[j] = i;
    }
}
