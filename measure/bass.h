/* The lowest frequencies, which short responses hold in very few bins. */
#ifndef AU_MEASURE_BASS_H
#define AU_MEASURE_BASS_H

#include "data/hrtf.h"

/* Replaces what lies below `hertz`. A head is no obstacle to long waves, so all directions tend to one level there. */
au_status au_extend_bass(const au_hrtf *hrtf, double hertz);

/* Between 0 Hz and the first bin, the level depends on the phases of the first few bins, which a minimum-phase response
 * need not share with the measurements. If that costs over 1 dB, this gives `predicted` the measurements' phases there.
 */
au_status au_match_bass(const au_hrtf *measured, const au_hrtf *predicted);

#endif
