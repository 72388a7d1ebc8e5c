/* The discrete-time Fourier transform, at one frequency. */
#ifndef AU_DSP_DTFT_H
#define AU_DSP_DTFT_H

#include <complex.h>

/* The sum of x[n] exp(-2πi n frequency / rate). Both have one unit: Hz, or bins and the transform's size. */
double complex au_dtft(const float *x, long count, double frequency, double rate);

#endif
