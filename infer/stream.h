/* Rendering in blocks of any size, and of whole sounds. */
#ifndef AU_INFER_STREAM_H
#define AU_INFER_STREAM_H

#include "data/hrtf.h"
#include "data/renderer.h"

typedef struct {
    au_renderer renderer;
    int latency; /* samples: the renderer's, and one pose's, which are collected first */
    int filled;
    float *mono, *stereo;
} au_block_stream;

au_status au_block_stream_open(au_arena *arena, au_renderer renderer, au_block_stream *stream);

/* mono: [count] -> stereo: [count, 2]. One pose's samples take the pose of the block that completes them. */
void au_block_stream_run(au_block_stream *stream, const float *mono, long count, const au_relative_pose *relative_pose,
                         float *stereo);

/* A sound on a path, wherever it comes from and goes. */
typedef struct {
    int rate; /* Hz */
    long frames;
    int block; /* samples that are handed to the renderer at a time */
    void *context;
    au_status (*read)(void *context, long first, long count, float *mono); /* silent past the end */
    au_status (*next_pose)(void *context, au_relative_pose *pose);
    au_status (*write)(void *context, long first, long count, float *stereo);
} au_sound;

/* The output has the input's rate and length, with the renderer's latency taken out. Memory does not grow with it. */
au_status au_render_sound(au_renderer renderer, au_sound sound);

/* The DSP renderer, at `rate` Hz. It takes a pose every rate / 120 samples, rounded down. */
au_status au_open_convolver(au_arena *arena, const au_hrtf *hrtf, int rate, au_renderer *renderer);

#endif
