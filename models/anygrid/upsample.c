/* From a sparse file to a dense one: log-magnitudes, then times, then responses. */
#include "base/log.h"
#include "models/anygrid/anygrid.h"

static const float MIN_COVERAGE = 0.2f; /* the share of the training ears that were measured near a direction */

static void warn_of_unlearned(const au_anygrid *a, const char *path, const au_location *locations, int count,
                              const char *kind) {
    int outside = 0;
    double lowest = 90;
    double highest = -90;
    for (int d = 0; d < count; d++) {
        if (au_prior_timing(a, &locations[d], AU_TIMING_COVERAGE) >= MIN_COVERAGE) continue;
        outside++;
        lowest = fmin(lowest, au_elevation(locations[d].direction));
        highest = fmax(highest, au_elevation(locations[d].direction));
    }
    if (outside)
        au_warn("%s: %d of the %d %s directions, at elevations from %.0f to %.0f degrees, lie outside what the model "
                "learned from; the result is less certain there",
                path, outside, count, kind, lowest, highest);
}

au_status au_anygrid_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                              au_hrtf *dense) {
    AU_SCOPE(scope);
    const au_anygrid *a = model->state;
    int count = sparse->directions.count;
    if (count < 3 || count > AU_ANYGRID_MAX_KNOWN)
        return au_fail("%s: has %d distinct directions, and this model takes 3 to %d; use --method %s", sparse->path,
                       count, AU_ANYGRID_MAX_KNOWN, count < 3 ? "nearest" : "barycentric");
    au_residual_process p;
    au_spectra measured;
    AU_TRY(au_anygrid_open_process(&scope, model, sparse->directions, wanted, &p));
    warn_of_unlearned(a, sparse->path, p.known, count, "measured");
    warn_of_unlearned(a, sparse->path, p.wanted, wanted.count, "wanted");
    AU_TRY(au_spectra_of(&scope, sparse, &measured));
    AU_NEW(&scope, float, magnitude_db, 2L * wanted.count * measured.bins);
    AU_NEW(&scope, float, timing, 2L * wanted.count);
    AU_TRY(au_anygrid_predict_file(model, &p, sparse, &measured, magnitude_db));
    AU_TRY(au_anygrid_predict_timing(a, &p, sparse, timing));
    AU_TRY(au_hrtf_like(arena, sparse, wanted, dense));
    return au_anygrid_synthesise(sparse, &measured, magnitude_db, timing, dense);
}
