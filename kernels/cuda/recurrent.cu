/* One step of an LSTM or a GRU, with a thread for each unit of each row. */
#include "kernels/cuda/launch.cuh"
#include "kernels/recurrent_formulas.h"

static void recurrent(au_device *device, const au_recurrent_step *step) {
    au_recurrent_step s = *step;
    each(device, s.rows * s.units, [=] __device__(long i) {
        if (s.is_gru)
            au_gru_unit(s, i / s.units, i % s.units);
        else
            au_lstm_unit(s, i / s.units, i % s.units);
    });
}

static void recurrent_backward(au_device *device, const au_recurrent_step *step) {
    au_recurrent_step s = *step;
    each(device, s.rows * s.units, [=] __device__(long i) {
        if (s.is_gru)
            au_gru_unit_backward(s, i / s.units, i % s.units);
        else
            au_lstm_unit_backward(s, i / s.units, i % s.units);
    });
}

void add_recurrent_kernels(au_kernels *table) {
    table->recurrent = recurrent;
    table->recurrent_backward = recurrent_backward;
}
