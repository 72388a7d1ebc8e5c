/* The mean listener: ears of all sizes stretched to one, with their equalisations taken out, and then averaged. */
#include "data/layout.h"
#include "data/spectra.h"
#include "dsp/itd.h"
#include "models/anygrid/anygrid.h"

#include <string.h>

enum { ROUNDS = 4 };              /* of fitting the listeners to the mean, and the mean to them */
static const float SHRINKAGE = 8; /* a set-up's offset is averaged as if this many more ears had none */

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

au_status au_locate(au_arena *arena, au_directions directions, au_location **locations) {
    AU_SCOPE(scope);
    au_directions cells;
    au_directions both;
    au_barycentric_weights *blends = NULL;
    AU_TRY(au_even_directions(&scope, AU_PRIOR_CELLS, &cells));
    AU_TRY(with_mirrors(&scope, directions, &both));
    AU_TRY(au_barycentric(&scope, cells, both, AU_NEAREST_THREE, &blends));
    AU_ALLOC(arena, *locations, directions.count);
    for (int d = 0; d < directions.count; d++)
        (*locations)[d] = (au_location){directions.at[d], {blends[d], blends[directions.count + d]}};
    return AU_OK;
}

/* How a listener's directions reach the cells and their mirror images, and each cell's weight in the mean: 1 / (1 +
 * (angle to the nearest measurement / AU_FAR_DIRECTION)²). */
typedef struct {
    au_barycentric_weights *blends;
    float *weight;
} cell_weights;

static au_status map_to_cells(au_arena *arena, au_magnitudes l, cell_weights *r) {
    AU_SCOPE(scope);
    au_directions own;
    au_directions cells;
    au_directions both;
    AU_TRY(au_magnitudes_directions(&scope, l, &own));
    AU_TRY(au_even_directions(&scope, AU_PRIOR_CELLS, &cells));
    AU_TRY(with_mirrors(&scope, cells, &both));
    AU_TRY(au_barycentric(arena, own, both, AU_NEAREST_THREE, &r->blends));
    AU_ALLOC(arena, r->weight, both.count);
    for (int c = 0; c < both.count; c++)
        r->weight[c] =
            (float)(1 / (1 + pow(au_angle(own.at[au_nearest(own, both.at[c])], both.at[c]) / AU_FAR_DIRECTION, 2)));
    return AU_OK;
}

/* The listener's offset from the present mean: each bin's equalisation, and then the delay to the head. */
static void find_offsets(const au_anygrid *a, au_magnitudes l, const au_location *locations,
                         const au_listener_fit *listener_fit, float *pair, float *offsets) {
    memset(offsets, 0, ((size_t)l.bins + 1) * sizeof(float));
    for (long d = 0; d < l.count; d++) {
        float timing[AU_TIMING_COLUMNS];
        au_anygrid_mean(a, &locations[d], listener_fit, pair);
        au_barycentric_interpolate(locations[d].cells[0], a->timing, AU_TIMING_COLUMNS, timing);
        for (int k = 0; k < l.bins; k++)
            offsets[k] += (l.magnitude_db[2 * d * l.bins + k] + l.magnitude_db[(2 * d + 1) * l.bins + k] - pair[k] -
                           pair[l.bins + k]) /
                          (2 * (float)l.count);
        offsets[l.bins] += (l.rest[2 * d + AU_TIMING_ARRIVAL] - timing[AU_TIMING_ARRIVAL]) / (float)l.count;
    }
}

/* sums: [cells, bins + AU_TIMING_COLUMNS + 1], the last being the weight. setup_offsets: [cells, bins + 1] likewise, or
 * NULL. */
static au_status add_listener(const au_anygrid *a, au_magnitudes l, const au_location *locations, const cell_weights *r,
                              bool stretches, float *sums, float *setup_offsets) {
    AU_SCOPE(scope);
    long bins = l.bins;
    long width = bins + AU_TIMING_COLUMNS + 1;
    au_listener_fit listener_fit = {1};
    AU_NEW(&scope, float, pair, 5 * bins + 1);
    float *unstretched = pair + 2 * bins;
    float *offsets = pair + 4 * bins;
    if (stretches) AU_TRY(au_anygrid_fit_listener(a, locations, l.count, l.magnitude_db, l.bins, &listener_fit));
    find_offsets(a, l, locations, &listener_fit, pair, offsets);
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
            au_anygrid_mean(a, &(au_location){.cells = {cell, cell}}, &listener_fit, unstretched);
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
au_status au_anygrid_fit_prior(au_model *model) {
    AU_SCOPE(scope);
    const au_anygrid *a = model->state;
    const au_collection *data = &model->data;
    long bins = a->features.bins;
    long width = bins + AU_TIMING_COLUMNS + 1;
    AU_NEW(&scope, cell_weights, mappings, data->train_count);
    for (int i = 0; i < data->train_count; i++) {
        if (i && a->locations[i] == a->locations[i - 1])
            mappings[i] = mappings[i - 1];
        else
            AU_TRY(map_to_cells(&scope, au_magnitudes_view(a->features, data->train[i].values), &mappings[i]));
    }
    AU_NEW(&scope, float, setup_offsets, (bins + 1) * AU_SETUPS * AU_PRIOR_CELLS);
    for (int round = 0; round < ROUNDS; round++) {
        AU_NEW(&scope, float, sums, AU_PRIOR_CELLS *width);
        for (int i = 0; i < data->train_count; i++)
            AU_TRY(add_listener(a, au_magnitudes_view(a->features, data->train[i].values), a->locations[i],
                                &mappings[i], round > 0, sums,
                                round + 1 == ROUNDS && a->setups[i] >= 0
                                    ? setup_offsets + a->setups[i] * (bins + 1) * AU_PRIOR_CELLS
                                    : NULL));
        for (long c = 0; c < AU_PRIOR_CELLS; c++, sums += width) {
            for (long k = 0; k < bins; k++) a->mean[c * bins + k] = sums[k] / sums[width - 1];
            for (int k = 0; k < AU_TIMING_COLUMNS; k++)
                a->timing[c * AU_TIMING_COLUMNS + k] =
                    sums[bins + k] / (k == AU_TIMING_COVERAGE ? 2 * (float)data->train_count : sums[width - 1]);
        }
    }
    for (long i = 0; i < a->setup_offsets_buffer->count; i++)
        a->setup_offsets[i] =
            setup_offsets[i + i / bins] / (setup_offsets[(i / bins + 1) * (bins + 1) - 1] + SHRINKAGE);
    au_write(model->engine, a->setup_offsets_buffer, a->setup_offsets);
    au_write(model->engine, a->mean_buffer, a->mean);
    au_write(model->engine, a->timing_buffer, a->timing);
    return AU_OK;
}

au_status au_anygrid_ready(au_model *model) {
    au_anygrid *a = model->state;
    if (a->timing) return AU_OK;
    AU_ALLOC(model->arena, a->mean, a->mean_buffer->count);
    AU_ALLOC(model->arena, a->setup_offsets, a->setup_offsets_buffer->count);
    AU_TRY(au_read(model->tape, a->setup_offsets_buffer, a->setup_offsets));
    AU_ALLOC(model->arena, a->timing, a->timing_buffer->count);
    AU_TRY(au_read(model->tape, a->mean_buffer, a->mean));
    return au_read(model->tape, a->timing_buffer, a->timing);
}
