/* The generator and the discriminator. */
#include "models/srgan/srgan.h"
#include "sphere/cubed_sphere.h"

static const int DISCRIMINATOR_WIDTHS[AU_DISCRIMINATOR_LAYERS] = {1, 1, 2, 2, 4, 4, 8, 8};
const int au_discriminator_strides[AU_DISCRIMINATOR_LAYERS] = {1, 1, 1, 2, 1, 2, 1, 2};
static const float DISCRIMINATOR_SLOPE = 0.2f;
/* From this layer on the discriminator's weights are many, so two batches share one pass over them. */
enum { JOINED_FROM = 4 };
static const float NO_ACTIVATION = 1;

static void declare_generator(au_params *p, const au_srgan *s, int width, au_generator *g) {
    const au_initialiser slope = {AU_CONSTANT, 0.25f};
    g->head = au_cube_layer_new(p, s->channels, width, true, AU_KAIMING, "generator/head");
    g->head_slope = au_parameter(p, AU_SHAPE(1), slope, "generator/head/slope");
    for (int b = 0; b < g->block_count; b++) {
        g->blocks[b].first = au_cube_layer_new(p, width, width, false, AU_KAIMING, "generator/block%d/first", b);
        g->blocks[b].first_norm = au_norm_layer_new(p, width, "generator/block%d/first_norm", b);
        g->blocks[b].slope = au_parameter(p, AU_SHAPE(1), slope, "generator/block%d/slope", b);
        g->blocks[b].second = au_cube_layer_new(p, width, width, false, AU_KAIMING, "generator/block%d/second", b);
        g->blocks[b].second_norm = au_norm_layer_new(p, width, "generator/block%d/second_norm", b);
    }
    g->trunk = au_cube_layer_new(p, width, width, false, AU_KAIMING, "generator/trunk");
    g->trunk_norm = au_norm_layer_new(p, width, "generator/trunk_norm");
    for (int edge = s->edge; edge < AU_CUBE_EDGE; edge *= 2) {
        int d = g->doubling_count++;
        g->doublings[d] = au_cube_layer_new(p, width, 4 * width, true, AU_KAIMING, "generator/doubling%d", d);
        g->doubling_slopes[d] = au_parameter(p, AU_SHAPE(1), slope, "generator/doubling%d/slope", d);
    }
    /* A correction starts at nothing. */
    g->tail = au_cube_layer_new(p, width, s->channels, true, s->residual ? AU_ZEROS : AU_KAIMING, "generator/tail");
}

static void declare_discriminator(au_params *p, int in, int width, au_discriminator *d) {
    for (int i = 0; i < AU_DISCRIMINATOR_LAYERS; i++) {
        int out = width * DISCRIMINATOR_WIDTHS[i];
        d->convs[i] = au_cube_layer_new(p, in, out, i == 0, AU_FAN_IN, "discriminator/conv%d", i);
        if (i > 0) d->norms[i] = au_norm_layer_new(p, out, "discriminator/norm%d", i);
        in = out;
    }
    d->hidden = au_layer_new(p, AU_SHAPE(in, 5 * 2 * 2 * in), in, AU_FAN_IN, "discriminator/hidden");
    d->logit = au_layer_new(p, AU_SHAPE(1, in), 1, AU_FAN_IN, "discriminator/verdict");
}

void au_srgan_declare(au_model *model, au_srgan *s) {
    const au_config *c = &model->config;
    au_params *p = &model->params;
    s->generator.block_count = au_config_int(c, "generator.blocks");
    s->generator.dropout = (float)au_config_real(c, "generator.dropout");
    declare_generator(p, s, au_config_int(c, "generator.channels"), &s->generator);
    s->statistics_buffer = au_buffer(p, AU_SHAPE((int)(sizeof s->statistics / sizeof(float))),
                                     (au_initialiser){AU_CONSTANT}, "generator/statistics");
    if (s->residual)
        s->prior_buffer =
            au_buffer(p, AU_SHAPE(2, AU_CUBE_CELLS, s->channels), (au_initialiser){AU_CONSTANT}, "generator/prior");
    if (s->mixer.heads) au_srgan_mixer_declare(p, s, au_config_int(c, "srgan.mixer_channels"));
    if (s->adversarial)
        declare_discriminator(p, s->channels, au_config_int(c, "discriminator.channels"), &s->discriminator);
}

static au_tensor *conv(au_tape *tape, au_layer layer, au_tensor *x, int stride) {
    return au_cube_conv(tape, x, layer.weight, layer.bias, stride);
}

au_tensor *au_generate(au_tape *tape, const au_generator *g, au_tensor *x) {
    int mark = tape->count;
    au_tensor *head = x = au_prelu(tape, conv(tape, g->head, au_dropout(tape, x, g->dropout), 1), g->head_slope);
    for (int b = 0; b < g->block_count; b++) {
        au_tensor *y =
            au_batch_norm(tape, conv(tape, g->blocks[b].first, x, 1), g->blocks[b].first_norm, NO_ACTIVATION);
        y = au_prelu(tape, y, g->blocks[b].slope);
        y = au_batch_norm(tape, conv(tape, g->blocks[b].second, y, 1), g->blocks[b].second_norm, NO_ACTIVATION);
        x = au_add(tape, x, y);
    }
    x = au_add(tape, head, au_batch_norm(tape, conv(tape, g->trunk, x, 1), g->trunk_norm, NO_ACTIVATION));
    x = au_dropout(tape, x, g->dropout);
    for (int d = 0; d < g->doubling_count; d++) {
        x = au_pixel_shuffle(tape, conv(tape, g->doublings[d], x, 1), 2);
        x = au_free_intermediates(tape, mark, au_prelu(tape, x, g->doubling_slopes[d]));
    }
    return au_free_intermediates(tape, mark, conv(tape, g->tail, x, 1));
}

/* Layers `first` to `end`, on `parts` batches that follow each other in x. */
static au_tensor *discriminator_layers(au_tape *tape, const au_discriminator *d, au_tensor *x, int first, int end,
                                       int parts) {
    for (int i = first; i < end; i++) {
        x = conv(tape, d->convs[i], x, au_discriminator_strides[i]);
        x = i ? au_ghost_batch_norm(tape, x, d->norms[i], DISCRIMINATOR_SLOPE, parts)
              : au_leaky_relu(tape, x, DISCRIMINATOR_SLOPE);
    }
    return x;
}

au_tensor *au_discriminate(au_tape *tape, const au_discriminator *d, au_tensor *first, au_tensor *second) {
    au_tensor *x = discriminator_layers(tape, d, first, 0, JOINED_FROM, 1);
    if (second) x = au_concat(tape, x, discriminator_layers(tape, d, second, 0, JOINED_FROM, 1), 0);
    x = discriminator_layers(tape, d, x, JOINED_FROM, AU_DISCRIMINATOR_LAYERS, second ? 2 : 1);
    x = au_reshape(tape, x, AU_SHAPE(-1, au_size(d->hidden.weight, 1)));
    x = au_leaky_relu(tape, au_linear(tape, x, d->hidden.weight, d->hidden.bias), DISCRIMINATOR_SLOPE);
    return au_linear(tape, x, d->logit.weight, d->logit.bias);
}
