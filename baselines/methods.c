/* The methods of `auricle upsample` that need no model, from a sparse file to a dense one. */
#include "baselines/methods.h"

#include "base/log.h"
#include "base/text.h"
#include "baselines/kriging.h"
#include "data/synthesis.h"
#include "data/transfer.h"
#include "measure/bass.h"
#include "sphere/barycentric.h"
#include "sphere/harmonics.h"
#include "sphere/search.h"

#include <strings.h>

static const double MAX_RESIDUAL_REACH = 8 * AU_DEGREE;

static au_status nearest(au_arena *arena, const au_hrtf *sparse, au_directions wanted, au_hrtf *dense) {
    AU_NEW(arena, int, picks, wanted.count);
    au_direction_tree tree;
    AU_TRY(au_tree_open(arena, sparse->directions, &tree));
    for (int d = 0; d < wanted.count; d++) picks[d] = au_tree_nearest(&tree, wanted.at[d]);
    AU_TRY(au_hrtf_select(arena, sparse, picks, wanted.count, dense));
    dense->directions = wanted;
    return AU_OK;
}

/* Responses with the given magnitude_db: [wanted, 2, bins], and with the measured ones where there are any. The ITD and
 * the arrival are a spherical head's, if `head` is set, plus a barycentric interpolation of what the measurements add.
 */
static au_status give_timing(au_arena *arena, const au_hrtf *sparse, const au_spectra *known, bool head,
                             const au_spectra *spectra, au_hrtf *dense) {
    AU_SCOPE(scope);
    au_directions wanted = spectra->directions;
    long count = known->directions.count;
    au_spectra model = {0};
    au_barycentric_weights *blends = NULL;
    AU_TRY(au_join_directions(&scope, known->directions, wanted, &model.directions));
    AU_ALLOC(&scope, model.delays, 2 * model.directions.count);
    if (head) au_spectra_model_delays(known, sparse->rate, true, &model);
    AU_NEW(&scope, float, measured, 2L * model.directions.count);
    float *timing = measured + 2 * count;
    AU_TRY(au_measure_timing(sparse, measured));
    AU_TRY(au_barycentric(&scope, known->directions, wanted, AU_NEAREST_THREE, &blends));
    for (long d = 0; d < model.directions.count; d++) {
        if (d >= count) au_barycentric_interpolate(blends[d - count], measured, 2, measured + 2 * d);
        measured[2 * d + AU_TIMING_ITD] +=
            (d < count ? -1e3f : 1e3f) * (model.delays[2 * d] - model.delays[2 * d + 1]) / (float)sparse->rate;
    }
    AU_TRY(au_hrtf_like(arena, sparse, wanted, dense));
    AU_TRY(au_synthesise(sparse, known, spectra->magnitude_db, timing, dense));
    AU_TRY(au_match_bass(sparse, dense));
    au_hrtf_keep_measured(sparse, dense);
    return AU_OK;
}

/* Log-magnitudes and times are interpolated apart, since a mix of responses with different delays is a comb filter. */
static au_status barycentric(au_arena *arena, const au_hrtf *sparse, au_directions wanted, au_hrtf *dense) {
    AU_SCOPE(scope);
    au_spectra known;
    au_spectra spectra;
    AU_TRY(au_spectra_of(&scope, sparse, &known));
    AU_TRY(au_spectra_interpolate(&scope, &known, wanted, &spectra));
    return give_timing(arena, sparse, &known, false, &spectra, dense);
}

/* A fit need not pass through its measurements, so each one's residual is added near it, by (1 - angle / reach)². The
 * reach ends at the next nearest measurement. fit: the known directions and then the wanted ones, as transfer
 * functions. */
static void add_residuals(const au_direction_tree *tree, const au_hrtf *known, const au_hrtf *fit) {
    int count = known->directions.count;
    long width = (long)known->receivers * known->samples;
    for (long d = count; d < fit->directions.count; d++) {
        int nearest = au_tree_nearest(tree, fit->directions.at[d]);
        int near[AU_MAX_CANDIDATES];
        int candidates = au_tree_candidates(tree, fit->directions.at[d], 2, near);
        double cosine = cos(MAX_RESIDUAL_REACH);
        for (int k = 0; k < (candidates ? candidates : count); k++) {
            int i = candidates ? near[k] : k;
            if (i != nearest) cosine = fmax(cosine, au_dot(known->directions.at[i], fit->directions.at[d]));
        }
        double nearness = 1 - au_angle(known->directions.at[nearest], fit->directions.at[d]) / acos(cosine);
        if (nearness > 0) {
            for (long k = 0; k < width; k++)
                fit->responses[d * width + k] += (float)(nearness * nearness) * (known->responses[nearest * width + k] -
                                                                                 fit->responses[nearest * width + k]);
        }
    }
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

static au_status harmonics(au_arena *arena, const au_hrtf *sparse, au_directions wanted, au_sh_options *sh,
                           au_hrtf *dense) {
    AU_SCOPE(scope);
    au_directions all;
    au_hrtf fit;
    au_hrtf known;
    au_hrtf transfer;
    AU_TRY(au_join_directions(&scope, sparse->directions, wanted, &all));
    AU_TRY((sparse->frequencies ? fit_transfer : au_sh_upsample)(arena, sparse, all, sh, &fit));
    AU_TRY(au_to_transfer(&scope, sparse, &known));
    AU_TRY(au_to_transfer(&scope, &fit, &transfer));
    au_direction_tree tree;
    AU_TRY(au_tree_open(&scope, known.directions, &tree));
    add_residuals(&tree, &known, &transfer);
    transfer.responses = au_response(&transfer, sparse->directions.count, 0);
    transfer.directions = wanted;
    *dense = transfer;
    if (!sparse->frequencies) AU_TRY(au_from_transfer(arena, &transfer, sparse, dense));
    au_hrtf_keep_measured(sparse, dense);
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

    AU_TRY(harmonics(arena, &given, wanted, &sh, dense));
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
    au_hrtf untimed;
    au_spectra known;
    au_spectra spectra;
    AU_TRY(au_magnitudes_to_hrtf(&scope, features, magnitude_db, &distinct, wanted, &untimed));
    AU_TRY(au_spectra_of(&scope, &untimed, &spectra));
    AU_TRY(au_spectra_of(&scope, &distinct, &known));
    return give_timing(arena, &distinct, &known, true, &spectra, dense);
}
