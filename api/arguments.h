/* What the public functions are given, checked and in the library's own types. */
#ifndef AU_API_ARGUMENTS_H
#define AU_API_ARGUMENTS_H

#include "include/auricle_arrays.h"
#include "infer/upsample.h"

struct au_trained {
    au_arena arena;
    au_upsampling how;
};

/* Begins a job that writes `output`, which may be neither the model's own file nor one that the job reads. */
au_status au_guard_job(au_arena *arena, const au_trained *model, const char *output);

/* `name` is the argument's, for messages. angles: [count, 2], in degrees. */
au_status au_directions_from_angles(au_arena *arena, int count, const double *angles, const char *name,
                                    au_directions *directions);

/* `measured` is what lap100 chooses from. */
au_status au_directions_from_grid(au_arena *arena, const au_grid *grid, au_directions measured,
                                  au_directions *directions);

/* A copy. */
au_status au_hrtf_from_arrays(au_arena *arena, const au_hrtf_arrays *arrays, const char *name, au_hrtf *hrtf);

/* The same, cleaned and checked as a file of measurements is. */
au_status au_measurements_from_arrays(au_arena *arena, const au_hrtf_arrays *arrays, au_hrtf *hrtf);

#endif
