/* From a sparse file to a dense one: log-magnitudes, then times, then responses. */
#include "models/anygrid/v1/anygrid.h"

au_status au_anygrid_v1_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                                 au_hrtf *dense) {
    AU_SCOPE(scope);
    const au_anygrid_v1 *a = model->state;
    int count = sparse->directions.count;
    AU_TRY(au_check_known_count(sparse));
    au_residual_process p;
    au_spectra measured;
    AU_TRY(au_anygrid_v1_open_process(&scope, model, sparse->directions, wanted, &p));
    au_warn_of_unlearned(&a->mean, sparse->path, p.known, count, "measured");
    au_warn_of_unlearned(&a->mean, sparse->path, p.wanted, wanted.count, "wanted");
    AU_TRY(au_spectra_of(&scope, sparse, &measured));
    AU_NEW(&scope, float, magnitude_db, 2L * wanted.count * measured.bins);
    AU_NEW(&scope, float, timing, 2L * wanted.count);
    AU_TRY(au_anygrid_v1_predict_file(model, &p, sparse, &measured, magnitude_db));
    AU_NEW(&scope, float, measured_timing, 2L * count);
    AU_TRY(au_measure_timing(sparse, measured_timing));
    AU_TRY(au_interpolate_timing(&a->mean, &(au_timing_task){p.known, count, wanted.count}, measured_timing, timing));
    AU_TRY(au_hrtf_like(arena, sparse, wanted, dense));
    return au_synthesise(sparse, &measured, magnitude_db, timing, dense);
}
