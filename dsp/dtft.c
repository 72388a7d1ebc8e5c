/* By Horner's rule. */
#include "dsp/dtft.h"

#include <math.h>

double complex au_dtft(const float *x, long count, double frequency, double rate) {
    double complex turn = cexp(-2 * M_PI * I * frequency / rate);
    double complex sum = 0;
    for (long n = count - 1; n >= 0; n--) sum = sum * turn + x[n];
    return sum;
}
