/* The short-time Fourier transform and its adjoint, through FFTW. With a periodic Hann window, and zeros outside x,
 *
 *     y[frame, k] = sum over n < size of window[n] x[frame hop - size / 2 + n] exp(-2πi k n / size) */
#include "kernels/cpu/cpu.h"

#include <fftw3.h>
#include <stdio.h>

/* By the logarithm of the size. They last as long as the process. */
typedef struct {
    fftwf_plan forward, inverse;
    float *window;
} transform;

static const transform *transform_of(au_device *device, int size, float *memory) {
    static transform known[32];
    transform *t = &known[__builtin_ctz((unsigned)size)];
    /* The planner is not thread-safe. Estimated plans, unlike measured ones, give the same bits on every run. */
#pragma omp critical(au_fftw)
    if (!t->window && (t->window = fftwf_alloc_real((size_t)size))) {
        for (int n = 0; n < size; n++) t->window[n] = (float)(0.5 - 0.5 * cos(2 * M_PI * n / size));
        t->forward = fftwf_plan_dft_r2c_1d(size, memory, (fftwf_complex *)(memory + size), FFTW_ESTIMATE);
        t->inverse = fftwf_plan_dft_c2r_1d(size, (fftwf_complex *)(memory + size), memory, FFTW_ESTIMATE);
    }
    if (t->forward && t->inverse) return t;
    snprintf(device->error, sizeof device->error, "FFTW cannot plan a transform of %d points", size);
    return NULL;
}

/* Each thread has a frame and its spectrum. The adjoint keeps every frame, and then overlaps them in a fixed order. */
static void run(au_device *device, const au_stft_shape *s, const float *x, float *y, float *dx, bool add) {
    long size = s->size;
    long bins = size / 2 + 1;
    long own = 2 * size + 32;
    long shared = own * omp_get_max_threads();
    float *scratch = au_host_scratch(device, (size_t)(shared + (dx ? AU_STFT_FRAMES(*s) * size : 0)));
    const transform *t = scratch ? transform_of(device, s->size, scratch) : NULL;
    if (!t) return;
#pragma omp parallel
    {
        float *time = scratch + own * omp_get_thread_num();
        float *spectrum = time + size;
#pragma omp for
        for (long frame = 0; frame < AU_STFT_FRAMES(*s); frame++) {
            float *parts = y + 2 * frame * bins;
            if (!x) {
                /* The inverse transform counts each inner bin twice. */
                for (long k = 0; k < bins; k++) {
                    spectrum[2 * k] = parts[k] / 2;
                    spectrum[2 * k + 1] = parts[bins + k] / 2;
                }
                spectrum[0] *= 2;
                spectrum[size] *= 2;
                fftwf_execute_dft_c2r(t->inverse, (fftwf_complex *)spectrum, time);
#pragma omp simd
                for (long n = 0; n < size; n++) scratch[shared + frame * size + n] = time[n] * t->window[n];
                continue;
            }
            long start = frame % s->frames * s->hop - size / 2;
            long first = AU_MAX(-start, 0);
            long end = AU_MIN(size, s->length - start);
            const float *from =
                x + frame / s->frames / s->channels * s->length * s->channels + frame / s->frames % s->channels;
            zero_floats(size, time);
            for (long n = first; n < end; n++) time[n] = from[(start + n) * s->channels] * t->window[n];
            fftwf_execute_dft_r2c(t->forward, time, (fftwf_complex *)spectrum);
#pragma omp simd
            for (long k = 0; k < bins; k++) {
                parts[k] = spectrum[2 * k];
                parts[bins + k] = spectrum[2 * k + 1];
            }
        }
#pragma omp for
        for (long item = 0; item < (dx ? s->batch : 0); item++) {
            float *to = dx + item * s->length * s->channels;
            if (!add) zero_floats((long)s->length * s->channels, to);
            for (long frame = 0; frame < (long)s->channels * s->frames; frame++) {
                long start = frame % s->frames * s->hop - size / 2;
                long end = AU_MIN(size, s->length - start);
                long channel = frame / s->frames;
                const float *from = scratch + shared + (item * s->channels * s->frames + frame) * size;
                for (long n = AU_MAX(-start, 0); n < end; n++) to[(start + n) * s->channels + channel] += from[n];
            }
        }
    }
}

static void stft(au_device *device, const au_stft_shape *s, const float *x, float *y) {
    run(device, s, x, y, NULL, false);
}

static void stft_backward(au_device *device, const au_stft_shape *s, const float *dy, float *dx, bool add) {
    run(device, s, NULL, (float *)dy, dx, add);
}

void FOR_SET(stft)(au_kernels *table) {
    table->stft = stft;
    table->stft_backward = stft_backward;
}
