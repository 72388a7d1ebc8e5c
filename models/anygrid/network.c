/* The network that corrects the Gaussian process's estimate, one row at a time:
 *
 *     context    = MLP(the wanted direction, the process's variance, the listener's fit)
 *     heads      = attention(queries from the context, keys from the geometry, the measurements' spectra)
 *     inputs     = [features, heads], in patches of 4 bins                           [patches, 4 × inputs]
 *     x          = linear(inputs) + frequency embedding                              [patches, channels]
 *     x         += linear(conv(norm x) ∘ silu(linear(norm x) + linear(context)))     in each block
 *     correction = gate · sum over each bin's inputs of linear(norm x) ∘ inputs      [bins]
 *
 * After the first block, an MLP over the whole spectrum adds to both x and the context. The gate, the context's first
 * value, is 0 at a clean measurement. The expected LSD is an MLP of the context and of x's mean. */
#include "models/anygrid/anygrid.h"

enum { PATCH = 4, TAPS = 3, SQUEEZED = 12, KEY_SIZE = 32, INPUTS = 4 };
static const float GAIN = 0.1f; /* many inputs add up in a bin, so each should do little */

static int patch_width(const au_anygrid *a) { return PATCH * (AU_BIN_FEATURES + a->heads * AU_ATTENDED_SPECTRA); }

static void declare_prior(au_anygrid *a, au_params *p, int setup_rows) {
    int bins = a->prior.mean.features.bins;
    au_initialiser zeros = {AU_CONSTANT};
    a->mean_buffer = au_buffer(p, AU_SHAPE(AU_PRIOR_CELLS, bins), zeros, "prior/mean");
    a->timing_buffer = au_buffer(p, AU_SHAPE(AU_PRIOR_CELLS, AU_TIMING_COLUMNS), zeros, "prior/timing");
    a->covariance_buffer =
        au_buffer(p, AU_SHAPE(AU_COVARIANCE_CELLS, bins / AU_BAND_BINS, AU_BASIS_SIZE, 2), zeros, "prior/covariance");
    a->setups_buffer = au_buffer(p, AU_SHAPE(setup_rows, AU_SETUP_COLUMNS + 2 * bins), zeros, "prior/setups");
}

void au_anygrid_declare(au_model *model) {
    au_anygrid *a = model->state;
    au_params *p = &model->params;
    int units = au_config_int(&model->config, "anygrid.units");
    int channels = au_config_int(&model->config, "anygrid.channels");
    int patches = a->prior.mean.features.bins / PATCH;
    a->context[0] = au_linear_new(p, AU_ROW_CONTEXT, units, "context0");
    a->context[1] = au_linear_new(p, units, units, "context1");
    if (a->heads) {
        a->key[0] = au_linear_new(p, AU_GEOMETRY - 1, 2 * KEY_SIZE, "key0");
        a->key[1] = au_layer_new(p, AU_SHAPE(KEY_SIZE, 2 * KEY_SIZE), 0, AU_KAIMING, "key1");
        a->query = au_layer_new(p, AU_SHAPE(a->heads * KEY_SIZE, units), a->heads * KEY_SIZE, AU_KAIMING, "query");
    }
    a->stem = au_layer_new(p, AU_SHAPE(channels, patch_width(a)), 0, AU_FAN_IN, "stem");
    a->frequency_embedding =
        au_parameter(p, AU_SHAPE(patches, channels), (au_initialiser){AU_NORMAL, 0.1f}, "frequency_embedding");
    for (int i = 0; i < a->depth; i++) {
        a->blocks[i].conv = au_layer_new(p, AU_SHAPE(channels, TAPS, channels), channels, AU_FAN_IN, "block%d/conv", i);
        a->blocks[i].gate = au_layer_new(p, AU_SHAPE(channels, channels), 0, AU_FAN_IN, "block%d/gate", i);
        a->blocks[i].condition = au_linear_new(p, units, channels, "block%d/condition", i);
        a->blocks[i].out = au_layer_new(p, AU_SHAPE(channels, channels), 0, AU_FAN_IN, "block%d/out", i);
    }
    a->squeeze = au_layer_new(p, AU_SHAPE(SQUEEZED, channels), 0, AU_FAN_IN, "squeeze");
    a->mixer[0] = au_linear_new(p, patches * SQUEEZED, units, "mixer0");
    a->mixer[1] = au_linear_new(p, units, patches * SQUEEZED, "mixer1");
    a->expand = au_layer_new(p, AU_SHAPE(channels, SQUEEZED), 0, AU_ZEROS, "expand");
    a->gains = au_layer_new(p, AU_SHAPE(patch_width(a), channels), patch_width(a), AU_ZEROS, "gains");
    a->error[0] = au_linear_new(p, units + channels, units / 2 + 1, "error0");
    a->error[1] = au_linear_new(p, units / 2 + 1, 1, "error1");
    declare_prior(a, p, au_config_int(&model->config, "anygrid.setup_directions"));
}

int au_anygrid_ports(const au_model *model, int size, au_port *ports) {
    int bins = ((const au_anygrid *)model->state)->prior.mean.features.bins;
    ports[0] = (au_port){"features", AU_SHAPE(size, bins, AU_BIN_FEATURES), {"batch"}};
    ports[1] = (au_port){"neighbours", AU_SHAPE(size, AU_ATTENDED, bins * AU_ATTENDED_SPECTRA), {"batch"}};
    ports[2] = (au_port){"geometry", AU_SHAPE(size, AU_ATTENDED, AU_GEOMETRY), {"batch"}};
    ports[3] = (au_port){"context", AU_SHAPE(size, AU_ROW_CONTEXT), {"batch"}};
    ports[INPUTS] = (au_port){"correction_and_lsd_db", AU_SHAPE(size, bins + 1), {"batch"}};
    return INPUTS;
}

void au_anygrid_upload(au_model *model, const au_network_rows *rows, int count, au_tensor **inputs) {
    au_port ports[AU_MAX_PORTS];
    const float *values[] = {rows->features, rows->attended, rows->geometry, rows->context};
    au_anygrid_ports(model, count, ports);
    for (int i = 0; i < INPUTS; i++) inputs[i] = au_input(model->tape, ports[i].shape, values[i]);
}

/* Each head is one query, and takes whole spectra. -> [rows, patches, heads × PATCH × AU_ATTENDED_SPECTRA] */
static au_tensor *attend(au_tape *tape, const au_anygrid *a, au_tensor *context, au_tensor *spectra,
                         au_tensor *geometry) {
    int patches = au_size(a->frequency_embedding, 0);
    int width = PATCH * AU_ATTENDED_SPECTRA;
    au_tensor *key = au_linear_layer(tape, a->key[0], au_slice(tape, geometry, 2, 0, AU_GEOMETRY - 1));
    key = au_linear_layer(tape, a->key[1], au_silu(tape, key));
    au_tensor *query = au_reshape(tape, au_linear_layer(tape, a->query, context), AU_SHAPE(-1, a->heads, KEY_SIZE));
    au_tensor *bias = au_reshape(tape, au_slice(tape, geometry, 2, AU_GEOMETRY - 1, 1), AU_SHAPE(-1, 1, AU_ATTENDED));
    au_tensor *logits = au_affine(tape, au_matmul(tape, query, au_transpose(tape, key)), 1 / sqrtf(KEY_SIZE), 0);
    au_tensor *heads = au_matmul(tape, au_softmax(tape, au_add(tape, logits, bias), -1), spectra);
    heads = au_transpose(tape, au_reshape(tape, heads, AU_SHAPE(-1, a->heads, patches, width)));
    return au_reshape(tape, heads, AU_SHAPE(-1, patches, a->heads * width));
}

static au_tensor *gated_block(au_tape *tape, const au_gated_block *block, au_tensor *x, au_tensor *context,
                              int dilation) {
    au_tensor *normal = au_layer_norm(tape, x, NULL, NULL);
    au_tensor *values = au_conv1d(tape, normal, block->conv.weight, block->conv.bias,
                                  (au_conv_options){.dilation = {dilation}, .before = {dilation}, .after = {dilation}});
    au_tensor *gate = au_linear_layer(tape, block->gate, normal);
    au_tensor *gated = au_swiglu(tape, values, gate, au_linear_layer(tape, block->condition, context));
    return au_linear_add(tape, gated, block->out.weight, NULL, x);
}

/* What the whole spectrum says about the listener. */
static void mix(au_model *model, au_tensor **x, au_tensor **context) {
    const au_anygrid *a = model->state;
    au_tape *tape = model->tape;
    int patches = au_size(a->frequency_embedding, 0);
    au_tensor *whole = au_reshape(tape, au_linear_layer(tape, a->squeeze, *x), AU_SHAPE(-1, 1, patches * SQUEEZED));
    whole = au_dropout(tape, au_layer_norm(tape, whole, NULL, NULL),
                       (float)au_config_real(&model->config, "anygrid.dropout"));
    au_tensor *hidden = au_silu(tape, au_linear_add(tape, whole, a->mixer[0].weight, a->mixer[0].bias, *context));
    whole = au_reshape(tape, au_linear_layer(tape, a->mixer[1], hidden), AU_SHAPE(-1, patches, SQUEEZED));
    *x = au_linear_add(tape, whole, a->expand.weight, NULL, *x);
    *context = au_add(tape, *context, hidden);
}

/* A patch holds its bins' features, and then each head's spectra. products: [rows, patches, width] -> [rows, bins] */
static au_tensor *sum_each_bin(au_tape *tape, const au_anygrid *a, au_tensor *products) {
    AU_SCOPE(scope);
    int width = patch_width(a);
    float *selection = au_alloc(&scope, (size_t)PATCH * (size_t)width, sizeof(float));
    if (!selection) return NULL;
    for (int i = 0; i < width; i++) {
        int bin = i < PATCH * AU_BIN_FEATURES ? i / AU_BIN_FEATURES : i / AU_ATTENDED_SPECTRA % PATCH;
        selection[bin * width + i] = GAIN;
    }
    au_tensor *sums = au_linear(tape, products, au_input(tape, AU_SHAPE(PATCH, width), selection), NULL);
    return au_reshape(tape, sums, AU_SHAPE(-1, a->prior.mean.features.bins));
}

au_tensor *au_anygrid_forward(au_model *model, au_tensor *const *inputs) {
    const au_anygrid *a = model->state;
    au_tape *tape = model->tape;
    int units = au_size(a->context[1].weight, 0);
    au_tensor *context = au_silu(tape, au_linear_layer(tape, a->context[0], inputs[3]));
    context = au_reshape(tape, au_linear_layer(tape, a->context[1], context), AU_SHAPE(-1, 1, units));
    au_tensor *patches =
        au_reshape(tape, inputs[0], AU_SHAPE(-1, au_size(a->frequency_embedding, 0), PATCH * AU_BIN_FEATURES));
    if (a->heads) patches = au_concat(tape, patches, attend(tape, a, context, inputs[1], inputs[2]), -1);
    au_tensor *x = au_add(tape, au_linear_layer(tape, a->stem, patches), a->frequency_embedding);
    for (int i = 0; i < a->depth; i++) {
        if (i == 1) mix(model, &x, &context);
        x = gated_block(tape, &a->blocks[i], x, context, 1 << i % 3);
    }
    x = au_layer_norm(tape, x, NULL, NULL);
    au_tensor *correction = sum_each_bin(tape, a, au_multiply(tape, au_linear_layer(tape, a->gains, x), patches));
    au_tensor *error = au_linear_layer(tape, a->error[0], au_concat(tape, context, au_mean(tape, x, 1), -1));
    error = au_softplus(tape, au_linear_layer(tape, a->error[1], au_silu(tape, error)));
    au_tensor *both = au_concat(tape, correction, au_reshape(tape, error, AU_SHAPE(-1, 1)), -1);
    return au_multiply(tape, both, au_slice(tape, inputs[3], 1, 0, 1));
}
