/* Impulse responses at another sample rate. */
#ifndef AU_DSP_RESAMPLE_H
#define AU_DSP_RESAMPLE_H

#include "base/error.h"

/* Keeps each response's transfer function up to the lower of the two Nyquist frequencies. ratio: the new rate over the
 * old. source: [count, source_samples] -> result: [count, result_samples] */
au_status au_resample_responses(const float *source, long count, int source_samples, double ratio, int result_samples,
                                float *result);

#endif
