/* The methods of `auricle upsample` that need no model, from a sparse file to a dense one. */
#include "baselines/methods.h"

#include "base/log.h"
#include "base/text.h"
#include "baselines/kriging.h"
#include "data/spectra.h"
#include "data/transfer.h"
#include "sphere/harmonics.h"

#include <strings.h>

static au_status nearest(au_arena *arena, const au_hrtf *sparse, au_directions wanted, au_hrtf *dense) {
    AU_NEW(arena, int, picks, wanted.count);
    for (int d = 0; d < wanted.count; d++) picks[d] = au_nearest(sparse->directions, wanted.at[d]);
    AU_TRY(au_hrtf_select(arena, sparse, picks, wanted.count, dense));
    dense->directions = wanted;
    return AU_OK;
}

/* Log-magnitudes and delays are interpolated apart, since a mix of responses with different delays is a comb filter. */
static au_status barycentric(au_arena *arena, const au_hrtf *sparse, au_directions wanted, au_hrtf *dense) {
    AU_SCOPE(scope);
    au_spectra known;
    au_spectra spectra;
    AU_TRY(au_spectra_of(&scope, sparse, &known));
    AU_TRY(au_spectra_interpolate(&scope, &known, wanted, &spectra));
    return au_spectra_to_hrtf(arena, &spectra, sparse, dense);
}

/* Without responses there are no delays to take out, so every variant is a plain or a regularised fit. */
static au_status fit_transfer(au_arena *arena, const au_hrtf *sparse, au_directions wanted, au_sh_options *sh,
                              au_hrtf *dense) {
    AU_SCOPE(scope);

    float *weights = NULL;
    AU_TRY(au_sh_resolve_options(sparse->directions, sh));
    AU_TRY(au_error_context(au_harmonic_weights(&scope, sparse->directions, wanted, sh->order, sh->penalty, &weights),
                            sparse->path));
    AU_TRY(au_hrtf_like(arena, sparse, wanted, dense));
    for (int k = 0; k < au_frequency_count(sparse); k++) au_transfer_mix(sparse, weights, k, dense);
    return AU_OK;
}

au_status au_upsample_by(const char *method, au_sh_options sh, au_arena *arena, const au_hrtf *sparse,
                         au_directions wanted, au_hrtf *dense) {
    au_hrtf given = *sparse;
    bool convertible = au_can_be_responses(sparse);
    if (convertible || !sparse->frequencies || !strcasecmp(method, "barycentric"))
        AU_TRY(au_to_responses(arena, sparse, &given));
    if (!strcasecmp(method, "nearest")) return nearest(arena, &given, wanted, dense);
    AU_TRY(au_hrtf_distinct(arena, &given, &given));
    if (!strcasecmp(method, "barycentric")) return barycentric(arena, &given, wanted, dense);
    if (strcasecmp(method, "sh") != 0) return au_misuse("the method is '%s', expected one of " AU_METHOD_NAMES, method);

    AU_TRY(convertible ? au_sh_upsample(arena, &given, wanted, &sh, dense)
                       : fit_transfer(arena, &given, wanted, &sh, dense));
    au_note("spherical harmonics of order %d, with regularisation %g", sh.order, sh.penalty);
    return AU_OK;
}

au_status au_upsample_by_kriging(const au_list *prior, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                                 au_hrtf *dense) {
    AU_SCOPE(scope);
    au_hrtf given;
    au_hrtf distinct;
    au_collection data;
    AU_TRY(au_to_responses(arena, sparse, &given));
    AU_TRY(au_hrtf_distinct(&scope, &given, &distinct));
    au_features features = {given.rate, AU_CLAMP(given.samples / 2, 8, 512)};
    AU_TRY(au_magnitudes_load_set(&scope, prior, &features, &data));
    AU_NEW(&scope, float, values, au_magnitudes_size(features, distinct.directions.count));
    AU_NEW(&scope, float, magnitude_db, 2L * wanted.count * features.bins);
    AU_TRY(au_magnitudes_extract(&distinct, features, values));
    AU_TRY(au_error_context(au_krige_from(&data, features, distinct.directions,
                                          au_magnitudes_view(features, values).magnitude_db, wanted, magnitude_db),
                            given.path));
    return au_magnitudes_to_hrtf(arena, features, magnitude_db, &given, wanted, dense);
}
