/* The perceptual spectral difference of Armstrong et al. (2018). */
#ifndef AU_EVAL_PSD_H
#define AU_EVAL_PSD_H

#include "base/arena.h"

/* Both are [rows, bins] in dB, at first_hz, first_hz + spacing_hz... The result is in sones, at the estimate's best
 * gain. */
au_status au_perceptual_difference(const float *reference, const float *estimate, long rows, int bins, double first_hz,
                                   double spacing_hz, double *sones);

/* The level in dB SPL of ISO 226:2003's contour. */
double au_equal_loudness(double hertz, double phons);

#endif
