/* The network that corrects the Gaussian process's estimate, one row at a time:
 *
 *     context    = MLP(the wanted direction, the process's variance, the listener's fit)
 *     heads      = sum over neighbours of MLP(where it lies, context) ∘ its residuals        [bins, heads]
 *     x          = linear([estimates, heads]) + frequency embedding                          [bins, channels]
 *     x         += relu(dilated conv(x)) ∘ gain(context)                                     in each layer
 *     correction = (linear(x) + sum of the heads) · gate                                     [bins]
 *
 * The gate, the context's first value, is 0 at a measurement. */
#include "models/anygrid/v1/anygrid.h"

enum { TAPS = 3, BAND = 16, INPUTS = 4 }; /* of a convolution; bins in a band of the summary; tensors */
static const float HEAD_GAIN = 0.1f;      /* many weights act on one head, so each should do little */

void au_anygrid_v1_declare(au_model *model) {
    au_anygrid_v1 *a = model->state;
    au_params *p = &model->params;
    int units = au_config_int(&model->config, "anygrid.units");
    int channels = au_config_int(&model->config, "anygrid.channels");
    int bins = a->features.bins;
    for (int i = 0; i < 2; i++) {
        a->context[i] = au_layer_new(p, AU_SHAPE(units, i ? units : AU_CONTEXT), units, AU_FAN_IN, "context%d", i);
        a->relation[i] = au_layer_new(p, AU_SHAPE(units, i ? units : AU_RELATIONS), units, AU_FAN_IN, "relation%d", i);
    }
    a->attention = au_layer_new(p, AU_SHAPE(bins * AU_HEADS, units), bins * AU_HEADS, AU_ZEROS, "attention");
    a->stem = au_layer_new(p, AU_SHAPE(channels, AU_ESTIMATES + AU_HEADS), 0, AU_FAN_IN, "stem");
    a->frequency_embedding = au_parameter(p, AU_SHAPE(bins, channels), (au_initialiser){AU_CONSTANT}, "places");
    for (int i = 0; i < a->depth; i++) {
        a->convs[i] = au_layer_new(p, AU_SHAPE(channels, TAPS, channels), channels, AU_FAN_IN, "conv%d", i);
        a->gains[i] = au_layer_new(p, AU_SHAPE(channels, units), channels, AU_ZEROS, "gain%d", i);
    }
    a->summary[0] = au_layer_new(p, AU_SHAPE(units, bins / BAND * channels), units, AU_FAN_IN, "summary0");
    a->summary[1] = au_layer_new(p, AU_SHAPE(units, units), units, AU_ZEROS, "summary1");
    a->out = au_layer_new(p, AU_SHAPE(1, channels), 0, AU_ZEROS, "out");
    a->mean_buffer = au_buffer(p, AU_SHAPE(AU_PRIOR_CELLS, bins), (au_initialiser){AU_CONSTANT}, "prior/mean");
    a->setup_offsets_buffer =
        au_buffer(p, AU_SHAPE(AU_SETUPS, AU_PRIOR_CELLS, bins), (au_initialiser){AU_CONSTANT}, "prior/marks");
    a->timing_buffer =
        au_buffer(p, AU_SHAPE(AU_PRIOR_CELLS, AU_TIMING_COLUMNS), (au_initialiser){AU_CONSTANT}, "prior/timing");
}

int au_anygrid_v1_ports(const au_model *model, int size, au_port *ports) {
    int bins = ((const au_anygrid_v1 *)model->state)->features.bins;
    ports[0] = (au_port){"estimates", AU_SHAPE(size, bins, AU_ESTIMATES), {"batch"}};
    ports[1] = (au_port){"neighbours", AU_SHAPE(size, AU_NEIGHBOURS, bins * AU_HEADS), {"batch"}};
    ports[2] = (au_port){"relations", AU_SHAPE(size, AU_NEIGHBOURS, AU_RELATIONS), {"batch"}};
    ports[3] = (au_port){"context", AU_SHAPE(size, AU_CONTEXT), {"batch"}};
    ports[INPUTS] = (au_port){"correction_db", AU_SHAPE(size, bins), {"batch"}};
    return INPUTS;
}

void au_anygrid_v1_upload(au_model *model, const au_anygrid_v1_rows *rows, int count, au_tensor **inputs) {
    au_port ports[AU_MAX_PORTS];
    const float *values[] = {rows->estimates, rows->heads, rows->relations, rows->context};
    au_anygrid_v1_ports(model, count, ports);
    for (int i = 0; i < INPUTS; i++) inputs[i] = au_input(model->tape, ports[i].shape, values[i]);
}

/* Each neighbour's weights, for every bin and head, follow from where it lies. -> [rows, bins, AU_HEADS] */
static au_tensor *attend(au_tape *tape, const au_anygrid_v1 *a, au_tensor *context, au_tensor *heads,
                         au_tensor *relations) {
    au_tensor *x = au_silu(tape, au_add(tape, au_linear_layer(tape, a->relation[0], relations), context));
    x = au_affine(tape, au_silu(tape, au_linear_layer(tape, a->relation[1], x)), HEAD_GAIN, 0);
    x = au_sum(tape, au_multiply(tape, au_linear_layer(tape, a->attention, x), heads), 1);
    return au_reshape(tape, x, AU_SHAPE(-1, a->features.bins, AU_HEADS));
}

/* What the whole spectrum says about the listener, from its bands' means. -> [rows, 1, units] */
static au_tensor *summarise(au_tape *tape, const au_anygrid_v1 *a, au_tensor *x) {
    int bands = a->features.bins / BAND;
    int channels = au_size(a->frequency_embedding, 1);
    x = au_mean(tape, au_reshape(tape, x, AU_SHAPE(-1, bands, BAND, channels)), 2);
    x = au_dropout(tape, au_reshape(tape, x, AU_SHAPE(-1, 1, bands * channels)), 0.1f);
    return au_linear_layer(tape, a->summary[1], au_silu(tape, au_linear_layer(tape, a->summary[0], x)));
}

au_tensor *au_anygrid_v1_forward(au_model *model, au_tensor *const *inputs) {
    const au_anygrid_v1 *a = model->state;
    au_tape *tape = model->tape;
    au_tensor *context =
        au_linear_layer(tape, a->context[1], au_silu(tape, au_linear_layer(tape, a->context[0], inputs[3])));
    context = au_reshape(tape, context, AU_SHAPE(-1, 1, au_size(a->context[1].weight, 0)));
    au_tensor *heads = attend(tape, a, context, inputs[1], inputs[2]);
    au_tensor *x =
        au_add(tape, au_linear_layer(tape, a->stem, au_concat(tape, inputs[0], au_affine(tape, heads, 4, 0), -1)),
               a->frequency_embedding);
    for (int i = 0; i < a->depth; i++) {
        int dilation = 1 << i % 5;
        if (i == 2) context = au_add(tape, context, summarise(tape, a, x));
        au_tensor *y = au_conv1d(tape, x, a->convs[i].weight, a->convs[i].bias,
                                 (au_conv_options){.dilation = {dilation}, .before = {dilation}, .after = {dilation}});
        /* Bounded: the context depends on x, so open gains would raise a rare large input to a high power. */
        au_tensor *gain = au_affine(tape, au_sigmoid(tape, au_linear_layer(tape, a->gains[i], context)), 4, -1.5f);
        x = au_add(tape, x, au_multiply(tape, au_relu(tape, y), gain));
    }
    x = au_linear_add(tape, x, a->out.weight, NULL,
                      au_linear(tape, heads, au_input(tape, AU_SHAPE(1, AU_HEADS), (float[]){1, 1, 1, 1}), NULL));
    return au_multiply(tape, au_reshape(tape, x, AU_SHAPE(-1, a->features.bins)), au_slice(tape, inputs[3], 1, 0, 1));
}
