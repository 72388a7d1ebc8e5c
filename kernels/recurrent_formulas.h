/* One unit of one step of an LSTM or a GRU, as PyTorch has them. C and CUDA both compile this.
 *
 * With a = the input's product and b = the previous hidden state's, each with its bias, and σ the logistic function:
 *
 *     LSTM    input, forget, output = σ(a + b),   candidate = tanh(a + b)      each with its own part of a and b
 *             cell   = forget previous + input candidate
 *             hidden = output tanh(cell)
 *
 *     GRU     reset, update = σ(a + b),           candidate = tanh(a + reset b)
 *             hidden = (1 - update) candidate + update previous
 *
 * The slope of σ is σ (1 - σ), and that of tanh is 1 - tanh². */
#ifndef AU_KERNELS_RECURRENT_FORMULAS_H
#define AU_KERNELS_RECURRENT_FORMULAS_H

#include "kernels/formulas.h"

AU_FORMULA void au_lstm_unit(au_recurrent_step s, long row, long unit) {
    long n = s.units;
    long at = row * n + unit;
    float *a = s.gates + row * AU_LSTM_GATES * n + unit;
    const float *b = s.recurrent + row * AU_LSTM_GATES * n + unit;
    float input = au_logistic(a[AU_LSTM_INPUT * n] + b[AU_LSTM_INPUT * n]);
    float forget = au_logistic(a[AU_LSTM_FORGET * n] + b[AU_LSTM_FORGET * n]);
    float candidate = AU_TANH(a[AU_LSTM_CANDIDATE * n] + b[AU_LSTM_CANDIDATE * n]);
    float output = au_logistic(a[AU_LSTM_OUTPUT * n] + b[AU_LSTM_OUTPUT * n]);
    float cell = forget * s.previous[at] + input * candidate;
    a[AU_LSTM_INPUT * n] = input;
    a[AU_LSTM_FORGET * n] = forget;
    a[AU_LSTM_CANDIDATE * n] = candidate;
    a[AU_LSTM_OUTPUT * n] = output;
    s.cell[at] = cell;
    s.hidden[at] = output * AU_TANH(cell);
}

AU_FORMULA void au_lstm_unit_backward(au_recurrent_step s, long row, long unit) {
    long n = s.units;
    long at = row * n + unit;
    const float *gates = s.gates + row * AU_LSTM_GATES * n + unit;
    float *da = s.dgates + row * AU_LSTM_GATES * n + unit;
    float input = gates[AU_LSTM_INPUT * n];
    float forget = gates[AU_LSTM_FORGET * n];
    float candidate = gates[AU_LSTM_CANDIDATE * n];
    float output = gates[AU_LSTM_OUTPUT * n];
    float tanh_cell = AU_TANH(s.cell[at]);
    float dhidden = s.hidden[at];
    float dcell = s.carry[at] + dhidden * output * (1 - tanh_cell * tanh_cell);
    da[AU_LSTM_INPUT * n] = dcell * candidate * input * (1 - input);
    da[AU_LSTM_FORGET * n] = dcell * s.previous[at] * forget * (1 - forget);
    da[AU_LSTM_CANDIDATE * n] = dcell * input * (1 - candidate * candidate);
    da[AU_LSTM_OUTPUT * n] = dhidden * tanh_cell * output * (1 - output);
    s.carry[at] = dcell * forget;
}

AU_FORMULA void au_gru_unit(au_recurrent_step s, long row, long unit) {
    long n = s.units;
    long at = row * n + unit;
    float *a = s.gates + row * AU_GRU_GATES * n + unit;
    const float *b = s.recurrent + row * AU_GRU_GATES * n + unit;
    float reset = au_logistic(a[AU_GRU_RESET * n] + b[AU_GRU_RESET * n]);
    float update = au_logistic(a[AU_GRU_UPDATE * n] + b[AU_GRU_UPDATE * n]);
    float candidate = AU_TANH(a[AU_GRU_CANDIDATE * n] + reset * b[AU_GRU_CANDIDATE * n]);
    a[AU_GRU_RESET * n] = reset;
    a[AU_GRU_UPDATE * n] = update;
    a[AU_GRU_CANDIDATE * n] = candidate;
    s.cell[at] = b[AU_GRU_CANDIDATE * n];
    s.hidden[at] = candidate + update * (s.previous[at] - candidate);
}

AU_FORMULA void au_gru_unit_backward(au_recurrent_step s, long row, long unit) {
    long n = s.units;
    long at = row * n + unit;
    const float *gates = s.gates + row * AU_GRU_GATES * n + unit;
    float *da = s.dgates + row * AU_GRU_GATES * n + unit;
    float *db = s.drecurrent + row * AU_GRU_GATES * n + unit;
    float reset = gates[AU_GRU_RESET * n];
    float update = gates[AU_GRU_UPDATE * n];
    float candidate = gates[AU_GRU_CANDIDATE * n];
    float dhidden = s.hidden[at] + s.carry[at];
    float dcandidate = dhidden * (1 - update) * (1 - candidate * candidate);
    float dreset = dcandidate * s.cell[at] * reset * (1 - reset);
    float dupdate = dhidden * (s.previous[at] - candidate) * update * (1 - update);
    da[AU_GRU_RESET * n] = dreset;
    da[AU_GRU_UPDATE * n] = dupdate;
    da[AU_GRU_CANDIDATE * n] = dcandidate;
    db[AU_GRU_RESET * n] = dreset;
    db[AU_GRU_UPDATE * n] = dupdate;
    db[AU_GRU_CANDIDATE * n] = dcandidate * reset;
    s.carry[at] = dhidden * update;
}

#endif
