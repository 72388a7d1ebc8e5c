/* The seven loudspeakers of 7.1, in the files of HeSuVi and PipeWire. */
#ifndef AU_MEASURE_SURROUND_H
#define AU_MEASURE_SURROUND_H

#include "data/hrtf.h"

enum { AU_LOUDSPEAKERS = 7, AU_HESUVI_CHANNELS = 14 };

/* The response in each of HeSuVi's channels: 2 × the loudspeaker + the ear. */
extern const int au_hesuvi_responses[AU_HESUVI_CHANNELS];

/* Front left, side left, rear left, the centre, and then the same on the right. */
au_status au_loudspeaker_directions(au_arena *arena, au_directions *directions);

/* Both take responses in those directions, and first scale them so that no loudspeaker is amplified at any frequency.
 * `path` is a .wav file for HeSuVi. For PipeWire it is a .conf file, which gets a .wav file beside it, or a new folder.
 */
au_status au_write_hesuvi(const char *path, const au_hrtf *hrtf);
au_status au_write_pipewire(const char *path, const au_hrtf *hrtf);

#endif
