/* One function for each job, from its input to its output. The commands call these, and so do the public functions of
 * include/, on which Python rests. Neither of those does more than check and translate its arguments.
 * Training is au_train, in train/run.h. */
#ifndef AU_API_JOBS_H
#define AU_API_JOBS_H

#include "eval/comparison_page.h"
#include "include/auricle_arrays.h"
#include "infer/samples.h"
#include "infer/stream.h"
#include "infer/upsample.h"
#include "measure/finishing.h"
#include "measure/kit.h"
#include "prior/suggest.h"

/* A listener's measurements, in a file or in the caller's memory. With neither there is no listener. */
typedef struct {
    const char *path;
    au_reading reading; /* of the file */

    const au_hrtf_arrays *arrays;
    const char *name; /* of the arrays, in messages; NULL for "the HRTF" */
    bool as_given;    /* the arrays are checked, but not cleaned */
} au_hrtf_source;

/* An output of NULL leaves the result in memory alone. */
au_status au_job_subsample(au_arena *arena, au_hrtf_source dense, const au_grid *layout, const char *output,
                           au_hrtf *sparse);

typedef struct {
    au_hrtf_source sparse;
    au_grid grid;
    au_finishing finishing;
    bool trim;          /* drop the responses' silence if the result would be too large for players */
    const char *output; /* a SOFA file, or NULL */
    const char *report; /* a web page, or NULL */
} au_upsample_job;

#define AU_DEFAULT_GRID "cube1280"

au_status au_job_upsample(au_arena *arena, au_upsampling *how, const au_upsample_job *job, au_hrtf *dense);

typedef struct {
    au_hrtf_source listener;
    au_finishing finishing;
    const char *form;   /* "sofa", "hesuvi", "pipewire" or "wav-folder"; NULL to go by the output's name */
    const char *output; /* may be NULL */
    const char *device; /* of the model that fills in HeSuVi's directions */
} au_convert_job;

au_status au_job_convert(au_arena *arena, const au_convert_job *job, au_hrtf *result);

/* Scores two listeners, two sounds, or two folders of either. For folders, `scores` gets the means, "standard_errors"
 * and "listeners", and `csv` gets a row for each listener. */
typedef struct {
    au_comparison comparison;
    const char *report; /* a web page, or NULL */
    au_string *csv;     /* may be NULL */
} au_evaluate_job;

enum { AU_MAX_REPETITIONS = 100000 }; /* of the Bayesian model */

bool au_compares_folders(const au_comparison *comparison);
au_status au_job_evaluate(au_arena *arena, const au_evaluate_job *job, cJSON *scores);

/* What renders a sound: a listener's responses, or else a model. */
typedef struct {
    au_hrtf_source listener;
    au_model *model;                 /* if it is loaded already */
    const char *model_path, *device; /* otherwise */
} au_renderer_source;

au_status au_job_render(const au_renderer_source *source, au_sound sound);

/* The same, with the sound, the poses and the result in files. */
typedef struct {
    const char *mono;
    const char *source; /* a pose file; NULL for an orbit */
    const char *output;
    const char *listener; /* a pose file; NULL for one at the origin, facing along x */
    int block;            /* samples */
    double gain_db;
} au_render_files;

enum { AU_DEFAULT_BLOCK = 512 }; /* samples */

au_status au_job_render_files(const au_renderer_source *source, au_render_files files);

typedef struct {
    const char *source, *device; /* a model, or a folder of recordings */
    const au_grid *grid;         /* NULL for the reference's directions, or cube320 */
    au_hrtf_source reference;    /* may be none */
    bool raw;
    double reach_degrees;
    const char *output; /* may be NULL */
} au_extract_job;

#define AU_DEFAULT_REACH_DEGREES 10.0
#define AU_MIN_REACH_DEGREES 0.1

au_status au_job_extract(au_arena *arena, const au_extract_job *job, au_hrtf *result);

/* `have` may be NULL. If it names measurements, they are read as `reading` says. angles: [count, 2], whole degrees. */
au_status au_job_suggest(au_arena *arena, au_upsampling *how, const au_grid *have, au_reading reading, int count,
                         double *angles);

au_status au_job_sample(const char *folder, int count, uint64_t seed);

/* Writes a kit with `count` directions, or with those of `layout`. With 0 and NULL it has the usual ones. */
au_status au_job_measure(const char *folder, int count, const au_grid *layout);

/* Describes measurements, a run or a model. `report` may be NULL. */
au_status au_job_inspect(au_arena *arena, const char *path, au_reading reading, const char *report, cJSON *json);

/* For the handler of a segmentation fault, as au_describe_crash. */
bool au_describe_model_crash(char *text, size_t size);

/* `example` may be NULL. */
au_status au_job_export(au_arena *arena, au_upsampling *how, const char *output, const char *example);

#endif
