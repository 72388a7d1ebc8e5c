/* libauricle: upsample head-related transfer functions, and render binaural audio.
 *
 * Functions that can fail return 0 on success; au_last_error() then says what went wrong. Nothing is printed.
 * A model or a stream serves one thread at a time. Loading and file functions use HDF5 and netCDF, so call those from
 * one thread at a time in the whole process. */
#ifndef AURICLE_H
#define AURICLE_H

#include "auricle_version.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The message of this thread's latest failure. */
const char *au_last_error(void);

typedef struct au_trained au_trained;

/* path: a run folder, a checkpoint or a .safetensors file; NULL for the shipped model, which upsamples any layout.
 * device: "cpu", "cuda", "cuda:N" or "auto"; NULL for "cpu". */
int au_load(const char *path, const char *device, au_trained **model);
void au_unload(au_trained *model);

/* As `auricle upsample`. grid: a layout's name, a SOFA file or a text file; NULL for cube1280. */
int au_upsample_file(au_trained *model, const char *input, const char *grid, const char *output);

/* Impulse responses in the caller's memory. */
typedef struct {
    int count;
    const double *directions; /* [count, 2]: azimuth, anticlockwise from the front, and elevation, in degrees */
    float *responses;         /* [count, 2, samples]: the left ear, then the right */
    double *delays;           /* [count, 2], in samples, on top of the responses' own; may be NULL */
} au_responses;

/* Fills wanted's responses, and its delays if it has room for them. Fails if it needs those and has none. */
int au_upsample_arrays(au_trained *model, double sample_rate, int samples, const au_responses *known,
                       const au_responses *wanted);

typedef struct au_stream au_stream;

/* The model must be a TCN on the CPU. The stream holds its own copy, so the model may then be unloaded. */
int au_stream_open(au_trained *model, au_stream **stream);
void au_stream_close(au_stream *stream);

int au_stream_rate(const au_stream *stream);    /* Hz, of both input and output */
int au_stream_latency(const au_stream *stream); /* samples, besides the sound's travel time */

/* mono: [frames] -> stereo: [frames, 2]. Any number of frames; it neither allocates nor locks, and cannot fail.
 * A pose is x y z qx qy qz qw, in metres, with x forward, y to the RIGHT and z up. The stream takes the poses 120
 * times a second, and glides between them. A NULL listener is at the origin, facing along x. */
void au_stream_render(au_stream *stream, const float *mono, int frames, const float source[7], const float listener[7],
                      float *stereo);

#ifdef __cplusplus
}
#endif

#endif
