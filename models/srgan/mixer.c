/* A learned interpolation of the residuals from the mean listener, for srgan.mixer_heads. It is not in the paper.
 *
 * A small network runs along frequency, the same for every measured direction and ear, and gives a value for each head.
 * Each head is then spread over the sphere by a Gaussian process of its own length scale:
 *
 *     values[ear, head, input, bin] = residuals[input, ear, bin] + network(residuals)[ear, input, bin, head]
 *     result[cell, ear, bin]        = sum over (source ear, head, input) of gate · weights · values
 *
 * An ear also reads the other ear's measurements, as if the head were symmetric: those weights are the mirrored cell's.
 * The gate is linear in the spherical harmonics of the cell as its ear sees it, with one set of coefficients for the
 * same ear and one for the other. It starts at 0. */
#include "models/srgan/srgan.h"
#include "sphere/gaussian_process.h"
#include "sphere/harmonics.h"

enum {
    ORDER = 3, /* of the gate's harmonics */
    HARMONICS = (ORDER + 1) * (ORDER + 1),
    TAPS = 5,
    SIGNALS = 3, /* that the network reads: the residual, its mean over this ear's inputs, and over the other's */
};

/* Radians. The heads take them in turn: from next to a measurement to most of the sphere. */
static const double LENGTH_SCALES[] = {0.2, 0.5, 1.5};

void au_srgan_mixer_declare(au_params *p, au_srgan *s, int width) {
    au_mixer *m = &s->mixer;
    const au_initialiser zero = {AU_CONSTANT};
    m->first = au_layer_new(p, AU_SHAPE(width, TAPS, SIGNALS), width, AU_FAN_IN, "generator/mixer/first");
    m->bin_embedding = au_parameter(p, AU_SHAPE(s->features.bins, width), zero, "generator/mixer/bin_embedding");
    m->direction = au_linear_new(p, HARMONICS, width, "generator/mixer/direction");
    m->second = au_layer_new(p, AU_SHAPE(width, TAPS, width), width, AU_FAN_IN, "generator/mixer/second");
    m->last = au_layer_new(p, AU_SHAPE(m->heads, TAPS, width), m->heads, AU_FAN_IN, "generator/mixer/last");
    m->gate = au_parameter(p, AU_SHAPE(m->heads, 2 * HARMONICS), zero, "generator/mixer/gate");
}

static au_direction mirrored_if(bool mirror, au_direction d) { return mirror ? au_mirrored(d) : d; }

/* Fills one head's part of m->weights, for pairs of ear and source ear that are the same, or that differ. */
static au_status solve_head(const au_srgan *s, au_directions inputs, au_directions cells, int head, int other_ear) {
    AU_SCOPE(scope);
    const au_mixer *m = &s->mixer;
    AU_NEW(&scope, au_direction, seen, cells.count);
    for (int cell = 0; cell < cells.count; cell++) seen[cell] = mirrored_if(other_ear, cells.at[cell]);
    au_direction_kernel kernel = {inputs,
                                  {.at = seen, .count = cells.count},
                                  au_residual_correlation,
                                  LENGTH_SCALES[head % AU_COUNT(LENGTH_SCALES)]};
    float *weights = NULL;
    AU_TRY(au_gp_direction_weights(&scope, kernel, 0, &weights));
    for (long row = 0; row < 2L * cells.count; row++) { /* (cell, ear) */
        long source = row % 2 ^ other_ear;
        for (int i = 0; i < s->inputs; i++)
            m->weights[((2 * row + source) * m->heads + head) * s->inputs + i] = weights[row / 2 * s->inputs + i];
    }
    return AU_OK;
}

au_status au_srgan_mixer_ready(au_model *model, au_srgan *s) {
    AU_SCOPE(scope);
    au_mixer *m = &s->mixer;
    au_directions cells;
    au_directions inputs;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_cube_directions(&scope, s->edge, &inputs));
    AU_ALLOC(model->arena, m->weights, 4L * AU_CUBE_CELLS * m->heads * s->inputs);
    AU_ALLOC(model->arena, m->cell_harmonics, 8L * AU_CUBE_CELLS * HARMONICS);
    AU_ALLOC(model->arena, m->input_harmonics, 2L * s->inputs * HARMONICS);
    for (int i = 0; i < 2 * m->heads; i++) AU_TRY(solve_head(s, inputs, cells, i / 2, i % 2));
    for (long i = 0; i < 4L * AU_CUBE_CELLS; i++) { /* (cell, ear, source ear) */
        bool right = i / 2 % 2;
        bool other_ear = right != i % 2;
        au_direction_code(ORDER, mirrored_if(right, cells.at[i / 4]),
                          m->cell_harmonics + (2 * i + other_ear) * HARMONICS);
    }
    for (long i = 0; i < 2L * s->inputs; i++)
        au_direction_code(ORDER, mirrored_if(i >= s->inputs, inputs.at[i % s->inputs]),
                          m->input_harmonics + i * HARMONICS);
    return AU_OK;
}

/* x: [batch, 2 ears, inputs, bins, 1] -> [batch, 2 ears, inputs, bins, heads] */
static au_tensor *run_network(au_tape *tape, const au_srgan *s, au_tensor *x) {
    const au_mixer *m = &s->mixer;
    int bins = s->features.bins;
    int width = au_size(m->bin_embedding, 1);
    const au_conv_options same = {.before = {TAPS / 2}, .after = {TAPS / 2}};
    const au_conv_options dilated = {.dilation = {2}, .before = {TAPS - 1}, .after = {TAPS - 1}};
    au_tensor *mean = au_add(tape, au_affine(tape, x, 0, 0), au_mean(tape, x, 2));
    au_tensor *swapped = au_concat(tape, au_slice(tape, mean, 1, 1, 1), au_slice(tape, mean, 1, 0, 1), 1);
    au_tensor *signals = au_concat(tape, x, au_concat(tape, mean, swapped, -1), -1);
    au_tensor *harmonics = au_input(tape, AU_SHAPE(2 * s->inputs, 1, HARMONICS), m->input_harmonics);
    au_tensor *embedding = au_add(tape, m->bin_embedding, au_linear_layer(tape, m->direction, harmonics));
    au_tensor *y = au_reshape(tape, signals, AU_SHAPE(-1, bins, SIGNALS));
    y = au_conv1d(tape, y, m->first.weight, m->first.bias, same);
    y = au_add(tape, au_reshape(tape, y, AU_SHAPE(-1, 2 * s->inputs, bins, width)), embedding);
    y = au_reshape(tape, au_silu(tape, y), AU_SHAPE(-1, bins, width));
    y = au_add(tape, y, au_silu(tape, au_conv1d(tape, y, m->second.weight, m->second.bias, dilated)));
    y = au_conv1d(tape, y, m->last.weight, m->last.bias, same);
    return au_reshape(tape, y, AU_SHAPE(-1, 2, s->inputs, bins, m->heads));
}

au_tensor *au_srgan_mix(au_tape *tape, const au_srgan *s, au_tensor *residuals) {
    const au_mixer *m = &s->mixer;
    int bins = s->features.bins;
    int sources = 2 * m->heads * s->inputs;
    au_tensor *x = au_transpose(tape, au_reshape(tape, residuals, AU_SHAPE(-1, s->inputs, 2, bins)));
    x = au_reshape(tape, x, AU_SHAPE(-1, 2, s->inputs, bins, 1));
    au_tensor *values = au_permute(tape, au_add(tape, run_network(tape, s, x), x), AU_AXES(0, 1, 4, 2, 3));
    au_tensor *harmonics = au_input(tape, AU_SHAPE(4 * AU_CUBE_CELLS, 2 * HARMONICS), m->cell_harmonics);
    au_tensor *gate = au_reshape(tape, au_linear(tape, harmonics, m->gate, NULL), AU_SHAPE(-1, 1));
    au_tensor *weights = au_input(tape, AU_SHAPE(4 * AU_CUBE_CELLS * m->heads, s->inputs), m->weights);
    weights = au_reshape(tape, au_multiply(tape, weights, gate), AU_SHAPE(2 * AU_CUBE_CELLS, sources));
    au_tensor *mixed = au_matmul(tape, weights, au_reshape(tape, values, AU_SHAPE(-1, sources, bins)));
    return au_reshape(tape, mixed, AU_SHAPE(-1, AU_CUBE_CELLS, s->channels));
}
