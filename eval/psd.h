/* The perceptual spectral difference of Armstrong et al. (2018). */
#ifndef AU_EVAL_PSD_H
#define AU_EVAL_PSD_H

#include "base/arena.h"

typedef struct {
    const float *reference, *estimate; /* [rows, bins], dB */
    long rows;
    int bins;
    double first_hz, spacing_hz; /* of the bins */
    /* [rows], or NULL. With these the form is that of Tsui et al. (2020): a weighted mean, and no fitted gain. */
    const double *row_weights;
} au_spectra_pair;

/* In sones: the mean over the rows, at the gain on the estimate that makes it least. */
au_status au_perceptual_difference(au_spectra_pair pair, double *sones);

/* The level in dB SPL of ISO 226:2003's contour. */
double au_equal_loudness(double hertz, double phons);

#endif
