/* A small prior with random values, for tests that need no measured data. */
#ifndef AU_TESTS_PRIOR_SYNTHETIC_PRIOR_H
#define AU_TESTS_PRIOR_SYNTHETIC_PRIOR_H

#include "base/random.h"
#include "prior/prior.h"
#include "tests/testing.h"

static inline double complex complex_normal(au_rng *rng) {
    double real = au_rng_normal(rng);
    return real + I * au_rng_normal(rng);
}

static inline au_direction random_direction(au_rng *rng) {
    float xyz[3];
    au_rng_normals(rng, xyz, 3, 1);
    return au_direction_along(xyz[0], xyz[1], xyz[2]);
}

/* The mean is 0 dB everywhere, and there is no set-up. */
static inline au_prior empty_prior(au_arena *arena, int bins) {
    au_prior prior;
    assert_ok(au_prior_open(arena, (au_features){48000, bins}, 1, &prior));
    assert_ok(au_prior_read_setups(arena, &prior));
    return prior;
}

/* The minimum phase, in dB's unit, of log-magnitudes at bins 1 to `bins`, where 0 Hz repeats the first. By sums of
 * cosines and sines: the phase is -sum over n of (folded cepstrum)[n] sin(π n k / bins). */
static inline void dense_minimum_phase(const double *magnitude_db, int bins, double *phase) {
    for (int k = 0; k < bins; k++) phase[k] = 0;
    for (int n = 1; n < bins; n++) {
        double cepstrum = 0;
        for (int j = 0; j < 2 * bins; j++) {
            int bin = j <= bins ? j : 2 * bins - j;
            cepstrum += magnitude_db[AU_MAX(bin - 1, 0)] * cos(M_PI * n * j / bins) / (2 * bins);
        }
        for (int k = 0; k < bins; k++) phase[k] -= 2 * cepstrum * sin(M_PI * n * (k + 1) / bins);
    }
}

#endif
