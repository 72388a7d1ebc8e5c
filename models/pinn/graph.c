/* The kept networks as plain ops on one direction at a time, which is the form that ONNX can hold. */
#include "models/pinn/pinn.h"

int au_pinn_ports(const au_model *model, int size, au_port *ports) {
    const au_pinn *p = model->state;
    ports[0] = (au_port){"directions", AU_SHAPE(size, 3), {"batch"}};
    ports[1] = (au_port){"transfer", AU_SHAPE(size, p->frequencies, p->ears, 2), {"batch"}};
    return 1;
}

typedef struct {
    float *weights, *plan, *shares;
    au_pinn_band *bands;
    int *kept, count; /* the networks that have a share */
} host_copy;

static au_status download(au_arena *arena, au_model *model, host_copy *c) {
    const au_pinn *p = model->state;
    const au_tensor *from[] = {p->weights, p->plan, p->shares, p->bands};
    float **to[] = {&c->weights, &c->plan, &c->shares, (float **)&c->bands};
    for (int i = 0; i < AU_COUNT(from); i++) {
        AU_ALLOC(arena, *to[i], from[i]->count);
        AU_TRY(au_read(model->tape, from[i], *to[i]));
    }
    AU_ALLOC(arena, c->kept, p->networks);
    c->count = 0;
    for (int n = 0; n < p->networks; n++) {
        if (c->shares[n] > 0) c->kept[c->count++] = n;
    }
    return AU_OK;
}

/* One layer of every network: a convolution of one tap with a group for each. x: [batch, 1, channels] */
static au_tensor *run_layer(au_model *model, const host_copy *c, int layer, au_tensor *x) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    bool last = layer == p->size.depth;
    int in = layer ? p->size.width : 3;
    int out = last ? 1 : p->size.width;
    int rows = c->count * out;
    float *weights = au_alloc(&scope, (size_t)rows * (size_t)(in + 1), sizeof(float));
    if (!weights) return NULL;
    for (long row = 0; row < rows; row++) {
        long n = c->kept[row / out];
        long pair = n / (AU_PINN_PARTS * p->restarts);
        const float *from = c->weights + n * AU_MLP_WEIGHTS(p->size) + AU_MLP_ROW(p->size, layer, row % out);
        float gain = last ? c->shares[n] * c->bands[pair / p->ears].peak[pair % p->ears] : 1;
        for (int i = 0; i < in; i++)
            weights[row * in + i] =
                from[i] * (layer ? gain : (float)AU_PINN_RADIUS * c->plan[n * AU_PLAN_SIZE + AU_PLAN_SCALE]);
        weights[(long)rows * in + row] = gain * from[in];
    }
    au_tape *tape = model->tape;
    x = au_conv1d(tape, x, au_input(tape, AU_SHAPE(rows, 1, in), weights),
                  au_input(tape, AU_SHAPE(rows), weights + (long)rows * in),
                  (au_conv_options){.groups = layer ? c->count : 1});
    return last ? x : au_tanh(tape, x);
}

/* delay.c's kernel. directions: [batch, 3] -> [batch, rows of the buffer "pinn/delays"] */
static au_tensor *nearness_to_known(au_tape *tape, const au_pinn *p, au_tensor *directions) {
    au_tensor *cosines = au_linear(tape, directions, au_slice(tape, p->delays, 1, 0, 3), NULL);
    au_tensor *chords = au_sqrt(tape, au_relu(tape, au_affine(tape, cosines, -2, 2)), 0);
    return au_exp(tape, chords, (float)(-1 / AU_DELAY_SCALE));
}

/* Multiplies by exp(-i k delay), as delay.c does. directions: [batch, 3], y: [batch, 1], parts: [batch, frequencies,
 * ears, 2] */
static au_tensor *restore_delay(au_model *model, const host_copy *c, au_tensor *directions, au_tensor *y,
                                au_tensor *parts) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    au_tape *tape = model->tape;
    int pairs = p->frequencies * p->ears;
    float *weights = au_alloc(&scope, 2 * (size_t)pairs, sizeof(float));
    if (!weights) return NULL;
    for (int i = 0; i < pairs; i++)
        weights[2 * i + i % p->ears] =
            (float)(-2 * M_PI * c->bands[i / p->ears].hertz / AU_SPEED_OF_SOUND * AU_PINN_RADIUS);
    au_tensor *facing = au_linear(tape, y, au_input(tape, AU_SHAPE(2, 1), (float[]){1, -1}), NULL);
    au_tensor *path =
        au_subtract(tape, au_asin(tape, au_relu(tape, au_affine(tape, facing, -1, 0))), au_relu(tape, facing));
    if (p->delays) {
        au_tensor *nearness = nearness_to_known(tape, p, directions);
        au_tensor *residuals = au_matmul(tape, nearness, p->residuals);
        parts = au_add(tape, parts, au_reshape(tape, residuals, AU_SHAPE(-1, p->frequencies, p->ears, 2)));
        path = au_add(tape, path, au_matmul(tape, nearness, au_slice(tape, p->delays, 1, AU_DELAY_COEFFICIENTS, 2)));
    }
    au_tensor *phase = au_reshape(tape, au_linear(tape, path, au_input(tape, AU_SHAPE(pairs, 2), weights), NULL),
                                  AU_SHAPE(-1, p->frequencies, p->ears, 1));
    au_tensor *times_i = au_linear(tape, parts, au_input(tape, AU_SHAPE(2, 2), (float[]){0, -1, 1, 0}), NULL);
    return au_add(tape, au_multiply(tape, parts, au_sin(tape, phase, 1, (float)M_PI_2)),
                  au_multiply(tape, times_i, au_sin(tape, phase, 1, 0)));
}

au_tensor *au_pinn_graph(au_model *model, au_tensor *const *inputs) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    au_tape *tape = model->tape;
    host_copy c;
    if (download(&scope, model, &c) != AU_OK) return NULL;
    au_tensor *x = au_reshape(tape, inputs[0], AU_SHAPE(-1, 1, 3));
    au_tensor *y = au_slice(tape, inputs[0], 1, 1, 1);
    for (int layer = 0; layer <= p->size.depth; layer++) x = run_layer(model, &c, layer, x);
    int parts = 2 * p->frequencies * p->ears;
    x = au_sum(tape, au_reshape(tape, x, AU_SHAPE(-1, parts, 2, c.count / (2 * parts))), -1);
    /* A step at the median plane, where each half gets 1/2. */
    au_tensor *halves =
        au_sigmoid(tape, au_linear(tape, y, au_input(tape, AU_SHAPE(2, 1), (float[]){1e7f, -1e7f}), NULL));
    x = au_multiply(tape, au_reshape(tape, x, AU_SHAPE(-1, parts, 2)), au_reshape(tape, halves, AU_SHAPE(-1, 1, 2)));
    x = au_reshape(tape, au_sum(tape, x, -1), AU_SHAPE(-1, p->frequencies, p->ears, 2));
    return p->aligned || p->delays ? restore_delay(model, &c, inputs[0], y, x) : x;
}

au_status au_pinn_describe(au_model *model, cJSON *json) {
    AU_SCOPE(scope);
    host_copy c;
    AU_TRY(download(&scope, model, &c));
    cJSON *frequencies = cJSON_AddArrayToObject(json, "frequencies_hz");
    for (int k = 0; k < ((const au_pinn *)model->state)->frequencies; k++)
        cJSON_AddItemToArray(frequencies, cJSON_CreateNumber(c.bands[k].hertz));
    return AU_OK;
}
