/* The SRGAN's features: magnitude spectra of onset-aligned responses, on the cubed sphere. */
#ifndef AU_DATA_CUBE_FEATURES_H
#define AU_DATA_CUBE_FEATURES_H

#include "data/features.h"
#include "data/hrtf.h"

/* magnitude_db: [cells, 2, bins], dB. A cell within `snap` radians of a measurement takes that alone; `outside` counts
 * the cells beyond the measured region, which take the nearest too. Bins above the file's band repeat the last within
 * it.
 */
au_status au_cube_features(const au_hrtf *hrtf, au_features features, au_directions cells, double snap,
                           float *magnitude_db, int *outside);

/* Copies a full cube of log-magnitudes. `mirror` swaps left and right; `scale` multiplies every frequency. */
void au_cube_augment(const float *magnitude_db, int bins, bool mirror, double scale, float *out);

#endif
