/* From input levels to a full cube, and from a sparse file to a dense one. */
#include "base/log.h"
#include "data/barycentric.h"
#include "data/layout.h"
#include "data/levels.h"
#include "data/signal.h"
#include "data/spectra.h"
#include "models/srgan/srgan.h"

#include <lapacke.h>
#include <string.h>

static const float DB_UNIT = 10; /* levels enter and leave the network in these */
static const float LEAST_MAGNITUDE = 1e-10f;

/* How alike a listener's departures from the mean are in two directions. */
static double correlation(au_direction a, au_direction b) { return 0.3 + 0.7 * exp(-au_angle(a, b) / 0.35); }

/* The weights of a Gaussian process with that correlation. */
static au_status solve_spread(au_model *model, au_srgan *s) {
    AU_SCOPE(scope);
    au_directions cells, inputs;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_cube_directions(&scope, s->edge, &inputs));
    int n = s->inputs;
    AU_NEW(&scope, double, among, n *n);
    AU_NEW(&scope, double, across, AU_CUBE_CELLS *n);
    for (int i = 0; i < n * n; i++) among[i] = correlation(inputs.at[i / n], inputs.at[i % n]);
    for (int i = 0; i < AU_CUBE_CELLS * n; i++) across[i] = correlation(cells.at[i / n], inputs.at[i % n]);
    if (LAPACKE_dposv(LAPACK_COL_MAJOR, 'L', n, AU_CUBE_CELLS, among, n, across, n))
        return au_fail("the input cells' correlation matrix is singular");
    AU_ALLOC(model->arena, s->spread, AU_CUBE_CELLS * n);
    for (int i = 0; i < AU_CUBE_CELLS * n; i++) s->spread[i] = (float)across[i];
    return AU_OK;
}

au_status au_srgan_ready(au_model *model, int capacity) {
    au_srgan *s = model->state;
    if (s->capacity >= capacity) return AU_OK;
    long cube = (long)AU_CUBE_CELLS * s->channels;
    AU_TRY(au_read(model->tape, s->statistics_buffer, (float *)&s->statistics));
    AU_ALLOC(model->arena, s->given, (long)capacity * s->inputs * s->channels);
    AU_ALLOC(model->arena, s->wanted, capacity * cube);
    if (s->residual) {
        AU_ALLOC(model->arena, s->base, capacity * cube);
        AU_ALLOC(model->arena, s->prior, 2 * cube);
        AU_TRY(au_read(model->tape, s->prior_buffer, s->prior));
        AU_TRY(solve_spread(model, s));
    }
    s->capacity = capacity;
    return AU_OK;
}

void au_srgan_pick_inputs(const au_srgan *s, const float *cube, float *inputs) {
    for (int i = 0; i < s->inputs; i++)
        memcpy(inputs + (long)i * s->channels, cube + (long)au_cube_cell(s->edge, i) * s->channels,
               (size_t)s->channels * sizeof(float));
}

float au_srgan_level(const au_srgan *s, const float *inputs) {
    return au_broad_level(s->features, inputs, 2L * s->inputs);
}

/* `given` becomes the departures from the mean listener, in deviations; `base` is their interpolation, in dB. */
static void interpolate_departures(const au_srgan *s, float *given, float *base) {
    long channels = s->channels;
    const float *mean = s->prior, *deviation = s->prior + AU_CUBE_CELLS * channels;
    for (int i = 0; i < s->inputs; i++) {
        long cell = au_cube_cell(s->edge, i) * channels;
        for (long k = 0; k < channels; k++)
            given[i * channels + k] = (given[i * channels + k] - mean[cell + k]) / deviation[cell + k];
    }
#pragma omp parallel for
    for (long cell = 0; cell < AU_CUBE_CELLS; cell++) {
        float *row = memset(base + cell * channels, 0, (size_t)channels * sizeof(float));
        for (int i = 0; i < s->inputs; i++) {
            float weight = s->spread[cell * s->inputs + i];
#pragma omp simd
            for (long k = 0; k < channels; k++) row[k] += weight * given[i * channels + k];
        }
#pragma omp simd
        for (long k = 0; k < channels; k++)
            row[k] = mean[cell * channels + k] + deviation[cell * channels + k] * row[k];
    }
}

float au_srgan_stage(au_srgan *s, int slot) {
    long count = (long)s->inputs * s->channels;
    float *given = s->given + slot * count, gain = s->statistics.level - au_srgan_level(s, given);
    for (long i = 0; i < count; i++) {
        float level = given[i] + gain;
        given[i] = s->residual      ? level
                   : s->in_decibels ? (level - s->statistics.level) / DB_UNIT
                                    : powf(10, level / 20);
    }
    if (s->residual) interpolate_departures(s, given, s->base + (long)slot * AU_CUBE_CELLS * s->channels);
    return gain;
}

au_tensor *au_srgan_forward(au_model *model, int count) {
    const au_srgan *s = model->state;
    au_tape *tape = model->tape;
    au_tensor *y =
        au_generate(tape, &s->generator, au_input(tape, AU_SHAPE(count, 5, s->edge, s->edge, s->channels), s->given));
    if (y && s->residual) return au_add(tape, y, au_input(tape, y->shape, s->base));
    return s->in_decibels ? au_affine(tape, y, DB_UNIT, s->statistics.level) : au_softplus(tape, y);
}

au_tensor *au_srgan_levels(au_model *model, au_tensor *generated) {
    return ((const au_srgan *)model->state)->in_decibels ? generated
                                                         : au_decibels(model->tape, generated, LEAST_MAGNITUDE);
}

au_status au_srgan_predict(au_model *model, int count) {
    AU_SCOPE(scope);
    au_srgan *s = model->state;
    AU_NEW(&scope, float, gains, count);
    for (int i = 0; i < count; i++) gains[i] = au_srgan_stage(s, i);
    model->tape->recording = model->tape->training = false;
    au_status status = au_read(model->tape, au_srgan_levels(model, au_srgan_forward(model, count)), s->wanted);
    au_tape_clear(model->tape);
    long size = (long)AU_CUBE_CELLS * s->channels;
    for (int i = 0; i < count; i++) {
        for (long k = 0; k < size; k++) s->wanted[i * size + k] -= gains[i];
    }
    return status;
}

static void warn_of_far_directions(const au_hrtf *sparse, au_directions inputs) {
    int far = 0;
    double farthest = 0;
    for (int i = 0; i < inputs.count; i++) {
        double angle = au_angle(sparse->directions.at[au_nearest(sparse->directions, inputs.at[i])], inputs.at[i]);
        far += angle > AU_FAR_DIRECTION;
        farthest = fmax(farthest, angle);
    }
    if (!far) return;
    au_warn("%s: %d of the %d directions that this model expects (layout cube%d) are far from any measurement, by up "
            "to %.0f degrees; the result will be poorer",
            sparse->path, far, inputs.count, inputs.count, farthest / AU_DEGREE);
}

/* A file at a lower rate lacks the top bins. They take the mean listener's shape, from the last bin that it has. */
static void extend_band(au_srgan *s, int held) {
    int bins = s->features.bins;
    for (int row = 0; s->residual && row < 2 * s->inputs; row++) {
        const float *mean = s->prior + (2L * au_cube_cell(s->edge, row / 2) + row % 2) * bins;
        for (int k = held; k < bins; k++) s->given[(long)row * bins + k] += mean[k] - mean[held - 1];
    }
}

/* Puts the predicted cube in place of the interpolated levels, over the band that the model covers. */
static au_status resample_cube(const au_srgan *s, const au_hrtf *sparse, au_spectra *spectra) {
    AU_SCOPE(scope);
    au_directions cells;
    au_blend *blends = NULL;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_barycentric(&scope, cells, spectra->directions, AU_NEAREST_THREE, &blends));
    AU_NEW(&scope, float, pair, s->channels);
    int bins = s->features.bins;
    double step = sparse->rate / sparse->samples / (s->features.rate / (2 * bins));
    for (long d = 0; d < spectra->directions.count; d++) {
        au_blend_rows(blends[d], s->wanted, s->channels, pair);
        for (long ear = 0; ear < 2; ear++) {
            float *levels = spectra->levels + (2 * d + ear) * spectra->bins;
            for (int k = 1; k < spectra->bins && k * step <= bins; k++)
                levels[k] = au_level_at(pair + ear * bins, bins, k * step - 1);
        }
    }
    return AU_OK;
}

/* The features' window leaks into bands where a file has next to nothing, such as ARI's above 18 kHz. So each ear is
 * equalised until the prediction has, on average over the measured directions, the spectrum that was measured. */
static au_status match_equalisation(const au_srgan *s, const au_hrtf *sparse, const au_spectra *known,
                                    au_spectra *spectra) {
    AU_SCOPE(scope);
    long width = 2L * known->bins, count = known->directions.count;
    au_spectra predicted = *known;
    AU_NEED(predicted.levels = au_clone(&scope, known->levels, (size_t)(count * width) * sizeof(float)));
    AU_TRY(resample_cube(s, sparse, &predicted));
    AU_NEW(&scope, float, offset, width);
    for (long i = 0; i < count * width; i++)
        offset[i % width] += (known->levels[i] - predicted.levels[i]) / (float)count;
    for (long i = 0; i < spectra->directions.count * width; i++) spectra->levels[i] += offset[i % width];
    return AU_OK;
}

au_status au_srgan_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                            au_hrtf *dense) {
    AU_SCOPE(scope);
    au_srgan *s = model->state;
    au_directions inputs;
    au_spectra known, spectra;
    AU_TRY(au_srgan_ready(model, 1));
    AU_TRY(au_cube_directions(&scope, s->edge, &inputs));
    warn_of_far_directions(sparse, inputs);
    AU_TRY(au_cube_features(sparse, s->features, inputs,
                            sparse->directions.count > 2 * s->inputs ? 0 : AU_FAR_DIRECTION, s->given, &(int){0}));
    extend_band(s, au_bins_within(s->features, sparse->rate));
    AU_TRY(au_srgan_predict(model, 1));
    AU_TRY(au_spectra_of(&scope, sparse, &known));
    AU_TRY(au_spectra_interpolate(&scope, &known, wanted, &spectra));
    AU_TRY(resample_cube(s, sparse, &spectra));
    AU_TRY(match_equalisation(s, sparse, &known, &spectra));
    au_spectra_model_delays(&known, sparse->rate, au_config_is(&model->config, "srgan.head_radius", "fitted"),
                            &spectra);
    return au_spectra_to_hrtf(arena, &spectra, sparse, dense);
}
