/* The error of complex transfer functions, frequency by frequency. */
#ifndef AU_EVAL_COMPLEX_ERROR_H
#define AU_EVAL_COMPLEX_ERROR_H

#include "data/hrtf.h"

/* errors: [frequencies], 20 log10(sum |p - estimate| / sum |p|) over the receivers and the reference's directions
 * that are not in `excluded`. No error is given as lower than -200 dB. */
au_status au_complex_error(const au_hrtf *reference, const au_hrtf *estimate, au_directions excluded, double *errors,
                           int *directions);

#endif
