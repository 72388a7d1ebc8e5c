/* Impulse responses as audio files, for convolvers. */
#ifndef AU_MEASURE_AUDIO_RESPONSES_H
#define AU_MEASURE_AUDIO_RESPONSES_H

#include "data/hrtf.h"

/* A file for each direction, named like az30_el-15.wav, in a folder that is new or empty. */
au_status au_write_stereo_folder(const char *path, const au_hrtf *hrtf);

/* One file, whose channel c is response picks[c]: 2 × its direction + its ear. Data.Delay goes into the samples. */
au_status au_write_multichannel(const char *path, const au_hrtf *hrtf, const int *picks, int channels);

#endif
