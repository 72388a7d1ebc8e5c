/* Real Fourier transforms, through FFTW. Each thread needs its own. */
#ifndef AU_DSP_FFT_H
#define AU_DSP_FFT_H

#include "base/arena.h"

#include <complex.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    int size, bins;
    double *time;              /* [size] */
    double _Complex *spectrum; /* [bins] = size / 2 + 1 */
    void *forward, *inverse;
} au_fft;

au_status au_fft_open(au_arena *arena, int size, au_fft *fft);
void au_fft_forward(const au_fft *fft);

/* Cuts or zero-pads `count` samples to the size, and transforms them. */
void au_fft_of(const au_fft *fft, const float *samples, int count);

/* Scaled to undo the forward transform. Overwrites the spectrum. */
void au_fft_inverse(const au_fft *fft);

#ifdef __cplusplus
}
#endif

#endif
