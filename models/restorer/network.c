/* The restorer's network (Tsui et al. 2020), one for each ear:
 *
 *     x       = (interpolated log-magnitudes - mean) / deviation           [2 ears, bins]
 *     detail  = convolutional autoencoder(x)                               [bins]
 *     contour = dense autoencoder(x)                                       [bins]
 *     result  = linear([detail, contour])                                  [bins], dB */
#include "models/restorer/restorer.h"

enum { TAPS = 5 }; /* along frequency, as in the paper */
enum { INPUT_MEAN, INPUT_DEVIATION, TARGET_MEAN, TARGET_DEVIATION };
static const float DENSE_SLOPE = 0.01f; /* of the leaky ReLU: PyTorch's default */

static void declare_convolutions(au_params *p, const au_restorer *r, int first_width, const char *name,
                                 au_restorer_ear *e) {
    for (int i = 0; i < r->conv_count; i++) {
        int wide = first_width << i;
        int narrow = i ? wide / 2 : 1;
        int ears = i + 1 < r->conv_count || r->mono ? 1 : 2;
        e->down[i] = au_layer_new(p, AU_SHAPE(wide, ears, TAPS, narrow), wide, AU_FAN_IN, "%s/down%d", name, i);
        e->down_norms[i] = au_norm_layer_new(p, wide, "%s/down%d_norm", name, i);
        e->up[i] = au_layer_new(p, AU_SHAPE(wide, 1, TAPS, narrow), narrow, AU_FAN_IN, "%s/up%d", name, i);
        if (i && r->up_norms) e->up_norms[i] = au_norm_layer_new(p, narrow, "%s/up%d_norm", name, i);
    }
}

/* The smaller model does without the widest layer. */
static void declare_dense(au_params *p, const au_restorer *r, int unit, const char *name, au_restorer_ear *e) {
    static const int FULL[AU_RESTORER_MAX_LAYERS] = {2, 4, 2, 1};
    static const int SMALLER[AU_RESTORER_MAX_LAYERS] = {2, 2, 1};
    int in = (r->mono ? 1 : 2) * r->features.bins + r->code_size;
    for (int i = 0; i < r->dense_count && i < AU_COUNT(FULL); i++) {
        int out = i + 1 == r->dense_count ? r->features.bins : unit * (r->dense_count == 5 ? FULL : SMALLER)[i];
        e->dense[i] = au_layer_new(p, AU_SHAPE(out, in), out, AU_FAN_IN, "%s/dense%d", name, i);
        in = out;
    }
}

void au_restorer_declare(au_model *model) {
    au_restorer *r = model->state;
    au_params *p = &model->params;
    int bins = r->features.bins;
    int branches = (r->conv_count > 0) + (r->dense_count > 0);
    for (int ear = 0; ear < 2; ear++) {
        const char *name = ear ? "right" : "left";
        declare_convolutions(p, r, au_config_int(&model->config, "restorer.channels"), name, &r->ears[ear]);
        declare_dense(p, r, au_config_int(&model->config, "restorer.units"), name, &r->ears[ear]);
        r->ears[ear].output = au_layer_new(p, AU_SHAPE(bins, branches * bins), bins, AU_FAN_IN, "%s/vote", name);
    }
    r->scales = au_buffer(p, AU_SHAPE(4, 2, bins), (au_initialiser){AU_CONSTANT, 1}, "scales");
}

static au_tensor *convolutional_branch(au_tape *tape, const au_restorer *r, const au_restorer_ear *e, au_tensor *x) {
    au_conv_options plain = {0};
    x = au_reshape(tape, x, AU_SHAPE(-1, r->mono ? 1 : 2, r->features.bins, 1));
    for (int i = 0; i < r->conv_count; i++)
        x = au_batch_norm(tape, au_conv2d(tape, x, e->down[i].weight, e->down[i].bias, plain), e->down_norms[i], 0);
    for (int i = r->conv_count - 1; i >= 0; i--) {
        x = au_conv_transpose2d(tape, x, e->up[i].weight, e->up[i].bias, plain);
        if (i) x = r->up_norms ? au_batch_norm(tape, x, e->up_norms[i], 0) : au_relu(tape, x);
    }
    return au_reshape(tape, x, AU_SHAPE(-1, r->features.bins));
}

static au_tensor *dense_branch(au_tape *tape, const au_restorer *r, const au_restorer_ear *e, au_tensor *x,
                               au_tensor *direction_code) {
    x = au_reshape(tape, x, AU_SHAPE(-1, (r->mono ? 1 : 2) * r->features.bins));
    if (r->code_size) x = au_concat(tape, x, direction_code, -1);
    for (int i = 0; i < r->dense_count; i++) {
        x = au_leaky_relu(tape, au_linear(tape, x, e->dense[i].weight, e->dense[i].bias), DENSE_SLOPE);
        if (i > 0 && i + 1 < r->dense_count) x = au_dropout(tape, x, r->dropout);
    }
    return x;
}

static au_tensor *restore(au_tape *tape, const au_restorer *r, int ear, au_tensor *x, au_tensor *direction_code) {
    const au_restorer_ear *e = &r->ears[ear];
    if (r->mono) x = au_slice(tape, x, 1, ear, 1);
    /* In this order the dense weights do not push the convolutions' activations out of the cache. */
    au_tensor *contour = r->dense_count ? dense_branch(tape, r, e, x, direction_code) : NULL;
    au_tensor *detail = r->conv_count ? convolutional_branch(tape, r, e, x) : NULL;
    x = !r->conv_count ? contour : !r->dense_count ? detail : au_concat(tape, detail, contour, -1);
    return au_reshape(tape, au_linear(tape, x, e->output.weight, e->output.bias), AU_SHAPE(-1, 1, r->features.bins));
}

au_tensor *au_restorer_forward(au_model *model, au_tensor *const *inputs) {
    const au_restorer *r = model->state;
    au_tape *tape = model->tape;
    au_tensor *x = au_subtract(tape, inputs[0], au_slice(tape, r->scales, 0, INPUT_MEAN, 1));
    x = au_divide(tape, x, au_slice(tape, r->scales, 0, INPUT_DEVIATION, 1));
    au_tensor *left = restore(tape, r, 0, x, inputs[1]);
    au_tensor *y = au_concat(tape, left, restore(tape, r, 1, x, inputs[1]), 1);
    if (!r->scaled_output) return y;
    y = au_multiply(tape, y, au_slice(tape, r->scales, 0, TARGET_DEVIATION, 1));
    return au_add(tape, y, au_slice(tape, r->scales, 0, TARGET_MEAN, 1));
}
