/* libauricle's commands on listeners and sounds that are in memory. The rules of auricle.h hold here too. */
#ifndef AURICLE_ARRAYS_H
#define AURICLE_ARRAYS_H

#include "auricle.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { AU_ARRAY_ATTRIBUTES = 8 };

/* One listener's impulse responses. */
typedef struct {
    int count, samples;
    double sample_rate;       /* Hz */
    const double *directions; /* [count, 2]: azimuth, anticlockwise from the front, and elevation, in degrees */
    const float *responses;   /* [count, 2, samples]: the left ear, then the right */
    const double *delays;     /* [count, 2], in samples, on top of the responses' own; may be NULL */
    const double *distances;  /* [count], in metres; NULL for 1 */
    /* SOFA's License, History, Title, DatabaseName, ListenerShortName, Organization, AuthorContact and References. Any
     * may be NULL. */
    const char *attributes[AU_ARRAY_ATTRIBUTES];
    const float *expected_lsd; /* [count], in dB, from a model that predicts its own error; otherwise NULL */
    void *memory;              /* the library's, in a result; NULL in arrays of your own */
} au_hrtf_arrays;

/* Frees a result. After a failure there is none, and this does nothing. */
void au_arrays_free(au_hrtf_arrays *result);

/* Keeps every function from cleaning these arrays, or a result that is made of them, as --window 0 does. au_arrays_read
 * does this by itself if its options choose a window. */
void au_arrays_skip_cleaning(au_hrtf_arrays *arrays);

/* Directions: those of a layout's name, a SOFA file or a text file; or, if that is NULL, of an array. */
typedef struct {
    const char *layout;
    int count;
    const double *directions; /* [count, 2] */
} au_grid;

/* As the flags of the same names. */
typedef struct {
    const char *directions; /* may be NULL */
    double window_ms;       /* negative to find the first reflection */
    double radius;          /* 0 for a file with one distance */
    int swap_ears, mirror;
} au_read_options;

/* Reads a SOFA file, multichannel audio or a folder of stereo files, and cleans it if need be. `options` may be NULL.
 */
int au_arrays_read(const char *path, const au_read_options *options, au_hrtf_arrays *result);

/* The flags --names, --sweep and --balance. The texts may be NULL. */
typedef struct {
    const char *names, *sweep;
    int balance;
} au_recording_options;

/* The same with those too. `recording` may be NULL. */
int au_arrays_read_with(const char *path, const au_read_options *options, const au_recording_options *recording,
                        au_hrtf_arrays *result);

/* Does what `auricle measure` does. With a count of 0 and no layout, the kit has its usual 14 directions. */
int au_write_measuring_kit(const char *folder, int count, const au_grid *layout);

/* Writes a SOFA file of the arrays as they are. */
int au_arrays_write(const au_hrtf_arrays *hrtf, const char *path);

/* Checks the arrays, and writes them as `auricle convert --to FORM` does. `form` is "sofa", "hesuvi", "pipewire" or
 * "wav-folder".
 */
int au_arrays_write_as(const au_hrtf_arrays *hrtf, const char *form, const char *path);

/* Gives the fields of `auricle inspect --json`, for measurements, a run or a model. `options` may be NULL. The caller
 * frees the text with free(). */
int au_inspect_file(const char *path, const au_read_options *options, char **json);
int au_inspect_file_with(const char *path, const au_read_options *options, const au_recording_options *recording,
                         char **json);

/* Does what `auricle subsample` does. Like every function below that takes measurements, it first cleans them if they
 * need it: an echo is gated away, for instance. The result may then be shorter than the input. */
int au_arrays_subsample(const au_hrtf_arrays *dense, const au_grid *layout, au_hrtf_arrays *result);

/* The flags --rate, --length, --equalise diffuse-field and --headphones. A zero or NULL leaves that property as it is.
 */
typedef struct {
    double sample_rate;
    int length, diffuse_field;
    const char *headphones;
    int trim; /* drop the responses' silence if players could not load the result otherwise. The command always does */
    const char *sweep; /* of which the headphones' file is a recording */
} au_output_options;

/* Does what `auricle upsample` does. `grid` is NULL for cube1280, and `options` may be NULL. */
int au_arrays_upsample_with(au_trained *model, const au_hrtf_arrays *sparse, const au_grid *grid,
                            const au_output_options *options, au_hrtf_arrays *result);

/* The same with no options. It therefore never trims a result that is too large for players, as the command would. */
int au_arrays_upsample(au_trained *model, const au_hrtf_arrays *sparse, const au_grid *grid, au_hrtf_arrays *result);

/* Does what `auricle convert` does with those flags, and leaves the result in memory. */
int au_arrays_convert(const au_hrtf_arrays *hrtf, const au_output_options *options, au_hrtf_arrays *result);

/* The same with four of them. */
int au_arrays_finish(const au_hrtf_arrays *hrtf, double sample_rate, int length, int diffuse_field,
                     const char *headphones, au_hrtf_arrays *result);

/* The flags of `auricle eval`. */
typedef struct {
    const au_grid *excluded; /* may be NULL. A layout's name stands for the directions that subsampling would keep */
    int localisation, tsui;
    int bayesian_repetitions, seed; /* 0 repetitions leave that model out; the command's defaults are 50 and 1 */
} au_evaluate_options;

/* Gives the fields of `auricle eval --json`. Like the command, it scores both listeners without cleaning them.
 * `options` may be NULL. The caller frees the text with free(). */
int au_arrays_evaluate_with(const au_hrtf_arrays *reference, const au_hrtf_arrays *estimate,
                            const au_evaluate_options *options, char **json);

/* The same with two of the options. */
int au_arrays_evaluate(const au_hrtf_arrays *reference, const au_hrtf_arrays *estimate, const au_grid *excluded,
                       int localisation, char **json);

/* Does what `auricle suggest` does. `have` is NULL if nothing has been measured. directions: [count, 2], in degrees. */
int au_suggest_layout(au_trained *model, const au_grid *have, int count, double *directions);

/* Does what `auricle sample` does. The folder must be new or empty. The command's default seed is 1. */
int au_sample_listeners(const char *folder, int count, int seed);

/* The flags of `auricle extract`. A zero or NULL stands for the command's default. */
typedef struct {
    const au_grid *grid;
    const au_hrtf_arrays *reference;
    int raw;
    double reach_degrees;
} au_extract_options;

/* Does what `auricle extract` does. `source` is a trained TCN or a folder of recordings. `options` may be NULL. */
int au_arrays_extract(const char *source, const au_extract_options *options, au_hrtf_arrays *result);

/* Poses as au_stream_render takes them: 120 a second, or one for all the time. */
typedef struct {
    long count;
    const float *rows; /* [count, 7] */
} au_path;

/* As `auricle render`, with a TCN or else with a listener's responses. mono: [frames] -> stereo: [frames, 2].
 * `listener` may be NULL. */
int au_arrays_render(au_trained *model, const au_hrtf_arrays *hrtf, const float *mono, long frames, int sample_rate,
                     const au_path *source, const au_path *listener, float *stereo);

/* itds: [count], the seconds by which the left ear is later, with the delays. This is the estimator of `auricle eval`,
 * refined to a fraction of a sample. */
int au_arrays_itds(const au_hrtf_arrays *hrtf, double *itds);

/* What the SRGAN trains on, in dB, at `bins` frequencies up to half of `sample_rate`. Edge 16 is the whole cubed
 * sphere, and 1, 2, 4 and 8 are its inputs. magnitude_db: [5, edge, edge, 2, bins], directions: [5, edge, edge, 2]. */
int au_arrays_cubed_sphere(const au_hrtf_arrays *hrtf, double sample_rate, int bins, int edge, float *magnitude_db,
                           double *directions);

/* What the restorer trains on: the first-order interpolation from the paper's first or second octahedron (0 or 1), and
 * the measurements, after the gain that brings that octahedron to 0 dB. Both are [count, 2, bins]. */
int au_arrays_sh_pairs(const au_hrtf_arrays *hrtf, double sample_rate, int bins, int octahedron, float *interpolated_db,
                       float *measured_db);

#ifdef __cplusplus
}
#endif

#endif
