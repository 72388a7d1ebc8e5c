/* The HRTF field's network, a SIREN (Sitzmann et al. 2020) with a latent vector z:
 *
 *     h0 = sin(frequency (W0 direction + Wz z + b0)),    hi = sin(frequency (Wi hi-1 + bi)),    f = W h + b
 *     z  = -latent_rate · d/dz of the mean squared error of f at the known directions, at z = 0
 *
 * The result is mean + DB_UNIT f. */
#include "models/field/field.h"

static const float DB_UNIT = 10; /* dB: log-magnitudes leave the network in these */

/* SIREN's bounds keep the sines' arguments of one size in every layer. */
void au_siren_declare(au_model *model) {
    au_siren *s = model->state;
    au_params *p = &model->params;
    int width = au_config_int(&model->config, "field.width");
    int size = au_config_int(&model->config, "field.latent");
    au_initialiser first = {AU_UNIFORM, 1 / (float)(3 + size)};
    au_initialiser later = {AU_UNIFORM, sqrtf(6 / (float)width) / s->frequency};
    s->latent = au_parameter(p, AU_SHAPE(width, size), first, "latent/weight");
    for (int i = 0; i <= s->depth; i++) {
        int out = i < s->depth ? width : 2 * s->upsampler.features.bins;
        s->layers[i].weight = au_parameter(p, AU_SHAPE(out, i ? width : 3), i ? later : first, "layer%d/weight", i);
        s->layers[i].bias = au_parameter(p, AU_SHAPE(out), i ? later : first, "layer%d/bias", i);
    }
    s->mean = au_buffer(p, AU_SHAPE(2 * s->upsampler.features.bins), (au_initialiser){AU_CONSTANT}, "mean");
}

/* `shift` is the latent vector's part of the first layer, if there is one yet. `sums` gets each sine's argument. */
static au_tensor *run_layers(au_tape *tape, const au_siren *s, au_tensor *x, au_tensor *shift, au_tensor **sums) {
    for (int i = 0; i < s->depth; i++) {
        sums[i] = au_linear(tape, x, s->layers[i].weight, s->layers[i].bias);
        if (!i && shift) sums[i] = au_add(tape, sums[i], shift);
        x = au_sin(tape, sums[i], s->frequency, 0);
    }
    return au_linear(tape, x, s->layers[s->depth].weight, s->layers[s->depth].bias);
}

/* gradient · weight: a linear layer's gradient by its input. */
static au_tensor *linear_backward(au_tape *tape, au_tensor *gradient, au_tensor *weight) {
    int out = au_size(weight, 0);
    int in = au_size(weight, 1);
    au_tensor *transposed = au_transpose(tape, au_reshape(tape, weight, AU_SHAPE(1, out, in)));
    return au_linear(tape, gradient, au_reshape(tape, transposed, AU_SHAPE(in, out)), NULL);
}

/* The step down the mean squared error's gradient is written out in ops, so that the tape can differentiate it. */
static au_tensor *find_latent(au_tape *tape, const au_siren *s, au_tensor *directions, au_tensor *magnitude_db) {
    au_tensor *sums[AU_SIREN_MAX_LAYERS] = {0};
    au_tensor *target = au_affine(tape, au_subtract(tape, magnitude_db, s->mean), 1 / DB_UNIT, 0);
    au_tensor *gradient = au_subtract(tape, run_layers(tape, s, directions, NULL, sums), target);
    for (int i = s->depth - 1; i >= 0; i--) {
        au_tensor *slope = au_affine(tape, au_sin(tape, sums[i], s->frequency, (float)M_PI_2), s->frequency, 0);
        gradient = au_multiply(tape, linear_backward(tape, gradient, s->layers[i + 1].weight), slope);
    }
    gradient = linear_backward(tape, au_mean(tape, gradient, 1), s->latent);
    return au_affine(tape, gradient, -s->latent_rate / (float)s->upsampler.features.bins, 0);
}

au_tensor *au_siren_forward(au_model *model, au_tensor *const *inputs) {
    const au_siren *s = model->state;
    au_tape *tape = model->tape;
    au_tensor *sums[AU_SIREN_MAX_LAYERS];
    au_tensor *shift = au_linear(tape, find_latent(tape, s, inputs[0], inputs[1]), s->latent, NULL);
    return shift ? au_add(tape, au_affine(tape, run_layers(tape, s, inputs[2], shift, sums), DB_UNIT, 0), s->mean)
                 : NULL;
}
