/* The shipped model's sharpening of peaks and notches. */
#include "models/anygrid/anygrid.h"
#include "tests/testing.h"

enum { BINS = 128, NOTCH = 31, RESONANCE = 80 }; /* the notch is at 6 kHz */

/* Sharpens a flat spectrum with a notch of 10 dB, under an equalisation with a resonance. -> the change at one bin */
static float change_at(int bin, double azimuth, float expected_lsd) {
    float equalisation[BINS] = {[RESONANCE] = 12};
    float before[2 * BINS] = {[NOTCH] = -10, [RESONANCE] = 12, [BINS + RESONANCE] = 12};
    float after[2 * BINS];
    for (int k = 0; k < 2 * BINS; k++) after[k] = before[k] += 3;
    au_prior prior = {.mean.features = {48000, BINS}};
    au_fitted_listener listener = {&prior, .valid_bins = BINS, .equalisation = equalisation};
    au_site site = {.location.direction = au_direction_at(azimuth, 0)};
    assert_ok(au_sharpen_cues(&listener, &site, 1, &expected_lsd, after));
    return after[bin] - before[bin];
}

/* The window gives the notch's own bin 5.6% of its weight, so 9.44 dB of it is detail. 6 kHz gets half the amount. */
TEST(a_notch_deepens_with_the_expected_error_up_to_a_limit) {
    double most = -0.45 / 2 * 9.44;
    assert_near(change_at(NOTCH, 0, 3), most, 0.02);
    assert_near(change_at(NOTCH, 180, 9), most, 0.02);
    assert_near(change_at(NOTCH, 0, 1.5f), most / 4, 0.02);
    assert_near(change_at(NOTCH, 45, 3), most / 4, 0.02);
}

TEST(nothing_changes_at_a_measurement_or_at_the_side) {
    assert_near(change_at(NOTCH, 0, 0), 0, 0);
    assert_near(change_at(NOTCH, 90, 3), 0, 1e-6);
}

TEST(the_level_and_the_equalisation_pass_through) {
    for (int k = BINS; k < 2 * BINS; k++) assert_near(change_at(k, 0, 3), 0, 1e-5);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_notch_deepens_with_the_expected_error_up_to_a_limit),
        cmocka_unit_test(nothing_changes_at_a_measurement_or_at_the_side),
        cmocka_unit_test(the_level_and_the_equalisation_pass_through),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
