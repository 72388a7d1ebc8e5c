/* The reference kernels of one step of an LSTM or a GRU. kernels/recurrent_formulas.h has their formulas. */
#include "kernels/recurrent_formulas.h"
#include "kernels/ref/ref.h"

static void recurrent(au_device *device, const au_recurrent_step *s) {
    for (long i = 0; i < s->rows * s->units; i++) {
        if (s->is_gru)
            au_gru_unit(*s, i / s->units, i % s->units);
        else
            au_lstm_unit(*s, i / s->units, i % s->units);
    }
}

static void recurrent_backward(au_device *device, const au_recurrent_step *s) {
    for (long i = 0; i < s->rows * s->units; i++) {
        if (s->is_gru)
            au_gru_unit_backward(*s, i / s->units, i % s->units);
        else
            au_lstm_unit_backward(*s, i / s->units, i % s->units);
    }
}

void au_ref_recurrent(au_kernels *table) {
    table->recurrent = recurrent;
    table->recurrent_backward = recurrent_backward;
}
