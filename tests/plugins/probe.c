/* A plug-in for the tests. Its network goes through many ops, with weights that depend on the input; and it can be
 * built with a fault. */
#include "auricle_version.h"
#ifdef OTHER_VERSION
#undef AU_VERSION
#define AU_VERSION "0.0.1"
#endif

#include "models/plugin.h"
#include "models/upsampler.h"
#include "nn/losses.h"

enum { BINS = 8, WIDTH = 2 * BINS };

static const au_key KEYS[] = {
    AU_CHOICE_KEY("probe.graph", "ops", "ops|weights|misspelt", "What the network does"),
    AU_AUGMENTATION_KEYS,
    {0},
};

typedef struct {
    au_upsampler upsampler;
    au_layer embedding, norm;
} network;

static au_status build(au_model *model) {
    AU_NEW(model->arena, network, n, 1);
    model->state = n;
    model->layout = "cube5";
    n->upsampler = (au_upsampler){.features = {48000, BINS}, .known = 5, .wanted = 7};
    n->embedding = au_linear_new(&model->params, 3, WIDTH, "embedding");
    n->norm = au_layer_norm_new(&model->params, WIDTH, "norm");
    return AU_OK;
}

/* known, measured: [batch, known, WIDTH], x: [batch, wanted, WIDTH] */
static au_tensor *run_ops(au_tape *tape, const network *n, au_tensor *known, au_tensor *measured, au_tensor *x) {
    au_tensor *scores = au_matmul(tape, x, au_permute(tape, known, AU_AXES(0, 2, 1)));
    au_tensor *bias = au_reshape(tape, au_max(tape, x, -1), AU_SHAPE(au_size(x, 0), 1, -1, 1));
    au_tensor *mask = au_input(tape, AU_SHAPE(4, 1, 1), (float[]){1, 1, 0, 1});
    x = au_add(tape, au_attention(tape, x, known, measured, 4, bias, mask),
               au_matmul(tape, au_softmax(tape, scores, -1), measured));
    x = au_layer_norm(tape, au_gelu(tape, x), n->norm.weight, n->norm.bias);
    x = au_subtract(tape, au_log(tape, au_softplus(tape, au_mean(tape, x, 1))), au_smooth_l1(tape, x));
    float order[WIDTH];
    for (int i = 0; i < WIDTH; i++) order[i] = (float)(i * 3 % WIDTH);
    au_tensor *indices = au_input(tape, AU_SHAPE(WIDTH), order);
    au_tensor *everywhere = au_add(tape, au_detach(tape, au_affine(tape, x, 0, 0)), indices);
    return au_multiply(tape, au_index_select(tape, x, -1, indices), au_gather(tape, x, -1, everywhere));
}

/* Every weight comes from the measurements. */
static au_tensor *run_with_varying_weights(au_tape *tape, au_tensor *measured, au_tensor *x) {
    au_tensor *vector = au_reshape(tape, au_mean(tape, au_mean(tape, measured, 1), 0), AU_SHAPE(WIDTH));
    au_tensor *matrix = au_sin(tape, au_add(tape, au_reshape(tape, vector, AU_SHAPE(WIDTH, 1)), vector), 9, 0);
    x = au_layer_norm(tape, au_linear(tape, x, matrix, vector), vector, vector);
    x = au_prelu(tape, x, au_slice(tape, vector, 0, 0, 1));
    return au_conv1d(tape, x, au_reshape(tape, matrix, AU_SHAPE(WIDTH, 1, WIDTH)), vector, (au_conv_options){0});
}

static au_tensor *predict(au_model *model, au_tensor *const *inputs) {
    const network *n = model->state;
    au_tape *tape = model->tape;
    au_tensor *x = au_linear_layer(tape, n->embedding, inputs[2]);
    if (au_config_is(&model->config, "probe.graph", "weights")) return run_with_varying_weights(tape, inputs[1], x);
    if (au_config_is(&model->config, "probe.graph", "misspelt"))
        return au_config_flag(&model->config, "data.mirorr") ? au_abs(tape, x) : x;
    return run_ops(tape, n, au_linear_layer(tape, n->embedding, inputs[0]), inputs[1], x);
}

static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    return au_rms_loss(model->tape, au_subtract(model->tape, predict(model, inputs), inputs[3]));
}

#ifdef WITH_OPTIONAL_CALLBACKS
static const au_model_type STOCK = {AU_UPSAMPLER_CALLBACKS};

/* It expects 1 dB overhead, and 3 dB on the horizon. */
static au_status upsample_with_error(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                                     au_hrtf *dense, float *expected_lsd) {
    for (int d = 0; d < wanted.count; d++) expected_lsd[d] = (float)(3 - 2 * wanted.at[d].z);
    return STOCK.upsample(model, arena, sparse, wanted, dense);
}

/* It never gives more than two. */
static au_status suggest(au_model *model, au_arena *arena, au_directions have, int count, au_directions *suggested) {
    (void)model;
    suggested->count = AU_MIN(count, 2);
    AU_ALLOC(arena, suggested->at, suggested->count);
    for (int d = 0; d < suggested->count; d++) suggested->at[d] = au_direction_at(10 * d, have.count);
    return AU_OK;
}
#endif

static const au_model_type PROBE = {
    .name = "probe",
    .keys = KEYS,
#ifndef NO_LOSSES
    .losses = (const char *const[]){"train_loss", NULL},
#endif
#ifndef NO_BUILD
    .build = build,
#endif
    .loss = loss,
    .predict = predict,
    AU_UPSAMPLER_CALLBACKS,
#ifdef WITH_OPTIONAL_CALLBACKS
    .upsample_with_error = upsample_with_error,
    .suggest = suggest,
#endif
};

#ifdef AS_RELEASED
/* As release 0.3.0 compiled it. Its type was shorter, so whatever lies behind that must not be read as callbacks. */
const au_plugin au_plugin_entry = {"0.3.0", offsetof(au_model_type, plot) + sizeof PROBE.plot,
                                   offsetof(au_model, optimisers), au_last_error,
                                   (const au_model_type *const[]){&PROBE, NULL}};
#else
AU_PLUGIN(&PROBE)
#endif
