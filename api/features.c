/* The dataset loaders' tensors, for training elsewhere. */
#include "api/arguments.h"
#include "data/cube_features.h"
#include "models/restorer/restorer.h"
#include "sphere/cubed_sphere.h"

static au_status check_features(au_features features) {
    if (features.rate >= 8000 && features.rate <= 192000 && features.bins >= 8 && features.bins <= 2048) return AU_OK;
    return au_misuse("found %d bins at %g Hz, expected 8 to 2048 at 8000 to 192000 Hz", features.bins, features.rate);
}

int au_arrays_itds(const au_hrtf_arrays *hrtf, double *itds) {
    AU_SCOPE(scope);
    au_hrtf own;
    au_itd_estimator estimator;
    AU_TRY(au_hrtf_from_arrays(&scope, hrtf, "the listener", &own));
    AU_TRY(au_itd_estimator_open(&scope, own.samples, &estimator));
    for (int d = 0; d < own.directions.count; d++) itds[d] = au_hrtf_itd(&estimator, &own, d, true);
    return AU_OK;
}

int au_arrays_cubed_sphere(const au_hrtf_arrays *hrtf, double sample_rate, int bins, int edge, float *magnitude_db,
                           double *directions) {
    AU_SCOPE(scope);
    au_features features = {sample_rate, bins};
    au_hrtf own;
    au_directions cells;
    AU_TRY(check_features(features));
    if (edge < 1 || AU_CUBE_EDGE % edge) return au_misuse("the edge is %d, expected 1, 2, 4, 8 or 16", edge);
    AU_TRY(au_load_measurements(&scope, (au_hrtf_source){.arrays = hrtf}, &own));
    AU_TRY(au_cube_directions(&scope, edge, &cells));
    for (long cell = 0; cell < cells.count; cell++) {
        directions[2 * cell] = au_azimuth(cells.at[cell]);
        directions[2 * cell + 1] = au_elevation(cells.at[cell]);
    }
    return au_cube_features(&own, features, cells, 0, magnitude_db, &(int){0});
}

int au_arrays_sh_pairs(const au_hrtf_arrays *hrtf, double sample_rate, int bins, int octahedron, float *interpolated_db,
                       float *measured_db) {
    AU_SCOPE(scope);
    au_features features = {sample_rate, bins};
    au_hrtf own;
    AU_TRY(check_features(features));
    if (octahedron < 0 || octahedron >= AU_RESTORER_LAYOUTS)
        return au_misuse("the octahedron is %d, expected 0 or 1", octahedron);
    AU_TRY(au_load_measurements(&scope, (au_hrtf_source){.arrays = hrtf}, &own));
    AU_NEW(&scope, float, fit, au_restorer_fit_size(features));
    AU_NEW(&scope, float, values, au_magnitudes_size(features, hrtf->count));
    AU_TRY(au_restorer_fit(&own, features, octahedron, fit, &(double){0}));
    AU_TRY(au_magnitudes_extract(&own, features, values));
    for (long d = 0; d < hrtf->count; d++) {
        float gain = au_restorer_interpolate(features, fit, own.directions.at[d], interpolated_db + 2 * d * bins);
        const float *pair = au_magnitudes_at(au_magnitudes_view(features, values), (int)d);
        au_augment_pair(pair, bins, false, 1, gain, measured_db + 2 * d * bins);
    }
    return AU_OK;
}
