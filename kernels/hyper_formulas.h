/* One element of each pass of a hyperconvolution, for the reference and CUDA kernels. */
#ifndef AU_KERNELS_HYPER_FORMULAS_H
#define AU_KERNELS_HYPER_FORMULAS_H

#include "kernels/formulas.h"

#ifndef AU_SUM
#define AU_SUM float
#endif

/* A position counts the frames through the batch. This is the filter that serves it. */
AU_FORMULA const float *au_hyper_filter(au_hyper h, const float *w, long position) {
    return w + position / h.stretch * AU_HYPER_ROWS(h) * h.out;
}

AU_FORMULA AU_SUM au_hyper_output(au_hyper h, const float *x, const float *w, long i) {
    long position = i / h.out;
    int o = (int)(i % h.out);
    int reads = h.depthwise ? 1 : h.in;
    const float *filter = au_hyper_filter(h, w, position) + o;
    AU_SUM sum = filter[(long)h.taps * reads * h.out];
    for (int tap = 0; tap < h.taps; tap++) {
        long lag = AU_HYPER_LAG(h, tap);
        if (position % h.frames >= lag) {
            for (int c = 0; c < reads; c++)
                sum += (AU_SUM)filter[((long)tap * reads + c) * h.out] *
                       x[(position - lag) * h.in + (h.depthwise ? o : c)];
        }
    }
    return sum;
}

AU_FORMULA AU_SUM au_hyper_input_gradient(au_hyper h, const float *dy, const float *w, long i) {
    long position = i / h.in;
    int c = (int)(i % h.in);
    AU_SUM sum = 0;
    for (int tap = 0; tap < h.taps; tap++) {
        long reader = position + AU_HYPER_LAG(h, tap);
        if (reader / h.frames != position / h.frames) continue;
        const float *row = au_hyper_filter(h, w, reader) + (h.depthwise ? tap : (long)tap * h.in + c) * h.out;
        for (int o = h.depthwise ? c : 0; o < (h.depthwise ? c + 1 : h.out); o++)
            sum += (AU_SUM)row[o] * dy[reader * h.out + o];
    }
    return sum;
}

AU_FORMULA AU_SUM au_hyper_weight_gradient(au_hyper h, const float *x, const float *dy, long i) {
    long first = i / h.out / AU_HYPER_ROWS(h) * h.stretch;
    int o = (int)(i % h.out);
    int row = (int)(i / h.out % AU_HYPER_ROWS(h));
    int tap = h.depthwise ? row : row / h.in;
    AU_SUM sum = 0;
    for (long position = first; position < first + h.stretch; position++) {
        long lag = AU_HYPER_LAG(h, tap);
        if (tap == h.taps)
            sum += dy[position * h.out + o];
        else if (position % h.frames >= lag)
            sum += (AU_SUM)dy[position * h.out + o] * x[(position - lag) * h.in + (h.depthwise ? o : row % h.in)];
    }
    return sum;
}

#endif
