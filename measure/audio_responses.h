/* Impulse responses in audio files, as people keep their own measurements. */
#ifndef AU_MEASURE_AUDIO_RESPONSES_H
#define AU_MEASURE_AUDIO_RESPONSES_H

#include "data/hrtf.h"

/* One file with the left and the right channel of each direction in turn. */
au_status au_read_multichannel(au_arena *arena, const char *path, au_directions directions, au_hrtf *hrtf);

/* A stereo file for each direction: those of `directions` in the order of the names, or without any, those that the
 * names give. */
au_status au_read_stereo_folder(au_arena *arena, const char *path, au_directions directions, au_hrtf *hrtf);

/* A file for each direction, named as au_read_stereo_folder takes them, in a folder that is new or empty. */
au_status au_write_stereo_folder(const char *path, const au_hrtf *hrtf);

/* One file, whose channel c is response picks[c]: 2 × its direction + its ear. Data.Delay goes into the samples. */
au_status au_write_multichannel(const char *path, const au_hrtf *hrtf, const int *picks, int channels);

#endif
