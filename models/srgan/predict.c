/* From input levels to a full cube, and from a sparse file to a dense one. */
#include "base/log.h"
#include "sphere/barycentric.h"
#include "sphere/gaussian_process.h"
#include "baselines/kriging.h"
#include "data/layout.h"
#include "data/magnitudes.h"
#include "data/spectra.h"
#include "models/srgan/srgan.h"
#include "dsp/interpolate.h"
#include "sphere/cubed_sphere.h"
#include "data/cube_features.h"

#include <string.h>

static const float DB_UNIT = 10; /* levels enter and leave the network in these */
static const float MIN_MAGNITUDE = 1e-10f;

/* The weights of a Gaussian process on the departures from the mean listener. */
static au_status solve_spread(au_model *model, au_srgan *s) {
    AU_SCOPE(scope);
    au_directions cells, inputs;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_cube_directions(&scope, s->edge, &inputs));
    au_direction_kernel kernel = {inputs, cells, au_residual_correlation, AU_RESIDUAL_SCALE};
    return au_gp_direction_weights(model->arena, kernel, 0, &s->spread);
}

au_status au_srgan_ready(au_model *model, int capacity) {
    au_srgan *s = model->state;
    if (s->capacity >= capacity) return AU_OK;
    long cube = (long)AU_CUBE_CELLS * s->channels;
    AU_TRY(au_read(model->tape, s->statistics_buffer, (float *)&s->statistics));
    AU_ALLOC(model->arena, s->given, (long)capacity * s->inputs * s->channels);
    AU_ALLOC(model->arena, s->wanted, capacity * cube);
    if (s->residual) {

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
    return au_broadband_level(s->features, inputs, 2L * s->inputs);
}

/* One half of the prior, its mean or its deviation, at the input cells or at all. */
static au_tensor *prior_at(au_tape *tape, const au_srgan *s, int half, bool inputs) {
    AU_SCOPE(scope);
    if (!inputs) return au_slice(tape, s->prior_buffer, 0, half, 1);
    float *values = au_alloc(&scope, (size_t)s->inputs * (size_t)s->channels, sizeof(float));
    if (!values) return NULL;
    au_srgan_pick_inputs(s, s->prior + (long)half * AU_CUBE_CELLS * s->channels, values);
    return au_input(tape, AU_SHAPE(s->inputs, s->channels), values);
}

/* The generator reads the departures from the mean listener, in deviations, and corrects their interpolation. */
static au_tensor *correct_interpolation(au_tape *tape, const au_srgan *s, au_tensor *given) {
    au_tensor *residuals = au_subtract(tape, given, prior_at(tape, s, 0, true));
    residuals = au_divide(tape, residuals, prior_at(tape, s, 1, true));
    au_tensor *y =
        au_generate(tape, &s->generator, au_reshape(tape, residuals, AU_SHAPE(-1, 5, s->edge, s->edge, s->channels)));
    au_tensor *spread = au_input(tape, AU_SHAPE(AU_CUBE_CELLS, s->inputs), s->spread);
    au_tensor *base = au_transpose(tape, au_linear(tape, au_transpose(tape, residuals), spread, NULL));
    base = au_multiply(tape, base, prior_at(tape, s, 1, false));
    base = au_add(tape, base, prior_at(tape, s, 0, false));
    return au_add(tape, y, au_reshape(tape, base, AU_SHAPE(-1, 5, AU_CUBE_EDGE, AU_CUBE_EDGE, s->channels)));
}

au_tensor *au_srgan_forward(au_model *model, au_tensor *given) {
    const au_srgan *s = model->state;
    au_tape *tape = model->tape;
    if (s->residual) return correct_interpolation(tape, s, given);
    au_tensor *x = au_reshape(tape, given, AU_SHAPE(-1, 5, s->edge, s->edge, s->channels));
    if (!s->in_decibels)
        return au_softplus(tape, au_generate(tape, &s->generator, au_exp(tape, x, (float)(M_LN10 / 20))));
    x = au_affine(tape, x, 1 / DB_UNIT, -s->statistics.level / DB_UNIT);
    return au_affine(tape, au_generate(tape, &s->generator, x), DB_UNIT, s->statistics.level);
}

au_tensor *au_srgan_to_db(au_model *model, au_tensor *generated) {
    return ((const au_srgan *)model->state)->in_decibels ? generated
                                                         : au_decibels(model->tape, generated, MIN_MAGNITUDE);
}

au_tensor *au_srgan_graph(au_model *model, au_tensor *const *inputs) {
    const au_srgan *s = model->state;
    au_tape *tape = model->tape;
    if (au_srgan_ready(model, 1) != AU_OK) return NULL;
    int bins = s->features.bins, first = 0, count = au_broadband_bins(s->features, &first);
    au_tensor *band =
        au_reshape(tape, au_slice(tape, inputs[0], -1, first, count), AU_SHAPE(-1, 1, 2 * s->inputs * count));
    au_tensor *excess = au_affine(tape, au_mean(tape, band, -1), 1, -s->statistics.level);
    au_tensor *given = au_subtract(tape, au_reshape(tape, inputs[0], AU_SHAPE(-1, s->inputs, s->channels)), excess);
    au_tensor *magnitude_db = au_reshape(tape, au_srgan_to_db(model, au_srgan_forward(model, given)),
                                   AU_SHAPE(-1, AU_CUBE_CELLS, s->channels));
    return au_reshape(tape, au_add(tape, magnitude_db, excess), AU_SHAPE(-1, AU_CUBE_CELLS, 2, bins));
}

/* From `given` to `wanted`, with the generator's own values at the input cells. */
static au_status generate(au_model *model, int count) {
    const au_srgan *s = model->state;
    model->tape->recording = model->tape->training = false;
    au_tensor *given = au_input(model->tape, AU_SHAPE(count, s->inputs, 2, s->features.bins), s->given);
    return au_model_finish(model, au_srgan_graph(model, &given), s->wanted);
}

static void restore_input_cells(const au_srgan *s, int count) {
    for (long row = 0; row < (long)count * s->inputs; row++) {
        long cell = row / s->inputs * AU_CUBE_CELLS + au_cube_cell(s->edge, (int)(row % s->inputs));
        memcpy(s->wanted + cell * s->channels, s->given + row * s->channels, (size_t)s->channels * sizeof(float));
    }
}

au_status au_srgan_predict(au_model *model, int count) {
    AU_TRY(generate(model, count));
    restore_input_cells(model->state, count);
    return AU_OK;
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
    au_barycentric_weights *blends = NULL;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_barycentric(&scope, cells, spectra->directions, AU_NEAREST_THREE, &blends));
    AU_NEW(&scope, float, pair, s->channels);
    int bins = s->features.bins;
    double step = sparse->rate / sparse->samples / (s->features.rate / (2 * bins));
    for (long d = 0; d < spectra->directions.count; d++) {
        au_barycentric_interpolate(blends[d], s->wanted, s->channels, pair);
        for (long ear = 0; ear < 2; ear++) {
            float *magnitude_db = spectra->magnitude_db + (2 * d + ear) * spectra->bins;
            for (int k = 1; k < spectra->bins && k * step <= bins; k++)
                magnitude_db[k] = au_interpolate_linear(pair + ear * bins, bins, k * step - 1);
        }
    }
    return AU_OK;
}

/* The features' window leaks into bands where a file has next to nothing, such as ARI's above 18 kHz. So each ear is
 * equalised until the prediction has, on average over the measured directions, the spectrum that was measured. */
static au_status find_equalisation(const au_srgan *s, const au_hrtf *sparse, const au_spectra *known, float *offset) {
    AU_SCOPE(scope);
    long width = 2L * known->bins, count = known->directions.count;
    au_spectra predicted = *known;
    AU_NEED(predicted.magnitude_db = au_clone(&scope, known->magnitude_db, (size_t)(count * width) * sizeof(float)));
    AU_TRY(resample_cube(s, sparse, &predicted));
    for (long i = 0; i < count * width; i++)
        offset[i % width] += (known->magnitude_db[i] - predicted.magnitude_db[i]) / (float)count;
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
    AU_TRY(generate(model, 1));
    AU_TRY(au_spectra_of(&scope, sparse, &known));
    long width = 2L * known.bins;
    AU_NEW(&scope, float, offset, width);
    AU_TRY(find_equalisation(s, sparse, &known, offset));
    restore_input_cells(s, 1);
    AU_TRY(au_spectra_interpolate(&scope, &known, wanted, &spectra));
    AU_TRY(resample_cube(s, sparse, &spectra));
    for (long i = 0; i < wanted.count * width; i++) spectra.magnitude_db[i] += offset[i % width];
    au_spectra_model_delays(&known, sparse->rate, au_config_is(&model->config, "srgan.head_radius", "fitted"),
                            &spectra);
    return au_spectra_to_hrtf(arena, &spectra, sparse, dense);
}
