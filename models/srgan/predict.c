/* From the log-magnitudes at the input cells to a full cube, in training and in inference. */
#include "data/magnitudes.h"
#include "dsp/decibels.h"
#include "models/srgan/srgan.h"
#include "sphere/gaussian_process.h"

#include <string.h>

static const float DB_UNIT = 10;           /* dB: log-magnitudes enter and leave the network in these */
static const float MIN_MAGNITUDE = 1e-10f; /* -200 dB: keeps the logarithm finite */

/* The weights of a Gaussian process on the residuals from the mean listener. */
static au_status solve_weights(au_model *model, au_srgan *s) {
    AU_SCOPE(scope);
    au_directions cells;
    au_directions inputs;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_cube_directions(&scope, s->edge, &inputs));
    au_direction_kernel kernel = {inputs, cells, au_residual_correlation, AU_RESIDUAL_SCALE};
    return au_gp_direction_weights(model->arena, kernel, 0, &s->gp_weights);
}

au_status au_srgan_ready(au_model *model, int capacity) {
    au_srgan *s = model->state;
    if (s->capacity >= capacity) return AU_OK;
    long cube = au_srgan_cube_size(s);
    AU_TRY(au_read(model->tape, s->statistics_buffer, (float *)&s->statistics));
    AU_ALLOC(model->arena, s->given, (long)capacity * s->inputs * s->channels);
    AU_ALLOC(model->arena, s->wanted, capacity * cube);
    if (s->residual) {
        AU_ALLOC(model->arena, s->prior, 2 * cube);
        AU_TRY(au_read(model->tape, s->prior_buffer, s->prior));
        AU_TRY(solve_weights(model, s));
    }
    if (s->mixer.heads) AU_TRY(au_srgan_mixer_ready(model, s));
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
    au_srgan_pick_inputs(s, s->prior + half * au_srgan_cube_size(s), values);
    return au_input(tape, AU_SHAPE(s->inputs, s->channels), values);
}

/* With the mean listener and the listeners' deviation from it,
 *
 *     residuals = (given - mean) / deviation                                        at the input cells
 *     result    = mean + deviation (gp_weights · residuals + mixer(residuals)) + generator(residuals) */
static au_tensor *correct_interpolation(au_tape *tape, const au_srgan *s, au_tensor *given) {
    au_tensor *residuals = au_subtract(tape, given, prior_at(tape, s, 0, true));
    residuals = au_divide(tape, residuals, prior_at(tape, s, 1, true));
    au_tensor *y =
        au_generate(tape, &s->generator, au_reshape(tape, residuals, AU_SHAPE(-1, 5, s->edge, s->edge, s->channels)));
    au_tensor *weights = au_input(tape, AU_SHAPE(AU_CUBE_CELLS, s->inputs), s->gp_weights);
    au_tensor *base = au_transpose(tape, au_linear(tape, au_transpose(tape, residuals), weights, NULL));
    if (s->mixer.heads) base = au_add(tape, base, au_srgan_mix(tape, s, residuals));
    base = au_multiply(tape, base, prior_at(tape, s, 1, false));
    base = au_add(tape, base, prior_at(tape, s, 0, false));
    return au_add(tape, y, au_reshape(tape, base, AU_SHAPE(-1, 5, AU_CUBE_EDGE, AU_CUBE_EDGE, s->channels)));
}

/* With srgan.keep_equalisation, what all the input cells and both ears share is kept from the network:
 *
 *     equalisation = mean over the input cells and the ears of (given - mean)          [batch, 1, bins]
 *     result       = correct_interpolation(given - equalisation) + equalisation
 *
 * So another laboratory's loudspeakers and microphones pass straight to the output. */
static au_tensor *correct_around_equalisation(au_tape *tape, const au_srgan *s, au_tensor *given) {
    int bins = s->features.bins;
    au_shape by_rows = AU_SHAPE(-1, 2 * s->inputs, bins);
    au_tensor *residuals = au_reshape(tape, au_subtract(tape, given, prior_at(tape, s, 0, true)), by_rows);
    au_tensor *equalisation = au_mean(tape, residuals, 1);
    au_tensor *equalised = au_subtract(tape, au_reshape(tape, given, by_rows), equalisation);
    au_tensor *y = correct_interpolation(tape, s, au_reshape(tape, equalised, AU_SHAPE(-1, s->inputs, s->channels)));
    y = au_add(tape, au_reshape(tape, y, AU_SHAPE(-1, 2 * AU_CUBE_CELLS, bins)), equalisation);
    return au_reshape(tape, y, AU_SHAPE(-1, 5, AU_CUBE_EDGE, AU_CUBE_EDGE, s->channels));
}

au_tensor *au_srgan_forward(au_model *model, au_tensor *given) {
    const au_srgan *s = model->state;
    au_tape *tape = model->tape;
    if (s->keeps_equalisation) return correct_around_equalisation(tape, s, given);
    if (s->residual) return correct_interpolation(tape, s, given);
    au_tensor *x = au_reshape(tape, given, AU_SHAPE(-1, 5, s->edge, s->edge, s->channels));
    if (!s->in_decibels)
        return au_softplus(tape, au_generate(tape, &s->generator, au_exp(tape, x, (float)AU_NEPERS_PER_DB)));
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
    int bins = s->features.bins;
    int first = 0;
    int count = au_broadband_bins(s->features, &first);
    au_tensor *band =
        au_reshape(tape, au_slice(tape, inputs[0], -1, first, count), AU_SHAPE(-1, 1, 2 * s->inputs * count));
    au_tensor *excess = au_affine(tape, au_mean(tape, band, -1), 1, -s->statistics.level);
    au_tensor *given = au_subtract(tape, au_reshape(tape, inputs[0], AU_SHAPE(-1, s->inputs, s->channels)), excess);
    au_tensor *magnitude_db = au_reshape(tape, au_srgan_to_db(model, au_srgan_forward(model, given)),
                                         AU_SHAPE(-1, AU_CUBE_CELLS, s->channels));
    return au_reshape(tape, au_add(tape, magnitude_db, excess), AU_SHAPE(-1, AU_CUBE_CELLS, 2, bins));
}

au_status au_srgan_generate(au_model *model, int count) {
    const au_srgan *s = model->state;
    model->tape->recording = model->tape->training = false;
    au_tensor *given = au_input(model->tape, AU_SHAPE(count, s->inputs, 2, s->features.bins), s->given);
    return au_model_finish(model, au_srgan_graph(model, &given), s->wanted);
}

void au_srgan_restore_input_cells(const au_srgan *s, int count) {
    for (long row = 0; row < (long)count * s->inputs; row++) {
        long cell = row / s->inputs * AU_CUBE_CELLS + au_cube_cell(s->edge, (int)(row % s->inputs));
        memcpy(s->wanted + cell * s->channels, s->given + row * s->channels, (size_t)s->channels * sizeof(float));
    }
}

au_status au_srgan_predict(au_model *model, int count) {
    AU_TRY(au_srgan_generate(model, count));
    au_srgan_restore_input_cells(model->state, count);
    return AU_OK;
}
