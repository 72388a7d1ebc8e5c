/* A reflection of relative size r, a time τ after the direct sound, ripples the log-magnitude:
 *
 *     ln |H(f)| = ln |direct(f)| + r cos(2π f τ + phase) + ...
 *
 * A head's own spectrum is smooth below 4 kHz, so there the ripple stands out, at the quefrency τ of the cepstrum. The
 * floor, a desk and the chair stay where they are while the listener turns, so many directions share it. */
#include "measure/shared_reflection.h"

#include "dsp/fft.h"
#include "dsp/median.h"

enum { MAX_EXAMINED = 64, MAX_STEPS = 128 };
static const double LOW_HZ = 300;
static const double HIGH_HZ = 3600;
static const double LEAD_MS = 0.6;
static const double OVERHANG_MS = 1.5; /* beyond the gate, so that a reflection at its end is whole */
static const double STEP_MS = 0.05;
static const double EARLIEST_MS = 2;   /* the shoulders' own come sooner */
static const double RISE_MS = 0.7;     /* within which the ripple must have been half as large */
static const double MIN_RIPPLE = 0.08; /* 0.7 dB */
static const double HARMLESS_GATE_MS = 3.5;
static const double SHARED_BY = 0.3; /* of the responses: those at one height of three */

/* ripples: [steps], the size r at each quefrency. */
static void find_ripples(const au_fft *fft, const au_hrtf *hrtf, const float *x, int onset, double gate_ms, long stride,
                         int steps, float *ripples) {
    double per_ms = hrtf->rate / 1e3;
    for (long n = 0, at = onset - lround(LEAD_MS * per_ms); n < fft->size; n++, at++) {
        double fall = AU_CLAMP((gate_ms + OVERHANG_MS - (double)(at - onset) / per_ms) / OVERHANG_MS, 0, 1);
        fft->time[n] = at >= 0 && at < hrtf->samples ? x[at] * (0.5 - 0.5 * cos(M_PI * fall)) : 0;
    }
    au_fft_forward(fft);
    double spacing = hrtf->rate / fft->size;
    double complex sums[MAX_STEPS] = {0};
    double total = 0;
    for (int k = (int)ceil(LOW_HZ / spacing); k * spacing < HIGH_HZ && k + 1 < fft->bins; k++) {
        /* The slope has no mean to leak, and a ripple's is r 2π τ. The window leans towards the lower frequencies,
         * where a soft surface still reflects. */
        double slope = log((cabs(fft->spectrum[k + 1]) + 1e-30) / (cabs(fft->spectrum[k]) + 1e-30)) / spacing;
        double weight = pow(sin(M_PI * pow((k * spacing - LOW_HZ) / (HIGH_HZ - LOW_HZ), 0.6)), 2);
        double complex turn = cexp(2 * M_PI * I * k * spacing * STEP_MS / 1e3);
        double complex term = weight * slope;
        for (int step = 0; step < steps; step++, term *= turn) sums[step] += term;
        total += weight;
    }
    for (long step = 1; step < steps; step++)
        ripples[step * stride] = (float)(cabs(sums[step]) / fmax(total, 1) / (M_PI * (double)step * STEP_MS / 1e3));
}

double au_cost_of_gate(double gate_ms) { return fmax(pow(HARMLESS_GATE_MS / gate_ms, 2), 1); }

au_status au_find_shared_reflection(const au_hrtf *hrtf, const int *onsets, double gate_ms, double *delay_ms) {
    AU_SCOPE(scope);
    au_fft fft;
    int size = 2;
    int steps = (int)AU_MIN(lround(gate_ms / STEP_MS), MAX_STEPS);
    long examined = AU_MIN(hrtf->directions.count, MAX_EXAMINED);
    long count = 2 * examined;
    while (size < 4e-3 * (gate_ms + OVERHANG_MS) * hrtf->rate) size *= 2;
    AU_TRY(au_fft_open(&scope, size, &fft));
    AU_NEW(&scope, float, ripples, MAX_STEPS *count); /* [steps, responses] */
    for (long i = 0; i < count; i++) {
        int d = (int)(i / 2 * hrtf->directions.count / examined);
        find_ripples(&fft, hrtf, au_response(hrtf, d, (int)(i % 2)), onsets[d], gate_ms, count, steps, ripples + i);
    }
    float shared[MAX_STEPS] = {0};
    for (long step = 0; step < steps; step++) {
        au_sort(ripples + step * count, count);
        shared[step] = ripples[step * count + (long)((1 - SHARED_BY) * (double)count)];
    }
    *delay_ms = 0;
    for (long step = lround(EARLIEST_MS / STEP_MS); step + 1 < steps && *delay_ms == 0; step++) {
        float quietest = shared[step];
        for (long before = step - lround(RISE_MS / STEP_MS); before < step; before++)
            quietest = fminf(quietest, shared[before]);
        bool is_peak = shared[step] >= shared[step - 1] && shared[step] > shared[step + 1];
        double weakest = MIN_RIPPLE * au_cost_of_gate((double)step * STEP_MS);
        if (is_peak && shared[step] > weakest && shared[step] > 2 * quietest) *delay_ms = (double)step * STEP_MS;
    }
    return AU_OK;
}
