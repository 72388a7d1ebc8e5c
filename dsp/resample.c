/* Resampling in the frequency domain: a spectrum is cut or padded, and transformed back at the other length. */
#include "dsp/resample.h"

#include "dsp/fft.h"

#include <math.h>

/* The shortest length from `min_length` up that lasts a whole number of samples at both rates, to one part in 10⁵. */
static int common_length(int min_length, double ratio) {
    int length = min_length;
    while (fabs(length * ratio - round(length * ratio)) > 1e-5 * length * ratio) length++;
    return length;
}

au_status au_resample_responses(const float *source, long count, int source_samples, double ratio, int result_samples,
                                float *result) {
    AU_SCOPE(scope);
    au_fft from;
    au_fft to;
    /* Padding to twice the length keeps the ringing of the band's edge from wrapping round. */
    AU_TRY(au_fft_open(&scope, common_length(2 * source_samples, ratio), &from));
    AU_TRY(au_fft_open(&scope, AU_MAX((int)round(from.size * ratio), result_samples), &to));
    for (long i = 0; i < count; i++) {
        au_fft_of(&from, source + i * source_samples, source_samples);
        /* The old Nyquist bin stood for both signs of its frequency, so each gets half. */
        for (int k = 0; k < to.bins; k++)
            to.spectrum[k] = k < from.bins ? from.spectrum[k] * (2 * k == from.size ? 0.5 : 1) : 0;
        au_fft_inverse(&to);
        for (int n = 0; n < result_samples; n++) result[i * result_samples + n] = (float)to.time[n];
    }
    return AU_OK;
}
