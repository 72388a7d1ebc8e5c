/* The LSTM and the GRU, each as one node over a whole sequence. With time as the first axis,
 *
 *     gates        = x · weight_ihᵀ + bias_ih                       for all steps in one product
 *     recurrent[t] = hidden[t - 1] · weight_hhᵀ + bias_hh           a product for each step
 *     hidden[t]    = cell(gates[t], recurrent[t], the state before)  kernels/recurrent_formulas.h
 *
 * The backward pass goes through the steps the other way. It needs one product a step, for the gradient of
 * hidden[t - 1], and then takes the weights' gradients over all steps at once. */
#define AU_NO_CALL_SITES
#include "nn/geometry.h"
#include "nn/onnx.h"

enum { X, WEIGHT_IH, WEIGHT_HH, BIASES }; /* the node's inputs; BIASES is bias_ih and then bias_hh */

typedef struct {
    int length, batch, in, units;
    int width;        /* of all gates together */
    long state;       /* floats in one step's hidden state */
    long gate_values; /* floats in one step's gates */
} sizes;

static sizes sizes_of(const au_node *node) {
    const au_tensor *x = node->in[X];
    sizes s = {au_size(x, 0), au_size(x, 1), au_size(x, 2), au_size(&node->out, 2), au_size(node->in[WEIGHT_HH], 0)};
    s.state = (long)s.batch * s.units;
    s.gate_values = (long)s.batch * s.width;
    return s;
}

/* The node's saved memory. */
typedef struct {
    float *gates;     /* [length, batch, width] */
    float *cells;     /* [length, batch, units] */
    float *zeros;     /* [batch, units]: the state before the first step */
    float *recurrent; /* [batch, width], of the present step */
} saved_arrays;

static size_t saved_bytes(sizes s) { return (size_t)((s.length + 1) * (s.gate_values + s.state)) * sizeof(float); }

static saved_arrays saved_of(const au_node *node, sizes s) {
    saved_arrays saved = {node->saved};
    saved.cells = saved.gates + s.length * s.gate_values;
    saved.zeros = saved.cells + s.length * s.state;
    saved.recurrent = saved.zeros + s.state;
    return saved;
}

/* The position in the sequence of the step with this number. */
static long time_of(const au_node *node, sizes s, int step) {
    return node->with.recurrent.reverse ? s.length - 1 - step : step;
}

static au_recurrent_step step_of(const au_node *node, sizes s, int step) {
    saved_arrays saved = saved_of(node, s);
    bool is_gru = node->with.recurrent.is_gru;
    long t = time_of(node, s, step);
    const float *states = is_gru ? node->out.data : saved.cells;
    return (au_recurrent_step){.is_gru = is_gru,
                               .rows = s.batch,
                               .units = s.units,
                               .gates = saved.gates + t * s.gate_values,
                               .recurrent = saved.recurrent,
                               .previous = step ? states + time_of(node, s, step - 1) * s.state : saved.zeros,
                               .cell = saved.cells + t * s.state,
                               .hidden = node->out.data + t * s.state};
}

static void run_forward(au_tape *tape, const au_node *node, sizes s) {
    au_device *device = tape->device;
    saved_arrays saved = saved_of(node, s);
    const float *biases = node->in[BIASES]->data;
    au_conv of_input = au_dense_geometry(s.length * s.batch, s.in, s.width);
    au_conv of_state = au_dense_geometry(s.batch, s.units, s.width);
    AU_RUN(device, conv, &of_input, node->in[X]->data, node->in[WEIGHT_IH]->data, biases, NULL, saved.gates);
    AU_RUN(device, fill, s.state, 0, saved.zeros);
    const float *hidden = saved.zeros;
    for (int i = 0; i < s.length; i++) {
        au_recurrent_step step = step_of(node, s, i);
        AU_RUN(device, conv, &of_state, hidden, node->in[WEIGHT_HH]->data, biases + s.width, NULL, saved.recurrent);
        AU_RUN(device, recurrent, &step);
        hidden = step.hidden;
    }
}

/* Fills dgates and drecurrent: [length, batch, width]. The result's gradient becomes that of each hidden state. */
static void backward_through_time(au_tape *tape, const au_node *node, float *carry, float *dgates, float *drecurrent) {
    sizes s = sizes_of(node);
    au_conv of_state = au_dense_geometry(s.batch, s.units, s.width);
    AU_RUN(tape->device, fill, s.state, 0, carry);
    for (int i = s.length - 1; i >= 0; i--) {
        long t = time_of(node, s, i);
        au_recurrent_step step = step_of(node, s, i);
        step.hidden = node->out.grad + t * s.state;
        step.carry = carry;
        step.dgates = dgates + t * s.gate_values;
        step.drecurrent = drecurrent + t * s.gate_values;
        AU_RUN(tape->device, recurrent_backward, &step);
        if (i)
            AU_RUN(tape->device, conv_backward_input, &of_state, step.drecurrent, node->in[WEIGHT_HH]->data,
                   node->out.grad + time_of(node, s, i - 1) * s.state, true);
    }
}

static au_status pass_to_inputs(au_tape *tape, const au_node *node, const float *dgates, const float *drecurrent) {
    au_device *device = tape->device;
    sizes s = sizes_of(node);
    au_conv of_input = au_dense_geometry(s.length * s.batch, s.in, s.width);
    au_gradient d;
    AU_TRY(au_gradient_of(tape, node->in[X], &d));
    if (d.data) AU_RUN(device, conv_backward_input, &of_input, dgates, node->in[WEIGHT_IH]->data, d.data, d.add);
    AU_TRY(au_gradient_of(tape, node->in[WEIGHT_IH], &d));
    if (d.data) AU_RUN(device, conv_backward_weight, &of_input, node->in[X]->data, dgates, d.data, d.add);

    /* Every step but the first reads the hidden state of the one before, which in reverse lies after it. */
    bool reverse = node->with.recurrent.reverse;
    au_conv of_states = au_dense_geometry((s.length - 1) * s.batch, s.units, s.width);
    float *sum = NULL;
    AU_TRY(au_gradient_sum_of(tape, node->in[WEIGHT_HH], &sum));
    if (sum && s.length > 1)
        AU_RUN(device, conv_backward_weight, &of_states, node->out.data + (reverse ? s.state : 0),
               drecurrent + (reverse ? 0 : s.gate_values), sum, true);
    AU_TRY(au_gradient_sum_of(tape, node->in[BIASES], &sum));
    if (sum) {
        AU_RUN(device, conv_backward_bias, &of_input, dgates, sum);
        AU_RUN(device, conv_backward_bias, &of_input, drecurrent, sum + s.width);
    }
    return AU_OK;
}

static au_status recurrent_backward(au_tape *tape, au_node *node) {
    sizes s = sizes_of(node);
    long all_gates = s.length * s.gate_values;
    long drecurrent_offset = node->with.recurrent.is_gru ? all_gates : 0; /* an LSTM's two gradients are one */
    float *dgates = au_pool_alloc(tape->engine, (size_t)(drecurrent_offset + all_gates + s.state) * sizeof(float));
    AU_NEED(dgates);
    float *drecurrent = dgates + drecurrent_offset;
    backward_through_time(tape, node, drecurrent + all_gates, dgates, drecurrent);
    au_status status = pass_to_inputs(tape, node, dgates, drecurrent);
    au_pool_free(tape->engine, dgates);
    return status;
}

/* Puts the gates of `sets` arrays in a row into ONNX's order, with an axis of one direction in front. `columns` is 0
 * for the biases. */
static const char *reordered_onnx(au_graph *g, const au_node *node, int input, long sets, long columns) {
    const char *order = node->with.recurrent.is_gru
                            ? AU_ONNX_LONGS(g, AU_GRU_UPDATE, AU_GRU_RESET, AU_GRU_CANDIDATE)
                            : AU_ONNX_LONGS(g, AU_LSTM_INPUT, AU_LSTM_OUTPUT, AU_LSTM_FORGET, AU_LSTM_CANDIDATE);
    sizes s = sizes_of(node);
    const char *x =
        AU_ONNX(g, "Reshape", au_onnx_value(g, node->in[input]), AU_ONNX_LONGS(g, sets, s.width / s.units, -1));
    x = AU_ONNX_WITH(g, "Gather", AU_NAMES(x, order), AU_INT("axis", 1));
    return AU_ONNX(g, "Reshape", x, columns ? AU_ONNX_LONGS(g, 1, -1, columns) : AU_ONNX_LONGS(g, 1, -1));
}

static const char *flipped_onnx(au_graph *g, const char *x) {
    return AU_ONNX(g, "Slice", x, AU_ONNX_LONGS(g, -1), AU_ONNX_LONGS(g, INT32_MIN), AU_ONNX_LONGS(g, 0),
                   AU_ONNX_LONGS(g, -1));
}

static const char *recurrent_onnx(au_graph *g, const au_node *node) {
    sizes s = sizes_of(node);
    bool reverse = node->with.recurrent.reverse;
    const char *x = au_onnx_value(g, node->in[X]);
    const char *inputs[] = {reverse ? flipped_onnx(g, x) : x, reordered_onnx(g, node, WEIGHT_IH, 1, s.in),
                            reordered_onnx(g, node, WEIGHT_HH, 1, s.units), reordered_onnx(g, node, BIASES, 2, 0),
                            NULL};
    const char *y = node->with.recurrent.is_gru ? AU_ONNX_WITH(g, "GRU", inputs, AU_INT("hidden_size", s.units),
                                                               AU_INT("linear_before_reset", 1))
                                                : AU_ONNX_WITH(g, "LSTM", inputs, AU_INT("hidden_size", s.units));
    y = AU_ONNX(g, "Squeeze", y, AU_ONNX_LONGS(g, 1)); /* the axis of directions */
    return reverse ? flipped_onnx(g, y) : y;
}

static au_tensor *recurrent(au_tape *tape, au_tensor *x, au_recurrent_layer layer, bool is_gru, bool reverse) {
    if (!x || !layer.weight_ih || !layer.weight_hh || !layer.bias_ih || !layer.bias_hh) return NULL;
    const char *op = is_gru ? "gru" : "lstm";
    int units = au_size(layer.weight_hh, -1);
    int width = (is_gru ? AU_GRU_GATES : AU_LSTM_GATES) * units;
    if (!au_same_shape(layer.weight_hh->shape, AU_SHAPE(width, units)))
        return au_shape_error(op, is_gru ? "weight_hh of [3 units, units]" : "weight_hh of [4 units, units]",
                              layer.weight_hh, NULL);
    if (x->shape.rank != 3 || !au_same_shape(layer.weight_ih->shape, AU_SHAPE(width, au_size(x, -1))))
        return au_shape_error(op, "[batch, length, in] and [gates * units, in]", x, layer.weight_ih);
    if (!au_same_shape(layer.bias_ih->shape, AU_SHAPE(width)) || !au_same_shape(layer.bias_hh->shape, AU_SHAPE(width)))
        return au_shape_error(op, "two biases of [gates * units]", layer.bias_ih, layer.bias_hh);
    au_tensor *biases = au_concat(tape, layer.bias_ih, layer.bias_hh, 0);
    x = au_permute(tape, x, AU_AXES(1, 0, 2));
    if (!x || !biases) return NULL;
    au_node *node = au_node_new(tape, AU_SHAPE(au_size(x, 0), au_size(x, 1), units), recurrent_backward,
                                AU_INPUTS(x, layer.weight_ih, layer.weight_hh, biases));
    if (!node) return NULL;
    node->with.recurrent.is_gru = is_gru;
    node->with.recurrent.reverse = reverse;
    node->onnx = recurrent_onnx;
    node->saved = au_pool_alloc(tape->engine, saved_bytes(sizes_of(node)));
    if (!node->saved) return NULL;
    run_forward(tape, node, sizes_of(node));
    return au_permute(tape, &node->out, AU_AXES(1, 0, 2));
}

au_tensor *au_lstm(au_tape *tape, au_tensor *x, au_recurrent_layer layer, bool reverse) {
    return recurrent(tape, x, layer, false, reverse);
}

au_tensor *au_gru(au_tape *tape, au_tensor *x, au_recurrent_layer layer, bool reverse) {
    return recurrent(tape, x, layer, true, reverse);
}
