/* The encoder, the masking network and the decoder. */
#include "data/harmonics.h"
#include "models/tcn/tcn.h"

#include <string.h>

/* Windowed cosines and sines. In quadrature each frequency has four bases, of which the decoder turns the last two by
 * 90 degrees, so that real masks can multiply by any complex number. */
static au_initial fourier_bases(au_arena *arena, const au_tcn *t, bool decoder) {
    int each = t->quadrature ? 4 : 2, frequencies = AU_CEIL_DIV(t->bases, each);
    float *values = au_alloc(arena, (size_t)t->bases * (size_t)t->taps, sizeof(float));
    for (int b = 0; values && b < t->bases; b++) {
        int index = b / each, quarter_turns = b % 2 + (decoder && b % each >= 2);
        for (int n = 0; n < t->taps; n++)
            values[b * t->taps + n] = (float)(sin(M_PI * (n + 0.5) / t->taps) *
                                              cos(M_PI * (index + 0.5) / frequencies * n - M_PI_2 * quarter_turns));
    }
    return (au_initial){AU_GIVEN, .values = values};
}

static void declare_block(au_params *p, const au_tcn *t, int index, au_tcn_block *b) {
    int c = t->channels;
    au_initial bound = {AU_UNIFORM, sqrtf((float)t->hyper_taps / (float)(t->units * (t->filter_rows - 1)))};
    b->mix = au_layer_new(p, AU_SHAPE(c, c), c, AU_FAN_IN, "block%d/mix", index);
    b->adaptor = au_layer_new(p, AU_SHAPE(t->units, t->code), t->units, AU_FAN_IN, "block%d/adaptor", index);
    b->generator.weight =
        au_parameter(p, AU_SHAPE(t->filter_rows * c, t->units), bound, "block%d/generator/weight", index);
    b->generator.bias = au_parameter(p, AU_SHAPE(t->filter_rows * c), bound, "block%d/generator/bias", index);
    for (int i = 0; i < 2; i++)
        b->slopes[i] = au_parameter(p, AU_SHAPE(1), (au_initial){AU_CONSTANT, 0.25f}, "block%d/%s_slope", index,
                                    i ? "hyper" : "mix");
    if (index + 1 < t->block_count)
        b->residual = au_layer_new(p, AU_SHAPE(c, c), c, AU_FAN_IN, "block%d/residual", index);
    b->skip = au_layer_new(p, AU_SHAPE(c, c), c, AU_FAN_IN, "block%d/skip", index);
}

au_status au_tcn_declare(au_model *model) {
    au_tcn *t = model->state;
    au_params *p = &model->params;
    au_initial analysis = fourier_bases(model->arena, t, false), synthesis = fourier_bases(model->arena, t, true),
               one = {AU_CONSTANT, 1};
    AU_NEED(analysis.values && synthesis.values);
    t->encoder = au_parameter(p, AU_SHAPE(t->bases, t->taps), analysis, "encoder/weight");
    t->encoder_slope = au_parameter(p, AU_SHAPE(1), one, "encoder/slope");
    t->bottleneck = au_layer_new(p, AU_SHAPE(t->channels, t->bases), t->channels, AU_FAN_IN, "bottleneck");
    for (int i = 0; i < t->block_count; i++) {
        t->blocks[i].dilation = 1 << i % au_config_int(&model->config, "tcn.layers");
        declare_block(p, t, i, &t->blocks[i]);
    }
    t->mask_slope = au_parameter(p, AU_SHAPE(1), one, "mask/slope");
    t->mask = au_layer_new(p, AU_SHAPE(2 * t->bases, t->channels), 2 * t->bases, AU_FAN_IN, "mask");
    t->decoder = au_parameter(p, AU_SHAPE(t->bases, t->taps), synthesis, "decoder/weight");
    t->gain = au_buffer(p, AU_SHAPE(1), one, "decoder/gain");
    return AU_OK;
}

void au_tcn_encode_pose(const au_tcn *t, const au_placement *placement, float *code) {
    if (t->order)
        au_direction_code(t->order, placement->direction, code);
    else
        memcpy(code, placement->code, sizeof placement->code);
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

static au_tensor *dense(au_tape *tape, au_layer layer, au_tensor *x) {
    return au_dense(tape, x, layer.weight, layer.bias);
}

static au_tensor *find_masks(au_tape *tape, const au_tcn *t, au_tensor *x, au_tensor *codes) {
    int batch = au_size(codes, 0);
    au_tensor *skips = NULL;
    x = dense(tape, t->bottleneck, t->input_gain == 1 ? x : au_affine(tape, x, t->input_gain, 0));
    for (const au_tcn_block *b = t->blocks; x && b < t->blocks + t->block_count; b++) {
        au_tensor *filters = dense(tape, b->generator, au_relu(tape, dense(tape, b->adaptor, codes)));
        filters = au_reshape(tape, filters, AU_SHAPE(batch, -1, t->filter_rows, t->channels));
        au_tensor *y = au_prelu(tape, dense(tape, b->mix, x), b->slopes[0]);
        y = au_prelu(tape, au_hyperconv(tape, y, filters, t->hyper_taps, b->dilation), b->slopes[1]);
        if (b->residual.weight) x = au_dense_onto(tape, y, b->residual.weight, b->residual.bias, x);
        skips = b == t->blocks ? dense(tape, b->skip, y) : au_dense_onto(tape, y, b->skip.weight, b->skip.bias, skips);
    }
    x = dense(tape, t->mask, au_prelu(tape, x ? skips : NULL, t->mask_slope));
    return au_reshape(tape, x, AU_SHAPE(batch, -1, 2, t->bases));
}

au_tensor *au_tcn_forward(au_model *model, au_tensor *const *inputs) {
    const au_tcn *t = model->state;
    au_tape *tape = model->tape;
    if (!inputs[0] || !inputs[1]) return NULL;
    int batch = au_size(inputs[0], 0), late = t->taps - t->stride;
    au_tensor *analysis = au_reshape(tape, au_tcn_filters(model, false), AU_SHAPE(t->bases, t->taps, 1));
    au_tensor *synthesis = au_reshape(tape, au_tcn_filters(model, true), AU_SHAPE(t->bases, t->taps, 1, 1));
    au_tensor *x =
        au_conv1d(tape, inputs[0], analysis, NULL, (au_conv_options){.stride = {t->stride}, .before = {late}});
    x = au_prelu(tape, x, t->encoder_slope);
    au_tensor *masks = find_masks(tape, t, x, inputs[1]);
    x = au_multiply(tape, masks, au_reshape(tape, x, AU_SHAPE(batch, -1, 1, t->bases)));
    x = au_conv2d_transposed(tape, x, synthesis, NULL, (au_conv_options){.stride = {t->stride}, .after = {late}});
    return au_reshape(tape, x, AU_SHAPE(batch, -1, 2));
}
