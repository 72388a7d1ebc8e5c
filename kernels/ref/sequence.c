/* Hyperconvolution and the short-time Fourier transform, by their definitions. */
#include "kernels/ref/ref.h"

#define AU_SUM double
#include "kernels/hyper_formulas.h"

static void hyperconv(au_device *device, const au_hyper *h, const float *x, const float *w, float *y) {
    for (long i = 0; i < h->positions * h->out; i++) y[i] = (float)au_hyper_output(*h, x, w, i);
}

static void hyperconv_backward_input(au_device *device, const au_hyper *h, const float *dy, const float *w, float *dx,
                                     bool add) {
    for (long i = 0; i < h->positions * h->in; i++) put(&dx[i], au_hyper_input_gradient(*h, dy, w, i), add);
}

static void hyperconv_backward_weight(au_device *device, const au_hyper *h, const float *x, const float *dy, float *dw,
                                      bool add) {
    for (long i = 0; i < h->positions / h->stretch * AU_HYPER_ROWS(*h) * h->out; i++)
        put(&dw[i], au_hyper_weight_gradient(*h, x, dy, i), add);
}

/* With dx this is the adjoint, and `y` is read. */
static void transform(au_device *device, const au_stft_shape *s, const float *x, float *y, float *dx) {
    int bins = s->size / 2 + 1;
    double *twiddles = (double *)au_host_scratch(device, 4 * (size_t)s->size);
    if (!twiddles) return;
    for (int n = 0; n < s->size; n++) {
        twiddles[2 * n] = cos(2 * M_PI * n / s->size);
        twiddles[2 * n + 1] = -sin(2 * M_PI * n / s->size);
    }
    for (long frame = 0; frame < AU_STFT_FRAMES(*s); frame++) {
        for (int i = 0; i < 2 * bins; i++) {
            double sum = 0;
            for (int n = 0; n < s->size; n++) {
                long at = au_stft_sample(*s, frame, n);
                double factor = (1 - twiddles[2 * n]) / 2 * twiddles[(long)n * (i % bins) % s->size * 2 + i / bins];
                if (at >= 0 && dx) dx[at] += (float)(factor * y[frame * 2 * bins + i]);
                if (at >= 0 && x) sum += factor * x[at];
            }
            if (!dx) y[frame * 2 * bins + i] = (float)sum;
        }
    }
}

static void stft(au_device *device, const au_stft_shape *s, const float *x, float *y) {
    transform(device, s, x, y, NULL);
}

static void stft_backward(au_device *device, const au_stft_shape *s, const float *dy, float *dx, bool add) {
    if (!add) {
        for (long i = 0; i < (long)s->batch * s->length * s->channels; i++) dx[i] = 0;
    }
    transform(device, s, NULL, (float *)dy, dx);
}

void au_ref_sequence(au_kernels *table) {
    table->hyperconv = hyperconv;
    table->hyperconv_backward_input = hyperconv_backward_input;
    table->hyperconv_backward_weight = hyperconv_backward_weight;
    table->stft = stft;
    table->stft_backward = stft_backward;
}
