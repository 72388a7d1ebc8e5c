/* The job of `auricle subsample`. */
#include "api/arguments.h"
#include "data/layout.h"

au_status au_job_subsample(au_arena *arena, au_hrtf_source source, const au_grid *layout, const char *output,
                           au_hrtf *sparse) {
    au_hrtf dense;
    au_directions wanted;
    AU_TRY(au_load_measurements(arena, source, &dense));
    AU_TRY(au_directions_from_grid(arena, layout, dense.directions, &wanted));
    AU_TRY(au_subsample(arena, &dense, wanted, sparse));
    const char *step = au_format(arena, "kept %d of %d directions", sparse->directions.count, dense.directions.count);
    AU_TRY(au_hrtf_record(arena, sparse, step));
    return au_write_result(output, sparse);
}

int au_arrays_subsample(const au_hrtf_arrays *dense, const au_grid *layout, au_hrtf_arrays *result) {
    AU_SCOPE(scope);
    au_hrtf sparse;
    *result = (au_hrtf_arrays){0};
    AU_TRY(au_job_subsample(&scope, (au_hrtf_source){.arrays = dense}, layout, NULL, &sparse));
    return au_hand_over(&scope, &sparse, dense, result);
}
