/* The mean listener: ears of all sizes stretched to one, with their equalisations taken out, and then averaged. */
#include "prior/mean_listener.h"
#include "base/log.h"
#include "data/layout.h"
#include "data/spectra.h"
#include "dsp/auditory.h"
#include "dsp/itd.h"
#include "dsp/median.h"

#include <string.h>

enum { ROUNDS = 4 };                             /* of fitting the listeners to the mean, and the mean to them */
static const float SHRINKAGE = 8;                /* a set-up's offset is averaged as if this many more ears had none */
static const float MAX_ARRIVAL_SPREAD_MS = 0.2f; /* from a listener's median; a head gives up to 0.15 */
static const float MIN_COVERAGE = 0.2f; /* the share of the training ears that were measured near a direction */

/* Each direction, and then each mirror image. */
static au_status with_mirrors(au_arena *arena, au_directions directions, au_directions *both) {
    both->count = 2 * directions.count;
    AU_ALLOC(arena, both->at, both->count);
    for (int d = 0; d < directions.count; d++) {
        both->at[d] = directions.at[d];
        both->at[directions.count + d] = au_mirrored(directions.at[d]);
    }
    return AU_OK;
}

au_status au_blend_even_cells(au_arena *arena, int count, au_directions directions, au_barycentric_weights **blends) {
    AU_SCOPE(scope);
    au_directions cells;
    au_directions both;
    AU_TRY(au_even_directions(&scope, count, &cells));
    AU_TRY(with_mirrors(&scope, directions, &both));
    return au_barycentric(arena, cells, both, AU_NEAREST_THREE, blends);
}

au_status au_locate(au_arena *arena, au_directions directions, au_location **locations) {
    AU_SCOPE(scope);
    au_barycentric_weights *blends = NULL;
    AU_TRY(au_blend_even_cells(&scope, AU_PRIOR_CELLS, directions, &blends));
    AU_ALLOC(arena, *locations, directions.count);
    for (int d = 0; d < directions.count; d++)
        (*locations)[d] = (au_location){directions.at[d], {blends[d], blends[directions.count + d]}};
    return AU_OK;
}

au_status au_map_to_cells(au_arena *arena, au_magnitudes l, int count, au_cell_weights *r) {
    AU_SCOPE(scope);
    au_directions own;
    au_directions cells;
    au_directions both;
    AU_TRY(au_magnitudes_directions(&scope, l, &own));
    AU_TRY(au_even_directions(&scope, count, &cells));
    AU_TRY(with_mirrors(&scope, cells, &both));
    AU_TRY(au_barycentric(arena, own, both, AU_NEAREST_THREE, &r->blends));
    AU_ALLOC(arena, r->weight, both.count);
    for (int c = 0; c < both.count; c++)
        r->weight[c] =
            (float)(1 / (1 + pow(au_angle(own.at[au_nearest(own, both.at[c])], both.at[c]) / AU_FAR_DIRECTION, 2)));
    return AU_OK;
}

/* The listener's offset from the present mean: each bin's equalisation, and then the delay to the head. */
static void find_offsets(const au_mean_listener *mean, au_magnitudes l, const au_location *locations,
                         const au_listener_fit *listener_fit, float *pair, float *offsets) {
    memset(offsets, 0, ((size_t)l.bins + 1) * sizeof(float));
    for (long d = 0; d < l.count; d++) {
        float timing[AU_TIMING_COLUMNS];
        au_mean_listener_at(mean, &locations[d], listener_fit, pair);
        au_barycentric_interpolate(locations[d].cells[0], mean->timing, AU_TIMING_COLUMNS, timing);
        for (int k = 0; k < l.bins; k++)
            offsets[k] += (l.magnitude_db[2 * d * l.bins + k] + l.magnitude_db[(2 * d + 1) * l.bins + k] - pair[k] -
                           pair[l.bins + k]) /
                          (2 * (float)l.count);
        offsets[l.bins] += (l.rest[2 * d + AU_TIMING_ARRIVAL] - timing[AU_TIMING_ARRIVAL]) / (float)l.count;
    }
}

/* The ears' mean arrival varies over the sphere by less than MAX_ARRIVAL_SPREAD_MS. Anything later is a reflection that
 * was taken for the direct sound, as from below a chair, and the listener's median stands in for it.
 * timing: [directions, 2] */
static au_status plausible_timing(au_arena *arena, au_magnitudes l, const float **timing) {
    AU_NEW(arena, float, arrivals, l.count);
    float *mended = au_clone(arena, l.rest, 2 * (size_t)l.count * sizeof(float));
    AU_NEED(mended);
    for (long d = 0; d < l.count; d++) arrivals[d] = l.rest[2 * d + AU_TIMING_ARRIVAL];
    float median = au_median(arrivals, l.count);
    for (long d = 0; d < l.count; d++) {
        float *arrival = &mended[2 * d + AU_TIMING_ARRIVAL];
        if (fabsf(*arrival - median) > MAX_ARRIVAL_SPREAD_MS) *arrival = median;
    }
    *timing = mended;
    return AU_OK;
}

/* sums: [cells, bins + AU_TIMING_COLUMNS + 1], the last being the weight. setup_offsets: [cells, bins + 1] likewise, or
 * NULL. */
static au_status add_listener(const au_mean_listener *mean, au_magnitudes l, const au_location *locations,
                              const au_cell_weights *r, bool stretches, float *sums, float *setup_offsets) {
    AU_SCOPE(scope);
    long bins = l.bins;
    long width = bins + AU_TIMING_COLUMNS + 1;
    au_listener_fit listener_fit = {1};
    AU_NEW(&scope, float, pair, 5 * bins + 1);
    float *unstretched = pair + 2 * bins;
    float *offsets = pair + 4 * bins;
    AU_TRY(plausible_timing(&scope, l, &l.rest));
    if (stretches) AU_TRY(au_fit_listener(mean, locations, l.count, l.magnitude_db, l.bins, &listener_fit));
    find_offsets(mean, l, locations, &listener_fit, pair, offsets);
    for (long c = 0; c < 2L * AU_PRIOR_CELLS; c++) {
        long ear = c / AU_PRIOR_CELLS;
        float timing[2];
        float weight = r->weight[c];
        float *sum = sums + c % AU_PRIOR_CELLS * width;
        au_barycentric_interpolate(r->blends[c], l.magnitude_db, 2 * bins, pair);
        au_barycentric_interpolate(r->blends[c], l.rest, 2, timing);
        for (long k = 0; k < bins; k++) pair[ear * bins + k] -= offsets[k];
        if (setup_offsets) {
            au_barycentric_weights cell = au_single_vertex_weights((int)(c % AU_PRIOR_CELLS));
            float *offset_sum = setup_offsets + c % AU_PRIOR_CELLS * (bins + 1);
            au_mean_listener_at(mean, &(au_location){.cells = {cell, cell}}, &listener_fit, unstretched);
            for (long k = 0; k < bins; k++) offset_sum[k] += weight * (pair[ear * bins + k] - unstretched[k]);
            offset_sum[bins] += weight;
        }
        au_augment_pair(pair, l.bins, false, 1 / listener_fit.stretch, 0, unstretched);
        for (long k = 0; k < bins; k++) sum[k] += weight * unstretched[ear * bins + k];
        sum[bins + AU_TIMING_ITD] += weight * (ear ? -timing[AU_TIMING_ITD] : timing[AU_TIMING_ITD]);
        sum[bins + AU_TIMING_ARRIVAL] += weight * (timing[AU_TIMING_ARRIVAL] - offsets[bins]);
        sum[bins + AU_TIMING_COVERAGE] += weight >= 0.5f;
        sum[width - 1] += weight;
    }
    return AU_OK;
}

/* Offsets and stretches are measured against the mean, and the mean without them, in turn. */
au_status au_fit_mean_listener(const au_mean_listener *mean, const au_collection *data, au_location *const *locations,
                               const int *setups) {
    AU_SCOPE(scope);
    long bins = mean->features.bins;
    long width = bins + AU_TIMING_COLUMNS + 1;
    AU_NEW(&scope, au_cell_weights, mappings, data->train_count);
    for (int i = 0; i < data->train_count; i++) {
        if (i && locations[i] == locations[i - 1])
            mappings[i] = mappings[i - 1];
        else
            AU_TRY(au_map_to_cells(&scope, au_magnitudes_view(mean->features, data->train[i].values), AU_PRIOR_CELLS,
                                   &mappings[i]));
    }
    AU_NEW(&scope, float, setup_offsets, (bins + 1) * AU_SETUPS * AU_PRIOR_CELLS);
    for (int round = 0; round < ROUNDS; round++) {
        AU_NEW(&scope, float, sums, AU_PRIOR_CELLS *width);
        for (int i = 0; i < data->train_count; i++)
            AU_TRY(add_listener(mean, au_magnitudes_view(mean->features, data->train[i].values), locations[i],
                                &mappings[i], round > 0, sums,
                                round + 1 == ROUNDS && setups && setups[i] >= 0
                                    ? setup_offsets + setups[i] * (bins + 1) * AU_PRIOR_CELLS
                                    : NULL));
        for (long c = 0; c < AU_PRIOR_CELLS; c++, sums += width) {
            for (long k = 0; k < bins; k++) mean->magnitude_db[c * bins + k] = sums[k] / sums[width - 1];
            for (int k = 0; k < AU_TIMING_COLUMNS; k++)
                mean->timing[c * AU_TIMING_COLUMNS + k] =
                    sums[bins + k] / (k == AU_TIMING_COVERAGE ? 2 * (float)data->train_count : sums[width - 1]);
        }
    }
    if (setups) {
        for (long i = 0; i < bins * AU_SETUPS * AU_PRIOR_CELLS; i++)
            mean->setup_offsets[i] =
                setup_offsets[i + i / bins] / (setup_offsets[(i / bins + 1) * (bins + 1) - 1] + SHRINKAGE);
    }
    return AU_OK;
}

int au_scored_bins(au_features features) {
    return AU_MIN((int)(2 * AU_HIGHEST_AUDIBLE_HZ / features.rate * features.bins), features.bins - 1);
}

void au_warn_of_unlearned(const au_mean_listener *mean, const char *path, const au_location *locations, int count,
                          const char *kind) {
    int outside = 0;
    double lowest = 90;
    double highest = -90;
    for (int d = 0; d < count; d++) {
        if (au_mean_timing(mean, &locations[d], AU_TIMING_COVERAGE) >= MIN_COVERAGE) continue;
        outside++;
        lowest = fmin(lowest, au_elevation(locations[d].direction));
        highest = fmax(highest, au_elevation(locations[d].direction));
    }
    if (outside)
        au_warn("%s: %d of the %d %s directions, at elevations from %.0f to %.0f degrees, lie outside what the model "
                "learned from; the result is less certain there",
                path, outside, count, kind, lowest, highest);
}

au_status au_check_known_count(const au_hrtf *sparse) {
    int count = sparse->directions.count;
    if (count < 3 || count > AU_PRIOR_MAX_KNOWN)
        return au_fail("%s: has %d distinct directions, and this model takes 3 to %d; use --method %s", sparse->path,
                       count, AU_PRIOR_MAX_KNOWN, count < 3 ? "nearest" : "barycentric");
    return AU_OK;
}
