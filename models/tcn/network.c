/* The TCN (Gebru et al. 2021): a learned filter bank, whose channels are masked for each ear.
 *
 *     e        = prelu(conv(mono))                                   [frames, bases]
 *     x        = linear(e)                                           [frames, channels]
 *     y        = prelu(hyperconv(prelu(linear(x)), filter(pose)))    in each block
 *     x       += linear(y),   skips += linear(y)
 *     masks    = linear(prelu(skips))                                [frames, 2 ears, bases]
 *     binaural = transposed conv(masks ∘ e)
 *
 * filter(pose) = generator(relu(adaptor(pose))) is a block's own causal, dilated filter. */
#include "models/tcn/tcn.h"
#include "sphere/harmonics.h"

#include <string.h>

static const float CELL_HEIGHT = 2;          /* of a bump: about that of the harmonics beside it in the code */
static const double MIN_CELL_EXPONENT = -12; /* a bump is 0 beyond this */

/* Windowed cosines and sines. In quadrature each frequency has four bases, of which the decoder turns the last two by
 * 90 degrees, so that real masks can multiply by any complex number. */
static au_initialiser fourier_bases(au_arena *arena, const au_tcn *t, bool decoder) {
    int each = t->quadrature ? 4 : 2;
    int frequencies = AU_CEIL_DIV(t->bases, each);
    float *values = au_alloc(arena, (size_t)t->bases * (size_t)t->taps, sizeof(float));
    if (values) {
        for (int b = 0; b < t->bases; b++) {
            int index = b / each;
            int quarter_turns = b % 2 + (decoder && b % each >= 2);
            for (int n = 0; n < t->taps; n++)
                values[b * t->taps + n] = (float)(sin(M_PI * (n + 0.5) / t->taps) *
                                                  cos(M_PI * (index + 0.5) / frequencies * n - M_PI_2 * quarter_turns));
        }
    }
    return (au_initialiser){AU_GIVEN, .values = values};
}

/* Uniform weights of the generator, [filter_rows * channels, width], with those of past taps scaled down.
 * The bound gives a generated filter a gain near 1. */
static au_initialiser generator_initial(au_model *model, int block, int width) {
    const au_tcn *t = model->state;
    float bound = sqrtf((float)t->hyper_taps / (float)(t->units * (t->filter_rows - 1)));
    double scale = au_config_real(&model->config, "tcn.past_tap_scale");
    if (scale == 1) return (au_initialiser){AU_UNIFORM, bound};
    long row_size = (long)t->channels * width;
    long past_rows = (t->filter_rows - 1) / t->hyper_taps * (t->hyper_taps - 1L);
    float *values = au_alloc(model->arena, (size_t)(t->filter_rows * row_size), sizeof(float));
    model->params.failed |= !values;
    uint64_t seed = (uint64_t)au_config_int(&model->config, "train.seed");
    au_rng rng = au_rng_for(seed, width == 1 ? "generator bias" : "generator weight", (uint64_t)block);
    if (values) {
        for (long i = 0; i < t->filter_rows * row_size; i++)
            values[i] = (float)(au_rng_uniform(&rng, -bound, bound) * (i < past_rows * row_size ? scale : 1));
    }
    return (au_initialiser){AU_GIVEN, .values = values};
}

static void declare_block(au_model *model, int index, au_tcn_block *b) {
    const au_tcn *t = model->state;
    au_params *p = &model->params;
    int c = t->channels;
    b->mix = au_layer_new(p, AU_SHAPE(c, c), c, AU_FAN_IN, "block%d/mix", index);
    if (t->concatenates) {
        int in = (t->filter_rows - 1) / t->hyper_taps;
        b->conv = au_layer_new(p, AU_SHAPE(c, t->hyper_taps, in), c, AU_FAN_IN, "block%d/conv", index);
    } else {
        b->adaptor = au_layer_new(p, AU_SHAPE(t->units, t->code), t->units, AU_FAN_IN, "block%d/adaptor", index);
        b->generator.weight =
            au_parameter(p, AU_SHAPE(t->filter_rows * c, t->units), generator_initial(model, index, t->units),
                         "block%d/generator/weight", index);
        b->generator.bias = au_parameter(p, AU_SHAPE(t->filter_rows * c), generator_initial(model, index, 1),
                                         "block%d/generator/bias", index);
    }
    for (int i = 0; i < 2; i++)
        b->slopes[i] = au_parameter(p, AU_SHAPE(1), (au_initialiser){AU_CONSTANT, 0.25f}, "block%d/%s_slope", index,
                                    i ? "hyper" : "mix");
    if (index + 1 < t->block_count)
        b->residual = au_layer_new(p, AU_SHAPE(c, c), c, AU_FAN_IN, "block%d/residual", index);
    b->skip = au_layer_new(p, AU_SHAPE(c, c), c, AU_FAN_IN, "block%d/skip", index);
}

au_status au_tcn_declare(au_model *model) {
    au_tcn *t = model->state;
    au_params *p = &model->params;
    au_initialiser analysis = fourier_bases(model->arena, t, false);
    au_initialiser synthesis = fourier_bases(model->arena, t, true);
    au_initialiser one = {AU_CONSTANT, 1};
    AU_NEED(analysis.values && synthesis.values);
    __typeof__(au_parameter) *declare_basis =
        au_config_flag(&model->config, "tcn.learn_bases") ? au_parameter : au_buffer;
    t->encoder = declare_basis(p, AU_SHAPE(t->bases, t->taps), analysis, "encoder/weight");
    t->encoder_slope = au_parameter(p, AU_SHAPE(1), one, "encoder/slope");
    t->bottleneck = au_layer_new(p, AU_SHAPE(t->channels, t->bases), t->channels, AU_FAN_IN, "bottleneck");
    if (t->concatenates)
        t->pose_bottleneck = au_layer_new(p, AU_SHAPE(t->channels, t->code), 0, AU_FAN_IN, "pose_bottleneck");
    for (int i = 0; i < t->block_count; i++) {
        t->blocks[i].dilation = 1 << i % au_config_int(&model->config, "tcn.layers");
        declare_block(model, i, &t->blocks[i]);
    }
    t->mask_slope = au_parameter(p, AU_SHAPE(1), one, "mask/slope");
    t->mask = au_layer_new(p, AU_SHAPE(2 * t->bases, t->channels), 2 * t->bases, AU_FAN_IN, "mask");
    t->decoder = declare_basis(p, AU_SHAPE(t->bases, t->taps), synthesis, "decoder/weight");
    t->gain = au_buffer(p, AU_SHAPE(1), one, "decoder/gain");
    return AU_OK;
}

void au_tcn_encode_pose(const au_tcn *t, const au_relative_pose *relative_pose, float *code) {
    if (t->order)
        au_direction_code(t->order, relative_pose->direction, code);
    else
        memcpy(code, relative_pose->code, sizeof relative_pose->code);
    /* A bump about each cell, CELL_HEIGHT exp(-angle² / 2σ²). σ is half the cells' spacing of sqrt(4π / count), and
     * angle² is about 2 (1 - cosine). */
    float *nearness = code + t->code - t->cells.count;
    for (int i = 0; i < t->cells.count; i++) {
        double exponent = (au_dot(t->cells.at[i], relative_pose->direction) - 1) * t->cells.count / M_PI;
        nearness[i] = exponent > MIN_CELL_EXPONENT ? CELL_HEIGHT * expf((float)exponent) : 0;
    }
}

/* Masks of 1 would give back the input, were it not for the gain. */
au_tensor *au_tcn_filters(au_model *model, bool decoder) {
    const au_tcn *t = model->state;
    au_tape *tape = model->tape;
    au_tensor *raw = decoder ? t->decoder : t->encoder;
    au_tensor *unit = au_divide(tape, raw, au_sqrt(tape, au_sum(tape, au_square(tape, raw), -1), 1e-12f));
    float overlap = (float)t->stride * (t->quadrature ? 2.0f : 1.0f) / (float)t->bases;
    return decoder ? au_multiply(tape, unit, au_affine(tape, t->gain, overlap, 0)) : unit;
}

/* A linear layer on [x, code] is the sum of one on each. x: [batch, frames, channels], codes: [batch, poses, code] */
static au_tensor *add_pose(au_tape *tape, const au_tcn *t, au_tensor *x, au_tensor *codes) {
    int batch = au_size(codes, 0);
    au_tensor *pose =
        au_reshape(tape, au_linear_layer(tape, t->pose_bottleneck, codes), AU_SHAPE(batch, -1, 1, t->channels));
    x = au_reshape(tape, x, AU_SHAPE(batch, -1, t->samples_per_pose / t->stride, t->channels));
    return au_reshape(tape, au_add(tape, x, pose), AU_SHAPE(batch, -1, t->channels));
}

/* A block's causal, dilated convolution between its two PReLUs: with the filter that each pose generates, or with a
 * fixed one. */
static au_tensor *convolve(au_tape *tape, const au_tcn *t, const au_tcn_block *b, au_tensor *x, au_tensor *codes) {
    if (t->concatenates) {
        au_conv_options causal = {.dilation = {b->dilation},
                                  .before = {(t->hyper_taps - 1) * b->dilation},
                                  .groups = t->channels / au_size(b->conv.weight, -1)};
        x = au_conv1d(tape, au_prelu(tape, x, b->slopes[0]), b->conv.weight, b->conv.bias, causal);
        return au_prelu(tape, x, b->slopes[1]);
    }
    au_tensor *filters = au_linear_layer(tape, b->generator, au_relu(tape, au_linear_layer(tape, b->adaptor, codes)));
    filters = au_reshape(tape, filters, AU_SHAPE(au_size(codes, 0), -1, t->filter_rows, t->channels));
    return au_prelu_hyperconv(tape, x, filters, b->slopes[0], b->slopes[1], t->hyper_taps, b->dilation);
}

static au_tensor *find_masks(au_tape *tape, const au_tcn *t, au_tensor *x, au_tensor *codes) {
    int batch = au_size(codes, 0);
    au_tensor *skips = NULL;
    x = au_linear_layer(tape, t->bottleneck, t->input_gain == 1 ? x : au_affine(tape, x, t->input_gain, 0));
    if (t->concatenates) x = add_pose(tape, t, x, codes);
    for (const au_tcn_block *b = t->blocks; x && b < t->blocks + t->block_count; b++) {
        au_tensor *y = convolve(tape, t, b, au_linear_layer(tape, b->mix, x), codes);
        if (b->residual.weight) x = au_linear_add(tape, y, b->residual.weight, b->residual.bias, x);
        skips = b == t->blocks ? au_linear_layer(tape, b->skip, y)
                               : au_linear_add(tape, y, b->skip.weight, b->skip.bias, skips);
    }
    x = au_linear_layer(tape, t->mask, au_prelu(tape, x ? skips : NULL, t->mask_slope));
    return au_reshape(tape, x, AU_SHAPE(batch, -1, 2, t->bases));
}

au_tensor *au_tcn_forward(au_model *model, au_tensor *const *inputs) {
    const au_tcn *t = model->state;
    au_tape *tape = model->tape;
    if (!inputs[0] || !inputs[1]) return NULL;
    int batch = au_size(inputs[0], 0);
    int history = t->taps - t->stride;
    au_tensor *analysis = au_reshape(tape, au_tcn_filters(model, false), AU_SHAPE(t->bases, t->taps, 1));
    au_tensor *synthesis = au_reshape(tape, au_tcn_filters(model, true), AU_SHAPE(t->bases, t->taps, 1, 1));
    au_tensor *x =
        au_conv1d(tape, inputs[0], analysis, NULL, (au_conv_options){.stride = {t->stride}, .before = {history}});
    x = au_prelu(tape, x, t->encoder_slope);
    au_tensor *masks = find_masks(tape, t, x, inputs[1]);
    x = au_multiply(tape, masks, au_reshape(tape, x, AU_SHAPE(batch, -1, 1, t->bases)));
    x = au_conv_transpose2d(tape, x, synthesis, NULL, (au_conv_options){.stride = {t->stride}, .after = {history}});
    return au_reshape(tape, x, AU_SHAPE(batch, -1, 2));
}
