/* Audio files, through libsndfile, and changes of rate, through libsoxr. Samples are interleaved. */
#ifndef AU_DATA_AUDIO_H
#define AU_DATA_AUDIO_H

#include "base/files.h"

typedef struct {
    const char *path;
    long frames;
    int channels, rate;
    void *file;
} au_audio;

/* Refuses a file with no samples, or with other than `channels` channels (0 for any). The arena closes it. */
au_status au_audio_open(au_arena *arena, const char *path, int channels, au_audio *audio);

/* `count` frames from `first`; those outside the file are silent. Refuses samples that are not finite. */
au_status au_audio_read(const au_audio *audio, long first, long count, float *samples);

/* The same as one channel at another rate, with `first` counted at the file's own. */
au_status au_audio_read_mono(const au_audio *audio, long first, long count, double rate, float *samples);

typedef struct {
    au_output output;
    void *file;
    int descriptor, failure; /* errno of the first write that failed */
} au_audio_writer;

/* The name's ending picks the format. It holds floats where it can, and `clips` says if it cannot. */
au_status au_audio_create(au_arena *arena, const char *path, int rate, int channels, long frames,
                          au_audio_writer **writer, bool *clips);

/* A WAV file of 16 bits, which any player takes. */
au_status au_audio_create_pcm(au_arena *arena, const char *path, int rate, int channels, au_audio_writer **writer);

au_status au_audio_write(au_audio_writer *writer, const float *samples, long count);
au_status au_audio_commit(au_audio_writer *writer);

/* A stream's change of rate, which keeps its timing. Between equal rates it copies. */
au_status au_resampler_open(au_arena *arena, double from, double to, int channels, void **resampler);

/* Takes all `count` frames. `room` must be enough for them, and for 16384 that it may have held back. */
au_status au_resample(void *resampler, const float *in, long count, float *out, long room, long *made);

#endif
