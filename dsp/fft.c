/* Real Fourier transforms through FFTW: spectrum[k] = sum over n of time[n] exp(-2πi k n / size). */
#include "dsp/fft.h"

#include <fftw3.h>

static void destroy_plan(void *plan) {
#pragma omp critical(au_fftw)
    fftw_destroy_plan(plan);
}

au_status au_fft_open(au_arena *arena, int size, au_fft *fft) {
    *fft = (au_fft){.size = size, .bins = size / 2 + 1};
    AU_ALLOC(arena, fft->time, size);
    AU_ALLOC(arena, fft->spectrum, fft->bins);
    /* The planner is not thread-safe. Estimated plans, unlike measured ones, give the same bits on every run. */
#pragma omp critical(au_fftw)
    {
        fft->forward = fftw_plan_dft_r2c_1d(size, fft->time, fft->spectrum, FFTW_ESTIMATE);
        fft->inverse = fftw_plan_dft_c2r_1d(size, fft->spectrum, fft->time, FFTW_ESTIMATE);
    }
    if (!fft->forward || !fft->inverse) return au_fail("FFTW cannot plan a transform of %d points", size);
    AU_TRY(au_defer(arena, destroy_plan, fft->forward));
    return au_defer(arena, destroy_plan, fft->inverse);
}

void au_fft_forward(const au_fft *fft) { fftw_execute(fft->forward); }

void au_fft_of(const au_fft *fft, const float *samples, int count) {
    for (int n = 0; n < fft->size; n++) fft->time[n] = n < count ? samples[n] : 0;
    au_fft_forward(fft);
}

void au_fft_inverse(const au_fft *fft) {
    fftw_execute(fft->inverse);
    for (int n = 0; n < fft->size; n++) fft->time[n] /= fft->size;
}
