/* Impulse responses from audio files, as people keep their own measurements. */
#ifndef AU_MEASURE_READ_AUDIO_H
#define AU_MEASURE_READ_AUDIO_H

#include "data/hrtf.h"
#include "measure/audio_folder.h"

/* What deconvolving has found. */
typedef struct {
    double *snr_db;   /* [directions]; NULL if the files held responses already */
    double clock_ppm; /* as au_deconvolve gives it */
} au_sweep_findings;

/* `path` is a folder with a stereo file or two mono files for each direction; or one file with a pair of channels for
 * each of the listed directions; or one of HeSuVi's. With a sweep, the files are recordings of it, and one stereo file
 * may hold all the directions in turn. */
au_status au_read_audio_responses(au_arena *arena, const char *path, au_folder_options options, au_hrtf *hrtf,
                                  au_sweep_findings *findings);

/* Stereo responses, or a recording of `sweep`, which may be NULL. */
au_status au_read_audio_headphones(au_arena *arena, const char *path, const char *sweep, au_hrtf *hrtf);

#endif
