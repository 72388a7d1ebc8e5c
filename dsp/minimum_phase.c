#include "dsp/minimum_phase.h"

#include "dsp/decibels.h"
#include "dsp/interpolate.h"

enum { OVERSAMPLING = 4 };

au_status au_minimum_phase_plan_open(au_arena *arena, int samples, au_minimum_phase_plan *s) {
    AU_TRY(au_fft_open(arena, samples, &s->exact));
    return au_fft_open(arena, OVERSAMPLING * samples, &s->fine);
}

/* Leaves the logarithm of the minimum-phase spectrum in `fine`, by folding the real cepstrum onto positive times.
 * The finer grid keeps the cepstrum from wrapping round. */
static void log_minimum_phase(const au_minimum_phase_plan *s, const float *magnitude_db) {
    const au_fft *fine = &s->fine;
    for (int k = 0; k < fine->bins; k++)
        fine->spectrum[k] = au_interpolate_linear(magnitude_db, s->exact.bins, (double)k / OVERSAMPLING) * M_LN10 / 20;
    au_fft_inverse(fine);
    for (int n = 1; n < fine->size; n++) fine->time[n] *= 2 * n < fine->size ? 2 : 2 * n == fine->size;
    au_fft_forward(fine);
}

void au_minimum_phase_response(const au_minimum_phase_plan *s, const float *magnitude_db, double delay, float *response) {
    const au_fft *exact = &s->exact, *fine = &s->fine;
    log_minimum_phase(s, magnitude_db);
    for (int k = 0; k < fine->bins; k++)
        fine->spectrum[k] = cexp(fine->spectrum[k] - 2 * M_PI * I * k * delay / fine->size);
    au_fft_inverse(fine);
    /* Cutting the tail off changes the levels a little, so they are put back. */
    for (int n = 0; n < exact->size; n++) exact->time[n] = fine->time[n];
    au_fft_forward(exact);
    for (int k = 0; k < exact->bins; k++) {
        double found = cabs(exact->spectrum[k]);
        exact->spectrum[k] = (found > 0 ? exact->spectrum[k] / found : 1) * pow(10, magnitude_db[k] / 20);
    }
    au_fft_inverse(exact);
    for (int n = 0; n < exact->size; n++) response[n] = (float)exact->time[n];
}

double au_minimum_phase_delay(const au_minimum_phase_plan *s, const float *response, float *magnitude_db) {
    const au_fft *exact = &s->exact, *fine = &s->fine;
    au_fft_of(exact, response, exact->size);
    for (int k = 0; k < exact->bins; k++) magnitude_db[k] = au_to_decibels(cabs(exact->spectrum[k]));
    log_minimum_phase(s, magnitude_db);
    /* Their circular cross-correlation, interpolated by padding the spectrum. */
    for (int k = 0; k < exact->bins; k++) exact->spectrum[k] *= conj(cexp(fine->spectrum[(long)k * OVERSAMPLING]));
    for (int k = 0; k < fine->bins; k++) fine->spectrum[k] = k < exact->bins ? exact->spectrum[k] : 0;
    au_fft_inverse(fine);
    int peak = 0;
    for (int n = 0; n < fine->size; n++) peak = fabs(fine->time[n]) > fabs(fine->time[peak]) ? n : peak;
    double before = fine->time[(peak + fine->size - 1) % fine->size], after = fine->time[(peak + 1) % fine->size];
    double curvature = before - 2 * fine->time[peak] + after;
    double delay = (peak + (curvature != 0 ? (before - after) / (2 * curvature) : 0)) / OVERSAMPLING;
    return delay > exact->size - 4 ? delay - exact->size : delay;
}
