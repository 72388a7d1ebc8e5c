/* The bass extension against its equation, with a dense Fourier transform in double precision. */
#include "base/random.h"
#include "data/spectra.h"
#include "measure/bass.h"
#include "tests/testing.h"

#include <complex.h>

enum { SAMPLES = 256, RATE = 48000, DIRECTIONS = 3, ROWS = 2 * DIRECTIONS, TRUSTED = 4 }; /* bin 4 is 750 Hz */

static double complex bin_of(const float *x, int k) {
    double complex sum = 0;
    for (int n = 0; n < SAMPLES; n++) sum += x[n] * cexp(-2 * M_PI * I * k * n / SAMPLES);
    return sum;
}

/* Each response is a click of its own level and delay, with noise, and with a rumble in the bins that are replaced. */
static void draw_responses(au_arena *arena, float polarity, au_hrtf *hrtf) {
    static au_direction at[DIRECTIONS] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
    au_rng rng = au_rng_for(1, "bass", 0);
    au_hrtf form = {.distances = &(double){1}, .receivers = 2, .samples = SAMPLES, .rate = RATE};
    assert_ok(au_hrtf_like(arena, &form, (au_directions){at, DIRECTIONS}, hrtf));
    for (int row = 0; row < ROWS; row++) {
        float *x = au_response(hrtf, row / 2, row % 2);
        au_rng_normals(&rng, x, SAMPLES, 1e-3f);
        x[30 + 5 * row] += polarity * (0.5f + 0.2f * (float)row);
        x[31 + 5 * row] += polarity * 0.2f;
        for (int n = 0; n < SAMPLES; n++) x[n] += (float)(0.002 * (1 + cos(4 * M_PI * n / SAMPLES + row)));
        hrtf->delays[row] = 10 * row; /* Data.Delay is no part of the samples, so it must change nothing */
    }
}

static void compare(float polarity) {
    AU_SCOPE(scope);
    au_hrtf before;
    au_hrtf after;
    au_spectra spectra;
    draw_responses(&scope, polarity, &before);
    draw_responses(&scope, polarity, &after);
    assert_ok(au_spectra_of(&scope, &before, &spectra));
    assert_ok(au_extend_bass(&after, 700));
    double mean_log_level = 0;
    for (long row = 0; row < ROWS; row++)
        mean_log_level += log(cabs(bin_of(before.responses + row * SAMPLES, TRUSTED))) / ROWS;
    for (long row = 0; row < ROWS; row++) {
        const float *x = before.responses + row * SAMPLES;
        double delay = spectra.delays[row] - before.delays[row];
        assert_near(delay, 30 + 5 * row, 0.5);
        double complex turn_per_bin = -2 * M_PI * I * delay / SAMPLES;
        double complex trusted = clog(polarity * bin_of(x, TRUSTED) * cexp(-TRUSTED * turn_per_bin));
        for (int k = 0; k <= SAMPLES / 2; k++) {
            double complex logarithm = mean_log_level + (trusted - mean_log_level) * k / TRUSTED + k * turn_per_bin;
            double complex expected = k < TRUSTED ? polarity * cexp(logarithm) : bin_of(x, k);
            assert_near(cabs(bin_of(after.responses + row * SAMPLES, k) - expected), 0, 1e-4);
        }
        assert_true(cabs(bin_of(after.responses + row * SAMPLES, 2) - bin_of(x, 2)) > 0.02);
    }
}

TEST(the_bass_goes_evenly_to_one_level_and_the_rest_stays) { compare(1); }
TEST(the_bass_keeps_an_inverted_polarity) { compare(-1); }

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_bass_goes_evenly_to_one_level_and_the_rest_stays),
        cmocka_unit_test(the_bass_keeps_an_inverted_polarity),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
