/* The prior's memory, and the ways into it. */
#include "prior/prior.h"

#include "data/layout.h"
#include "dsp/minimum_phase.h"
#include "kernels/host.h"

enum { SMOOTH_COSINES = 7 }; /* across the band: what au_keep_detail takes out */

/* Row k is the phase of a unit impulse in entry k. Entry k is bin k + 1, and 0 Hz repeats the first. */
static au_status fill_hilbert(int bins, float *hilbert) {
    AU_SCOPE(scope);
    au_fft fft;
    AU_TRY(au_fft_open(&scope, 2 * bins, &fft));
    for (long k = 0; k < bins; k++) {
        for (int j = 0; j <= bins; j++) fft.spectrum[j] = AU_MAX(j - 1, 0) == k;
        au_fold_cepstrum(&fft);
        for (int j = 0; j < bins; j++) hilbert[k * bins + j] = (float)cimag(fft.spectrum[j + 1]);
    }
    return AU_OK;
}

au_status au_prior_open(au_arena *arena, au_features features, int setup_rows, au_prior *prior) {
    long bins = features.bins;
    *prior = (au_prior){.mean.features = features, .bands = features.bins / AU_BAND_BINS, .setup_rows = setup_rows};
    AU_ALLOC(arena, prior->mean.magnitude_db, AU_PRIOR_CELLS * bins);
    AU_ALLOC(arena, prior->mean.timing, AU_PRIOR_CELLS * AU_TIMING_COLUMNS);
    AU_ALLOC(arena, prior->covariance, (long)AU_COVARIANCE_CELLS * prior->bands);
    AU_ALLOC(arena, prior->setup_table, setup_rows * (AU_SETUP_COLUMNS + 2 * bins));
    AU_ALLOC(arena, prior->hilbert, bins * bins);
    return fill_hilbert(features.bins, prior->hilbert);
}

au_status au_prior_read_setups(au_arena *arena, au_prior *prior) {
    long width = AU_SETUP_COLUMNS + 2L * prior->mean.features.bins;
    AU_ALLOC(arena, prior->setups, prior->setup_rows);
    prior->setup_count = 0;
    for (long row = 0; row < prior->setup_rows;) {
        const float *heading = prior->setup_table + row * width;
        float count = heading[AU_SETUP_DIRECTIONS];
        if (!(count >= 3 && count < (float)(prior->setup_rows - row))) break;
        au_setup *setup = &prior->setups[prior->setup_count++];
        *setup =
            (au_setup){{.count = (int)count}, heading[AU_SETUP_SPREAD], heading + AU_SETUP_COLUMNS, heading + width};
        AU_ALLOC(arena, setup->directions.at, count);
        for (long d = 0; d < setup->directions.count; d++) {
            const float *xyz = setup->rows + d * width;
            setup->directions.at[d] = au_direction_along(xyz[0], xyz[1], xyz[2]);
        }
        row += 1 + setup->directions.count;
    }
    return AU_OK;
}

/* blends: [directions, setup_count] */
static au_status find_in_setup(const au_prior *prior, int setup, au_directions directions,
                               au_barycentric_weights *blends) {
    AU_SCOPE(scope);
    au_directions own = prior->setups[setup].directions;
    au_barycentric_weights *found = NULL;
    AU_TRY(au_barycentric(&scope, own, directions, AU_NEAREST_THREE, &found));
    for (long d = 0; d < directions.count; d++) {
        double away = found[d].outside ? au_angle(own.at[found[d].index[0]], directions.at[d]) : 0;
        for (int i = 0; i < 3; i++) found[d].weight[i] /= (float)(1 + pow(away / AU_FAR_DIRECTION, 2));
        blends[d * prior->setup_count + setup] = found[d];
    }
    return AU_OK;
}

au_status au_find_sites(au_arena *arena, const au_prior *prior, au_directions directions, au_site **sites) {
    AU_SCOPE(scope);
    long count = directions.count;
    au_location *locations = NULL;
    au_barycentric_weights *cells = NULL;
    AU_TRY(au_locate(&scope, directions, &locations));
    AU_TRY(au_blend_even_cells(&scope, AU_COVARIANCE_CELLS, directions, &cells));
    AU_NEW(arena, au_barycentric_weights, blends, count * prior->setup_count);
    for (int s = 0; s < prior->setup_count; s++) AU_TRY(find_in_setup(prior, s, directions, blends));
    AU_ALLOC(arena, *sites, count);
    for (long d = 0; d < count; d++)
        (*sites)[d] = (au_site){locations[d], {cells[d], cells[count + d]}, blends + d * prior->setup_count};
    return AU_OK;
}

au_status au_log_spectra(const au_prior *prior, const float *magnitude_db, int rows, float complex *spectra) {
    AU_SCOPE(scope);
    int bins = prior->mean.features.bins;
    AU_NEW(&scope, float, phases, (long)rows *bins);
    au_host_product(rows, bins, bins, magnitude_db, bins, prior->hilbert, phases, false);
    for (long i = 0; i < (long)rows * bins; i++) spectra[i] = magnitude_db[i] + I * phases[i];
    return AU_OK;
}

/* The cosines of the DCT are orthogonal, so each is projected out by itself. */
void au_keep_detail(float *values, int count) {
    float cosine[AU_PRIOR_MAX_BINS];
    for (int j = 0; j < AU_MIN(SMOOTH_COSINES, count); j++) {
        float product = 0;
        for (int k = 0; k < count; k++) {
            cosine[k] = cosf((float)(M_PI * j * (k + 0.5) / count));
            product += cosine[k] * values[k] * (j ? 2.0f : 1.0f) / (float)count;
        }
        for (int k = 0; k < count; k++) values[k] -= product * cosine[k];
    }
}
