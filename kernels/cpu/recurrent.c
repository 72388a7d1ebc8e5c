/* One step of an LSTM or a GRU. A row is one task, and its units vectorise. */
#include "kernels/cpu/cpu.h"
#include "kernels/recurrent_formulas.h"

enum { WORK_OF_A_UNIT = 8 }; /* beside an element of a plain op: it takes up to five exponentials */

#define EACH_UNIT(formula) _Pragma("omp simd") for (long unit = 0; unit < s.units; unit++) formula(s, row, unit)

static void forward_row(au_recurrent_step s, long row) {
    if (s.is_gru) {
        EACH_UNIT(au_gru_unit);
    } else {
        EACH_UNIT(au_lstm_unit);
    }
}

static void backward_row(au_recurrent_step s, long row) {
    if (s.is_gru) {
        EACH_UNIT(au_gru_unit_backward);
    } else {
        EACH_UNIT(au_lstm_unit_backward);
    }
}

static void recurrent(au_device *device, const au_recurrent_step *s) {
#pragma omp parallel for if (s->rows * s->units * WORK_OF_A_UNIT > PARALLEL_THRESHOLD)
    for (long row = 0; row < s->rows; row++) forward_row(*s, row);
}

static void recurrent_backward(au_device *device, const au_recurrent_step *s) {
#pragma omp parallel for if (s->rows * s->units * WORK_OF_A_UNIT > PARALLEL_THRESHOLD)
    for (long row = 0; row < s->rows; row++) backward_row(*s, row);
}

void FOR_SET(recurrent)(au_kernels *table) {
    table->recurrent = recurrent;
    table->recurrent_backward = recurrent_backward;
}
