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

/* Sends the library's warnings (is_warning 1) and notes (0), which the commands print, to a function; NULL for none. It
 * serves the whole process, and is called on the thread that does the work. */
void au_set_message_callback(void (*callback)(int is_warning, const char *text, void *context), void *context);

/* The same for the progress of long work, such as "training". It may be called on any of the work's threads. */
void au_set_progress_callback(void (*callback)(const char *task, long done, long total, void *context), void *context);

/* As --plugin: adds the models of a shared library that was built outside Auricle, so that au_load can open them.
 * If the file has been built again since an earlier call, its new models replace the old for all later calls. */
int au_load_plugin(const char *path);

typedef struct au_trained au_trained;

/* path: a run folder, a checkpoint or a .safetensors file; NULL for the shipped model, which upsamples any layout
 * of 3 to 500 directions. Like the command, that gives way to barycentric interpolation for fewer or more.
 * device: "cpu", "cuda", "cuda:N" or "auto"; NULL for "cpu". */
int au_load(const char *path, const char *device, au_trained **model);
void au_unload(au_trained *model);

/* The options of `auricle upsample --method`. */
typedef struct {
    const char *variant;   /* of sh: "plain", "regularised", "dual-band" or "corrected"; NULL for the last */
    int order;             /* of sh; negative to choose it from the directions */
    double regularisation; /* of sh; negative for the variant's own */
    const char *prior;     /* of kriging, which needs it: a folder of listeners to learn from */
} au_method_options;

/* A method that needs no model, in the form of one: "nearest", "barycentric", "sh" or "kriging". `options` may be NULL.
 */
int au_load_method(const char *method, const au_method_options *options, au_trained **model);

/* As --keep-all, if `keep` is not 0. Otherwise a measurement that contradicts the others is left out, with a warning.
 */
void au_keep_all(au_trained *model, int keep);

/* Does what `auricle upsample` does, to the same bits. `grid` is a layout's name, a SOFA file or a text file, or NULL
 * for cube1280. */
int au_upsample_file(au_trained *model, const char *input, const char *grid, const char *output);

/* Impulse responses in the caller's memory. */
typedef struct {
    int count;
    const double *directions; /* [count, 2]: azimuth, anticlockwise from the front, and elevation, in degrees */
    float *responses;         /* [count, 2, samples]: the left ear, then the right */
    double *delays;           /* [count, 2], in samples, on top of the responses' own; may be NULL */
} au_responses;

/* Fills the responses of `wanted`, and its delays if it has room for them. It fails if it needs that room and has none.
 * Unlike the command and au_arrays_upsample, it takes the known responses as they are. It does not gate an echo away
 * or take out uneven distances, so the result always has `samples` samples. */
int au_upsample_arrays(au_trained *model, double sample_rate, int samples, const au_responses *known,
                       const au_responses *wanted);

typedef struct au_stream au_stream;

/* The model must be a TCN on the CPU. The stream holds its own copy, so the model may then be unloaded. */
int au_stream_open(au_trained *model, au_stream **stream);

/* Convolves with a listener's responses, as `auricle render --sofa` does, at any rate from 4000 to 768000 Hz. The
 * command resamples a sound to a multiple of 48000 Hz and back. A stream works at its own rate, to keep its latency
 * low, so at other rates the two differ slightly, and by up to a sample in their delay. */
int au_stream_open_sofa(const char *path, int sample_rate, au_stream **stream);
void au_stream_close(au_stream *stream);

int au_stream_rate(const au_stream *stream);    /* Hz, of both input and output */
int au_stream_latency(const au_stream *stream); /* samples, besides the sound's travel time */

/* mono: [frames] -> stereo: [frames, 2]. Any number of frames; it neither allocates nor locks, and cannot fail.
 * A pose is x y z qx qy qz qw, in metres, with x forward, y to the RIGHT and z up. The stream takes the poses about
 * 120 times a second, and glides between them. A NULL listener is at the origin, facing along x. */
void au_stream_render(au_stream *stream, const float *mono, int frames, const float source[7], const float listener[7],
                      float *stereo);

#ifdef __cplusplus
}
#endif

#endif
