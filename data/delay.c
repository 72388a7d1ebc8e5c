#include "data/delay.h"

#include <string.h>

enum { TAPS = 2 * AU_LEAST_DELAY, PHASES = 512 };

/* Windowed sincs, by the fraction of a sample. */
static float sincs[PHASES + 1][TAPS];

__attribute__((constructor)) static void make_sincs(void) {
    for (int phase = 0; phase <= PHASES; phase++) {
        for (int i = 0; i < TAPS; i++) {
            double t = M_PI * (i - AU_LEAST_DELAY + (double)phase / PHASES), u = t / AU_LEAST_DELAY;
            sincs[phase][i] = (float)((t == 0 ? 1 : sin(t) / t) * (0.48 + 0.5 * cos(u) + 0.02 * cos(2 * u)));
        }
    }
}

au_status au_history_open(au_arena *arena, int tick, int past, au_history *history) {
    *history = (au_history){tick, past};
    AU_ALLOC(arena, history->samples, (long)tick + past);
    return AU_OK;
}

void au_history_clear(const au_history *h) {
    memset(h->samples, 0, ((size_t)h->past + (size_t)h->tick) * sizeof(float));
}

float *au_history_advance(const au_history *h) {
    memmove(h->samples, h->samples + h->tick, (size_t)h->past * sizeof(float));
    return h->samples + h->past;
}

au_status au_delay_line_open(au_arena *arena, int tick, double longest, au_history *line) {
    return au_history_open(arena, tick, (int)longest + TAPS, line);
}

AU_VECTORISED void au_delay_line_read(const au_history *line, double from, double to, float *out) {
    double step = (to - from) / line->tick, longest = line->past - AU_LEAST_DELAY;
    for (int n = 0; n < line->tick; n++) {
        double delay = AU_CLAMP(from + step * n, AU_LEAST_DELAY, longest);
        int whole = (int)delay, phase = (int)((delay - whole) * (2 * PHASES) + 1) / 2;
        const float *x = line->samples + line->past + n - whole - AU_LEAST_DELAY, *sinc = sincs[phase];
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int i = 0; i < TAPS; i++) sum += sinc[i] * x[i];
        out[n] = sum;
    }
}

au_status au_propagation_open(au_arena *arena, double rate, au_propagation *p) {
    *p = (au_propagation){.rate = rate};
    return au_delay_line_open(arena, (int)rate / AU_POSE_RATE, AU_FARTHEST_SOURCE / AU_SPEED_OF_SOUND * rate, &p->line);
}

void au_propagation_clear(au_propagation *p) {
    au_history_clear(&p->line);
    p->distance = 0;
}

void au_propagate(au_propagation *p, const float *mono, double distance, float *arriving) {
    int tick = p->line.tick;
    double before = p->distance > 0 ? p->distance : distance;
    memcpy(au_history_advance(&p->line), mono, (size_t)tick * sizeof(float));
    au_delay_line_read(&p->line, before / AU_SPEED_OF_SOUND * p->rate, distance / AU_SPEED_OF_SOUND * p->rate,
                       arriving);
    for (int n = 0; n < tick; n++) arriving[n] /= (float)(before + (distance - before) * n / tick);
    p->distance = distance;
}
