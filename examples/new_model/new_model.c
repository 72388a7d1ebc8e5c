/* A model from outside Auricle's tree: a small attention upsampler.
 *
 *     make
 *     train --plugin ./new_model.so --config new_model.ini --data FOLDER --out run
 *     auricle upsample sparse.sofa --plugin ./new_model.so --model run -o dense.sofa
 *
 * A small network learns the mean listener as a function of the direction. Each wanted direction then attends to what
 * the measurements add to that mean:
 *
 *     prediction = mean(wanted) + attention(query(wanted), key(known), measured - mean(known)) + correction
 *
 * Each head serves one band of one ear, and has a learned bias towards near measurements. The data, the scores and the
 * way from file to file come from models/upsampler.h; models/model.h lists the callbacks that can replace them. */
#include <models/plugin.h>
#include <models/upsampler.h>
#include <nn/losses.h>

static const float DB_UNIT = 10;   /* log-magnitudes enter and leave the layers in these */
static const float SHARPNESS = 16; /* a head's first bias is this times the cosine between two directions */

/* `train --plugin ./new_model.so --help-config attention` prints these, and a sweep can search any of them. */
// clang-format off
static const au_key KEYS[] = {
    AU_INT_KEY("attention.channels", 64, 2, 4096, "Channels of the hidden layers"),
    AU_INT_KEY("attention.heads", 8, 1, 64, "Heads; they must divide the channels, and twice the bins"),
    AU_INT_KEY("attention.known", 20, 1, 10000, "Random directions of a training listener that the network reads"),
    AU_INT_KEY("attention.wanted", 128, 1, 10000, "Random directions that it then predicts"),
    AU_TEXT_KEY("attention.layout", "cube20", "The known directions in validation"),
    AU_INT_KEY("data.sample_rate", 48000, 8000, 192000, "Rate of the features, in Hz; files are resampled to it"),
    AU_INT_KEY("data.bins", 128, 8, 2048, "Frequency bins for each ear"),
    AU_AUGMENTATION_KEYS,
    {0},
};
// clang-format on

typedef struct {
    au_upsampler upsampler; /* first, for the ready-made callbacks */
    int heads;
    au_layer embedding[2], embedding_norm, mean, query, key, hidden, correction;
    au_tensor *log_sharpness; /* [heads, 1, 1] */
} network;

/* Declares the parameters. Their names are those in checkpoints and exports. */
static au_status build(au_model *model) {
    const au_config *config = &model->config;
    AU_NEW(model->arena, network, n, 1);
    model->state = n;
    model->layout = au_config_text(config, "attention.layout");
    n->upsampler.features.rate = au_config_real(config, "data.sample_rate");
    n->upsampler.features.bins = au_config_int(config, "data.bins");
    n->upsampler.known = au_config_int(config, "attention.known");
    n->upsampler.wanted = au_config_int(config, "attention.wanted");
    n->heads = au_config_int(config, "attention.heads");
    int channels = au_config_int(config, "attention.channels");
    int width = 2 * n->upsampler.features.bins;
    if (channels % n->heads || width % n->heads)
        return au_config_error(config, "attention.heads", "a divisor of attention.channels and of twice data.bins");

    au_params *params = &model->params;
    n->embedding[0] = au_linear_new(params, 3, channels, "embedding0");
    n->embedding[1] = au_linear_new(params, channels, channels, "embedding1");
    n->embedding_norm = au_layer_norm_new(params, channels, "embedding_norm");
    n->mean = au_layer_new(params, AU_SHAPE(width, channels), width, AU_ZEROS, "mean");
    n->query = au_linear_new(params, channels, channels, "query");
    n->key = au_linear_new(params, channels, channels, "key");
    n->log_sharpness =
        au_parameter(params, AU_SHAPE(n->heads, 1, 1), (au_initialiser){.kind = AU_CONSTANT}, "sharpness");
    n->hidden = au_linear_new(params, width, channels, "hidden");
    n->correction = au_layer_new(params, AU_SHAPE(width, channels), width, AU_ZEROS, "correction");
    return AU_OK;
}

/* directions: [batch, count, 3] -> [batch, count, channels] */
static au_tensor *embed(au_tape *tape, const network *n, au_tensor *directions) {
    au_tensor *x = au_sin(tape, au_linear_layer(tape, n->embedding[0], directions), 4, 0);
    x = au_gelu(tape, au_linear_layer(tape, n->embedding[1], x));
    return au_layer_norm(tape, x, n->embedding_norm.weight, n->embedding_norm.bias);
}

/* sharpness[head] cosine(wanted, known) -> [batch, heads, wanted, known] */
static au_tensor *geometric_bias(au_tape *tape, const network *n, au_tensor *known, au_tensor *wanted) {
    int batch = au_size(known, 0);
    known = au_permute(tape, au_reshape(tape, known, AU_SHAPE(batch, 1, -1, 3)), AU_AXES(0, 1, 3, 2));
    au_tensor *cosines = au_matmul(tape, au_reshape(tape, wanted, AU_SHAPE(batch, 1, -1, 3)), known);
    return au_multiply(tape, cosines, au_affine(tape, au_exp(tape, n->log_sharpness, 1), SHARPNESS, 0));
}

/* Once an op has failed, so do all the others, and the error names its line. So nothing is checked here. */
static au_tensor *predict(au_model *model, au_tensor *const *inputs) {
    const network *n = model->state;
    au_tape *tape = model->tape;
    au_tensor *known = embed(tape, n, inputs[0]);
    au_tensor *wanted = embed(tape, n, inputs[2]);
    au_tensor *measured = au_affine(tape, inputs[1], 1 / DB_UNIT, 0);
    au_tensor *residuals = au_subtract(tape, measured, au_linear_layer(tape, n->mean, known));
    au_tensor *query = au_linear_layer(tape, n->query, wanted);
    au_tensor *key = au_linear_layer(tape, n->key, known);
    au_tensor *bias = geometric_bias(tape, n, inputs[0], inputs[2]);
    au_tensor *y = au_attention(tape, query, key, residuals, n->heads, bias, NULL);
    au_tensor *hidden = au_gelu(tape, au_add(tape, au_linear_layer(tape, n->hidden, y), wanted));
    y = au_add(tape, y, au_linear_layer(tape, n->correction, hidden));
    y = au_add(tape, y, au_linear_layer(tape, n->mean, wanted));
    return au_affine(tape, y, DB_UNIT, 0);
}

/* The log-spectral distortion in dB. */
static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    return au_rms_loss(model->tape, au_subtract(model->tape, predict(model, inputs), inputs[3]));
}

static const char *const LOSSES[] = {"train_lsd_db", NULL};

static const au_model_type ATTENTION = {
    .name = "attention",
    .keys = KEYS,
    .losses = LOSSES,
    .build = build,
    .loss = loss,
    .predict = predict,
    AU_UPSAMPLER_CALLBACKS,
};

AU_PLUGIN(&ATTENTION)
