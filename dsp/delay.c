/* Fractional delays by a windowed sinc of 16 taps:
 *
 *     y[n] = sum over i of x[i] sinc(t) (0.48 + 0.5 cos(π t / 8) + 0.02 cos(2π t / 8)),     t = n - delay - i
 *
 * The window is of Blackman's family. The delay is rounded to 1 / PHASES of a sample. */
#include "dsp/delay.h"

#include <math.h>
#include <string.h>

enum { TAPS = 2 * AU_MIN_DELAY, PHASES = 512 };

/* Windowed sincs, by the fraction of a sample. */
static float sincs[PHASES + 1][TAPS];

__attribute__((constructor)) static void make_sincs(void) {
    for (int phase = 0; phase <= PHASES; phase++) {
        for (int i = 0; i < TAPS; i++) {
            double t = M_PI * (i - AU_MIN_DELAY + (double)phase / PHASES);
            double u = t / AU_MIN_DELAY;
            sincs[phase][i] = (float)((t == 0 ? 1 : sin(t) / t) * (0.48 + 0.5 * cos(u) + 0.02 * cos(2 * u)));
        }
    }
}

au_status au_history_open(au_arena *arena, int block_size, int past, au_history *history) {
    *history = (au_history){block_size, past};
    AU_ALLOC(arena, history->samples, (long)block_size + past);
    return AU_OK;
}

void au_history_clear(const au_history *h) {
    memset(h->samples, 0, ((size_t)h->past + (size_t)h->block_size) * sizeof(float));
}

float *au_history_advance(const au_history *h) {
    memmove(h->samples, h->samples + h->block_size, (size_t)h->past * sizeof(float));
    return h->samples + h->past;
}

au_status au_delay_line_open(au_arena *arena, int block_size, double longest, au_history *line) {
    return au_history_open(arena, block_size, (int)longest + TAPS, line);
}

AU_VECTORISED void au_delay_line_read(const au_history *line, double from, double to, float *out) {
    double step = (to - from) / line->block_size;
    double longest = line->past - AU_MIN_DELAY;
    for (int n = 0; n < line->block_size; n++) {
        double delay = AU_CLAMP(from + step * n, AU_MIN_DELAY, longest);
        int whole = (int)delay;
        int phase = (int)((delay - whole) * (2 * PHASES) + 1) / 2;
        const float *x = line->samples + line->past + n - whole - AU_MIN_DELAY;
        const float *sinc = sincs[phase];
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int i = 0; i < TAPS; i++) sum += sinc[i] * x[i];
        out[n] = sum;
    }
}
