/* Both faults show in where the responses peak, taken round a circle. */
#include "data/causality.h"

#include <string.h>

static const double MIN_CREST = 14;            /* a peak's power over the mean; noise of this length has less */
static const double LEAD_SECONDS = 0.6e-3;     /* before the earliest peak, once turned */
static const double MAX_SPREAD_SECONDS = 2e-3; /* of the peaks of one head */

typedef struct {
    int *peaks;       /* [responses] */
    double *energies; /* [responses] */
    bool impulsive;
} survey;

static au_status take_survey(au_arena *arena, const au_hrtf *hrtf, survey *s) {
    long count = (long)hrtf->directions.count * hrtf->receivers;
    double crest = 0;
    AU_ALLOC(arena, s->peaks, count);
    AU_ALLOC(arena, s->energies, count);
    for (long i = 0; i < count; i++) {
        const float *x = hrtf->responses + i * hrtf->samples;
        for (int n = 0; n < hrtf->samples; n++) {
            s->energies[i] += (double)x[n] * x[n];
            if (fabsf(x[n]) > fabsf(x[s->peaks[i]])) s->peaks[i] = n;
        }
        crest += (double)x[s->peaks[i]] * x[s->peaks[i]] * hrtf->samples / s->energies[i] / (double)count;
    }
    s->impulsive = crest > MIN_CREST;
    return AU_OK;
}

/* The share of the energy that lies `first` to `last` samples after a point: each response's peak, or else time 0. */
static double share_near(const au_hrtf *hrtf, const survey *s, bool of_peak, int first, int last) {
    long count = (long)hrtf->directions.count * hrtf->receivers;
    double share = 0;
    for (long i = 0; i < count; i++) {
        for (int n = first; n <= last; n++) {
            double x =
                hrtf->responses[i * hrtf->samples + ((of_peak ? s->peaks[i] : 0) + n + hrtf->samples) % hrtf->samples];
            share += x * x / s->energies[i] / (double)count;
        }
    }
    return share;
}

/* The louder ear hears first. With no source at a side: a response rings after its peak, and not before. */
static bool runs_backwards(const au_hrtf *hrtf, const survey *s) {
    int votes = 0;
    if (hrtf->receivers == 2) {
        for (long m = 0; m < hrtf->directions.count; m++) {
            double ild = 10 * log10(s->energies[2 * m] / s->energies[2 * m + 1]);
            double lag = remainder(s->peaks[2 * m] - s->peaks[2 * m + 1], hrtf->samples) / hrtf->rate;
            if (fabs(ild) > 2 && fabs(lag) > 0.1e-3) votes += ild * lag > 0 ? 1 : -1;
        }
    }
    int reach = AU_MIN((int)(1e-3 * hrtf->rate), hrtf->samples / 3);
    return votes ? votes > 0 : share_near(hrtf, s, true, -reach, -2) > 2 * share_near(hrtf, s, true, 2, reach);
}

/* x[n] becomes x[sign n - shift]. */
static au_status rearrange(const au_hrtf *hrtf, int sign, int shift) {
    AU_SCOPE(scope);
    int size = hrtf->samples;
    AU_NEW(&scope, float, before, size);
    for (long i = 0; i < (long)hrtf->directions.count * hrtf->receivers; i++) {
        float *x = hrtf->responses + i * size;
        memcpy(before, x, (size_t)size * sizeof(float));
        for (int n = 0; n < size; n++) x[n] = before[(sign * n - shift + 2 * size) % size];
    }
    return AU_OK;
}

au_status au_undo_time_reversal(const au_hrtf *hrtf) {
    AU_SCOPE(scope);
    survey s;
    AU_TRY(take_survey(&scope, hrtf, &s));
    return s.impulsive && runs_backwards(hrtf, &s) ? rearrange(hrtf, -1, 0) : AU_OK;
}

au_status au_undo_wrapping(const au_hrtf *hrtf) {
    AU_SCOPE(scope);
    survey s;
    int size = hrtf->samples;
    if (hrtf->frequencies) return AU_OK;
    int tail = AU_MAX(AU_MIN((int)(0.5e-3 * hrtf->rate), size / 5), 1);
    AU_TRY(take_survey(&scope, hrtf, &s));
    if (!s.impulsive || share_near(hrtf, &s, false, -tail, -1) < 0.02) return AU_OK;
    /* The earliest peak is the one after the widest gap. Peaks of noise in a deep shadow are few, and passed over. */
    long count = (long)hrtf->directions.count * hrtf->receivers;
    AU_NEW(&scope, int, peaks_at, size);
    for (long i = 0; i < count; i++) peaks_at[s.peaks[i]]++;
    int earliest = 0;
    int widest = 0;
    for (int n = 0, gap = 0; n < 2 * size; n++, gap++) {
        if (peaks_at[n % size] <= count / 500) continue;
        if (gap > widest) earliest = n % size;
        widest = AU_MAX(widest, gap);
        gap = 0;
    }
    int lead = AU_MIN((int)(LEAD_SECONDS * hrtf->rate), widest / 3);
    return size - widest < MAX_SPREAD_SECONDS * hrtf->rate ? rearrange(hrtf, 1, (lead - earliest + size) % size)
                                                           : AU_OK;
}
