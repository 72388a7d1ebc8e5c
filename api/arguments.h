/* The jobs' inputs and results, between the public types, files and the library's own types. */
#ifndef AU_API_ARGUMENTS_H
#define AU_API_ARGUMENTS_H

#include "api/jobs.h"

struct au_trained {
    au_arena arena;
    au_upsampling how;
};

static inline au_status au_check_loaded(const au_trained *model) {
    return model ? AU_OK : au_misuse("the model is NULL; au_load(NULL, NULL, &model) gives the shipped one");
}

/* Begins a job that writes `output`, which may be neither the model's own file nor one that the job reads. */
au_status au_guard_job(au_arena *arena, const au_trained *model, const char *output);

/* `measured` is what lap100 chooses from. */
au_status au_directions_from_grid(au_arena *arena, const au_grid *grid, au_directions measured,
                                  au_directions *directions);

/* The options may be NULL, in both of these. */
au_status au_reading_from_options(const au_read_options *options, const au_recording_options *recording,
                                  au_reading *reading);
au_status au_finishing_from_options(au_arena *arena, const au_output_options *options, au_finishing *finishing);

/* A copy. `name` is the argument's, for messages. */
au_status au_hrtf_from_arrays(au_arena *arena, const au_hrtf_arrays *arrays, const char *name, au_hrtf *hrtf);

static inline bool au_has_listener(au_hrtf_source source) { return source.path || source.arrays; }

/* Reads or copies a listener, cleans it and checks it. The second also turns transfer functions into responses. */
au_status au_load_measurements(au_arena *arena, au_hrtf_source source, au_hrtf *hrtf);
au_status au_load_responses(au_arena *arena, au_hrtf_source source, au_hrtf *hrtf);

au_status au_check_sound_rate(int rate);

/* A listener's renderer works at `rate` Hz. A model has a rate of its own. */
au_status au_load_renderer(au_arena *arena, const au_renderer_source *source, int rate, au_renderer *renderer);

/* Writes a SOFA file and says so, unless `path` is NULL. */
au_status au_write_result(const char *path, const au_hrtf *hrtf);

/* The result takes over the arena, which holds `hrtf`. It skips cleaning if `source` did, which may be NULL. */
au_status au_hand_over(au_arena *arena, const au_hrtf *hrtf, const au_hrtf_arrays *source, au_hrtf_arrays *result);

/* The caller frees the text with free(). */
au_status au_hand_over_json(const cJSON *json, char **text);

#endif
