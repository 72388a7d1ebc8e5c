/* Minimum phase through the real cepstrum. A minimum-phase filter's cepstrum is causal, and its even part is the real
 * cepstrum c = IDFT(ln|H|). So ln H = DFT(w c), where w is 1 at time 0 and at half the length, 2 between, and 0 after.
 */
#include "dsp/minimum_phase.h"

#include "dsp/decibels.h"
#include "dsp/interpolate.h"

enum { OVERSAMPLING = 4 }; /* keeps the cepstrum from wrapping round */

void au_fold_cepstrum(const au_fft *fft) {
    au_fft_inverse(fft);
    for (int n = 1; n < fft->size; n++) fft->time[n] *= 2 * n < fft->size ? 2 : 2 * n == fft->size;
    au_fft_forward(fft);
}

au_status au_minimum_phase_plan_open(au_arena *arena, int samples, au_minimum_phase_plan *plan) {
    AU_TRY(au_fft_open(arena, samples, &plan->exact));
    return au_fft_open(arena, OVERSAMPLING * samples, &plan->fine);
}

/* Leaves ln H in plan->fine.spectrum. */
static void log_minimum_phase(const au_minimum_phase_plan *plan, const float *magnitude_db) {
    const au_fft *fine = &plan->fine;
    for (int k = 0; k < fine->bins; k++)
        fine->spectrum[k] =
            au_interpolate_linear(magnitude_db, plan->exact.bins, (double)k / OVERSAMPLING) * M_LN10 / 20;
    au_fold_cepstrum(fine);
}

void au_minimum_phase_response(const au_minimum_phase_plan *plan, const float *magnitude_db, double delay,
                               float *response) {
    const au_fft *exact = &plan->exact;
    const au_fft *fine = &plan->fine;
    log_minimum_phase(plan, magnitude_db);
    for (int k = 0; k < fine->bins; k++)
        fine->spectrum[k] = cexp(fine->spectrum[k] - 2 * M_PI * I * k * delay / fine->size);
    au_fft_inverse(fine);
    /* Cutting the tail off changes the magnitudes a little, so they are put back. */
    for (int n = 0; n < exact->size; n++) exact->time[n] = fine->time[n];
    au_fft_forward(exact);
    for (int k = 0; k < exact->bins; k++) {
        double found = cabs(exact->spectrum[k]);
        exact->spectrum[k] = (found > 0 ? exact->spectrum[k] / found : 1) * pow(10, magnitude_db[k] / 20);
    }
    au_fft_inverse(exact);
    for (int n = 0; n < exact->size; n++) response[n] = (float)exact->time[n];
}

double au_minimum_phase_delay(const au_minimum_phase_plan *plan, const float *response, float *magnitude_db) {
    enum { MAX_ADVANCE = 4 }; /* samples: a peak this near the end is a small negative delay */
    const au_fft *exact = &plan->exact;
    const au_fft *fine = &plan->fine;
    au_fft_of(exact, response, exact->size);
    for (int k = 0; k < exact->bins; k++) magnitude_db[k] = au_to_decibels(cabs(exact->spectrum[k]));
    log_minimum_phase(plan, magnitude_db);
    /* Their circular cross-correlation, interpolated by padding the spectrum. */
    for (int k = 0; k < exact->bins; k++) exact->spectrum[k] *= conj(cexp(fine->spectrum[(long)k * OVERSAMPLING]));
    for (int k = 0; k < fine->bins; k++) fine->spectrum[k] = k < exact->bins ? exact->spectrum[k] : 0;
    au_fft_inverse(fine);
    int peak = 0;
    for (int n = 0; n < fine->size; n++) peak = fabs(fine->time[n]) > fabs(fine->time[peak]) ? n : peak;
    double before = fine->time[(peak + fine->size - 1) % fine->size];
    double after = fine->time[(peak + 1) % fine->size];
    double delay = (peak + au_parabola_vertex(before, fine->time[peak], after)) / OVERSAMPLING;
    return delay > exact->size - MAX_ADVANCE ? delay - exact->size : delay;
}
