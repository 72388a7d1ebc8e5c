/* Each measurement's onset is where the nearer ear first comes within 12 dB of its peak. From there:
 *
 *   - A reflection is where the treble's envelope, having died down, rises again. The gate closes before the earliest.
 *   - Without one, a recording that is long with noise is cut where the sound meets that.
 *   - A weaker reflection that many directions share then shortens either.
 *   - Levels are brought to the nearest distance by 1 / r, and arrivals to one time.
 *
 * A gate of T seconds resolves nothing below 1 / T, so the bass below that is extended. */
#include "measure/direct_sound.h"

#include "base/text.h"
#include "data/examine.h"
#include "data/sofa.h"
#include "measure/bass.h"
#include "measure/shared_reflection.h"

#include <stdlib.h>

/* Milliseconds. */
static const double LEAD = 0.6;     /* kept before the onset */
static const double MIN_GATE = 1.6; /* the far ear and the shoulder are heard within this */
static const double MAX_GATE = 6;
static const double NOISE_GATE = 2.6; /* at least, where there is only noise */
static const double SMOOTHING = 0.25;
static const double LATE = 12;              /* no head rings this long */
static const double MAX_ONSET_SPREAD = 2.5; /* more is the recorder's latency, and not the head's */

static const double MAX_AUDIO_SPREAD = 0.5;  /* the same for audio files, of the arrivals at the middle of the head */
static const double REFLECTION_ONSET = 0.25; /* before its ripple's peak */

static const double ONSET_SHARE = 0.25;    /* of the peak's amplitude */
static const double REFLECTION_RISE = 8;   /* in power, over the quietest moment before it, and over the noise */
static const double MIN_REFLECTION = 3e-3; /* in power, beside the direct sound's: a ripple of 0.5 dB */
static const double MAX_LATE_ENERGY = 0.01;
static const double MIN_SNR_DB = 15;
static const double UNDER_THE_BODY = -0.9; /* z, below which there is little direct sound however one measures */
static const double HEAD_MS = 0.25;        /* by which a source at the side reaches the near ear sooner */

typedef struct {
    const au_hrtf *hrtf;
    double per_ms; /* samples */
    int *onsets;   /* [directions] */
} recording;

static int samples_in(const recording *r, double ms) { return (int)lround(ms * r->per_ms); }

/* Silent outside the recording. */
static double sample_at(const recording *r, int m, int ear, long after_onset) {
    long n = r->onsets[m] + after_onset;
    return n >= 0 && n < r->hrtf->samples ? au_response(r->hrtf, m, ear)[n] : 0;
}

/* Of both ears. With `treble`, of the differences between samples, which leaves out rumble and a loudspeaker's ringing.
 */
static double energy_in(const recording *r, int m, long first, long end, bool treble) {
    double energy = 0;
    for (int ear = 0; ear < 2; ear++) {
        for (long n = AU_MAX(first, -r->onsets[m] + treble); n < AU_MIN(end, r->hrtf->samples - r->onsets[m]); n++)
            energy += pow(sample_at(r, m, ear, n) - (treble ? sample_at(r, m, ear, n - 1) : 0), 2);
    }
    return energy;
}

static au_status open_recording(au_arena *arena, const au_hrtf *hrtf, recording *r) {
    *r = (recording){hrtf, hrtf->rate / 1e3};
    AU_ALLOC(arena, r->onsets, hrtf->directions.count);
    for (int m = 0; m < hrtf->directions.count; m++) {
        const float *left = au_response(hrtf, m, 0);
        const float *right = au_response(hrtf, m, 1);
        float peak = 0;
        for (int n = 0; n < 2 * hrtf->samples; n++) peak = fmaxf(peak, fabsf(left[n]));
        /* Noise that is as loud as that does not count. */
        double noise = sqrt((au_energy(hrtf, m, 0, 0) + au_energy(hrtf, m, 1, 0)) / (2.0 * hrtf->samples));
        double threshold = fmin(fmax(ONSET_SHARE * peak, hrtf->samples > LATE * r->per_ms ? 5 * noise : 0), peak);
        int n = 0;
        while (n + 1 < hrtf->samples && fmaxf(fabsf(left[n]), fabsf(right[n])) < threshold) n++;
        r->onsets[m] = n;
    }
    return AU_OK;
}

/* The power of one sample's noise in both ears: the lesser of that before the onset and that at the end. */
static double noise_power(const recording *r, int m, bool treble) {
    long after = r->hrtf->samples - r->onsets[m];
    long before = r->onsets[m] - samples_in(r, 2 * LEAD);
    double at_end = energy_in(r, m, after - after / 8, after, treble) / (double)AU_MAX(after / 8, 1);
    return before < samples_in(r, 1)
               ? at_end
               : fmin(at_end, energy_in(r, m, -r->onsets[m], before - r->onsets[m], treble) / (double)before);
}

static int by_energy(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* The median of the treble's energy in `width` samples, after the direct sound. */
static double usual_energy(const recording *r, int m, int width) {
    double energies[32];
    long first = samples_in(r, MIN_GATE);
    long span = AU_MAX(r->hrtf->samples - r->onsets[m] - first - width, 0);
    for (int i = 0; i < AU_COUNT(energies); i++) {
        long start = first + span * i / AU_COUNT(energies);
        energies[i] = energy_in(r, m, start, start + width, true);
    }
    qsort(energies, AU_COUNT(energies), sizeof(double), by_energy);
    return energies[AU_COUNT(energies) / 2];
}

/* Samples after the onset; 0 if there is none within LATE. The last eighth may hold ringing that has wrapped round. */
static int find_reflection(const recording *r, int m) {
    int width = AU_MAX(samples_in(r, SMOOTHING), 6); /* over fewer samples, noise alone rises and falls as much */
    int end = AU_MIN(samples_in(r, LATE), r->hrtf->samples - r->hrtf->samples / 8 - r->onsets[m]);
    double noise = fmin(usual_energy(r, m, width), width * noise_power(r, m, true));
    double direct = energy_in(r, m, -width / 2, width, true);
    double quietest = INFINITY;
    for (int n = samples_in(r, MIN_GATE); n + width <= end; n += AU_MAX(width / 4, 1)) {
        double energy = energy_in(r, m, n, n + width, true);
        quietest = fmin(quietest, energy_in(r, m, n - 2L * width, n, true) / 2);
        double weakest = MIN_REFLECTION * direct * pow(au_cost_of_gate(n / r->per_ms), 2);
        if (fmin(energy, direct) > REFLECTION_RISE * fmax(quietest, noise) && energy > weakest) return n;
    }
    return 0;
}

static int by_size(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

typedef struct {
    int reflection; /* samples after the onset; 0 for none */
    bool rings_on;  /* with a room's tail, or with noise */
    bool uneven_onsets, uneven_distances;
    double spread_ms;         /* of the arrivals at the middle of the head */
    double nearest, farthest; /* metres */
} findings;

/* Whether most directions were measured at two distances, as in a near-field database. */
static bool has_several_spheres(const au_hrtf *hrtf) {
    int step = 1 + hrtf->directions.count / 32;
    int repeated = 0;
    for (int m = 0; m < hrtf->directions.count; m += step) {
        bool found = false;
        for (int other = 0; other < hrtf->directions.count && !found; other++)
            found = au_dot(hrtf->directions.at[m], hrtf->directions.at[other]) > cos(2 * AU_DEGREE) &&
                    fabs(log(hrtf->distances[m] / hrtf->distances[other])) > log(AU_SAME_DISTANCE);
        repeated += found;
    }
    return 3 * repeated * step > hrtf->directions.count;
}

/* It is a room if half of the measurements have a reflection. The gate serves all but a stray tenth of those. */
static au_status examine(const recording *r, findings *f) {
    AU_SCOPE(scope);
    int count = r->hrtf->directions.count;
    int found = 0;
    int earliest = r->onsets[0];
    int latest = r->onsets[0];
    double late = 0;
    double arrivals[2] = {INFINITY, -INFINITY};
    AU_NEW(&scope, int, reflections, count);
    *f = (findings){.nearest = INFINITY};
    for (int m = 0; m < count; m++) {
        reflections[found] = find_reflection(r, m);
        found += reflections[found] > 0;
        double all = energy_in(r, m, -r->hrtf->samples, r->hrtf->samples, false);
        late += (all - energy_in(r, m, -samples_in(r, LATE), samples_in(r, LATE), false)) / all / count;
        earliest = AU_MIN(earliest, r->onsets[m]);
        latest = AU_MAX(latest, r->onsets[m]);
        double arrival = r->onsets[m] / r->per_ms + HEAD_MS * fabs(r->hrtf->directions.at[m].y);
        arrivals[0] = fmin(arrivals[0], arrival);
        arrivals[1] = fmax(arrivals[1], arrival);
        f->nearest = fmin(f->nearest, r->hrtf->distances[m]);
        f->farthest = fmax(f->farthest, r->hrtf->distances[m]);
    }
    qsort(reflections, (size_t)found, sizeof(int), by_size);
    f->spread_ms = arrivals[1] - arrivals[0];
    f->reflection = 2 * found >= count ? reflections[found / 10] : 0;
    f->rings_on = late > MAX_LATE_ENERGY || r->hrtf->samples > AU_MAX_SAMPLES;
    f->uneven_onsets = latest - earliest > samples_in(r, MAX_ONSET_SPREAD) && r->hrtf->samples > samples_in(r, LATE);
    f->uneven_distances = f->farthest > AU_SAME_DISTANCE * f->nearest && !has_several_spheres(r->hrtf);
    return AU_OK;
}

au_status au_mean_decay(const au_hrtf *hrtf, int count, double *decay_db) {
    AU_SCOPE(scope);
    recording r;
    double peak = 1e-300;
    AU_TRY(open_recording(&scope, hrtf, &r));
    for (long n = 0; n < count; n++) {
        decay_db[n] = 0;
        for (int m = 0; m < hrtf->directions.count; m++) decay_db[n] += energy_in(&r, m, n, n + 1, false);
        peak = fmax(peak, decay_db[n]);
    }
    for (int n = 0; n < count; n++) decay_db[n] = 10 * log10(decay_db[n] / peak + 1e-9);
    return AU_OK;
}

/* Where the sound that is left is no more than the noise. */
static int end_of_sound(const recording *r) {
    int width = AU_MAX(samples_in(r, 2 * SMOOTHING), 2);
    int n = samples_in(r, NOISE_GATE);
    double noise = 0;
    for (int m = 0; m < r->hrtf->directions.count; m++) noise += width * noise_power(r, m, false);
    for (; n < samples_in(r, MAX_GATE); n += width) {
        double energy = 0;
        for (int m = 0; m < r->hrtf->directions.count; m++) energy += energy_in(r, m, n, n + width, false);
        if (energy <= 2 * noise) break;
    }
    return n;
}

/* Three equal samples at the peak, or a peak at full scale that its neighbour shares. */
static bool is_clipped(const float *x, int samples) {
    float peak = 0;
    int at_peak = 0;
    for (int n = 0; n < samples; n++) peak = fmaxf(peak, fabsf(x[n]));
    for (int n = 0; n < samples; n++) at_peak += fabsf(x[n]) >= 0.9999f * peak;
    return peak > 0 && at_peak >= (fabsf(peak - 1) < 1e-3f ? 2 : 3);
}

static bool is_noisy(const recording *r, int m) {
    int length = samples_in(r, NOISE_GATE);
    double noise = length * noise_power(r, m, false);
    if (r->hrtf->directions.at[m].z < UNDER_THE_BODY) return false;
    return r->hrtf->samples - r->onsets[m] > length &&
           energy_in(r, m, -samples_in(r, LEAD), length, false) < (1 + pow(10, MIN_SNR_DB / 10)) * noise;
}

static au_status warn_of_levels(au_arena *arena, const recording *r, au_hrtf *hrtf) {
    au_direction_list clipped = {.text.arena = arena};
    au_direction_list noisy = {.text.arena = arena};
    for (int m = 0; m < hrtf->directions.count; m++) {
        if (is_clipped(au_response(hrtf, m, 0), hrtf->samples) || is_clipped(au_response(hrtf, m, 1), hrtf->samples))
            au_list_direction(&clipped, hrtf->directions.at[m]);
        if (is_noisy(r, m)) au_list_direction(&noisy, hrtf->directions.at[m]);
    }
    AU_TRY(au_warn_of_directions(arena, &clipped, "the responses are clipped", "with less gain", hrtf));
    return au_warn_of_directions(arena, &noisy, "there is too much noise, within 15 dB of the sound,",
                                 "louder, or with a longer sweep", hrtf);
}

/* Half a cosine over the first half of the lead, and another over the gate's last quarter. */
static float window_at(long n, int lead, int gate) {
    double rise = 2.0 * (double)(n + lead + 1) / (lead + 1);
    double fall = gate ? 4.0 * (double)(gate - n) / gate : 1;
    return (float)(0.5 - 0.5 * cos(M_PI * AU_CLAMP(fmin(rise, fall), 0, 1)));
}

/* The result holds the gate, and is long enough for a bin below 200 Hz. `gate` is 0 for none. */
static au_status cut_out(au_arena *arena, const recording *r, const findings *f, int gate, au_hrtf *result) {
    const au_hrtf *hrtf = r->hrtf;
    int lead = samples_in(r, LEAD);
    au_hrtf form = *hrtf;
    int needed = gate ? AU_MAX(lead + samples_in(r, HEAD_MS) + gate, samples_in(r, 5)) : hrtf->samples;
    for (form.samples = gate ? 8 : needed; form.samples < needed;) form.samples *= 2;
    AU_TRY(au_hrtf_like(arena, &form, hrtf->directions, result));
    result->warnings = hrtf->warnings;
    for (int m = 0; m < hrtf->directions.count; m++) {
        int start = lead + samples_in(r, HEAD_MS * (1 - fabs(hrtf->directions.at[m].y)));
        float gain = f->uneven_distances ? (float)(hrtf->distances[m] / f->nearest) : 1;
        double common = fmin(hrtf->delays[2L * m], hrtf->delays[2L * m + 1]);
        result->distances[m] = f->uneven_distances ? f->nearest : hrtf->distances[m];
        for (int ear = 0; ear < 2; ear++) {
            result->delays[2 * m + ear] = hrtf->delays[2 * m + ear] - common;
            for (long n = 0; n < result->samples; n++)
                au_response(result, m, ear)[n] =
                    gain * (gate ? window_at(n - start, lead, gate) : 1) * (float)sample_at(r, m, ear, n - start);
        }
    }
    return AU_OK;
}

/* `gate` is 0 for none. */
static au_status choose_gate(const recording *r, const findings *f, au_gating how, int *gate, au_string *summary) {
    if (how.window_ms > 0) {
        *gate = AU_MAX(samples_in(r, how.window_ms), 2);
        au_append(summary, "gated %.1f ms after the direct sound, as asked", how.window_ms);
        return AU_OK;
    }
    if (!f->reflection && !f->rings_on && !f->uneven_onsets && !how.is_deconvolved) return AU_OK;
    double shared_ms = 0;
    *gate = f->reflection ? AU_MIN(f->reflection, samples_in(r, MAX_GATE)) : end_of_sound(r);
    AU_TRY(au_find_shared_reflection(r->hrtf, r->onsets, *gate / r->per_ms, &shared_ms));
    if (shared_ms > 0) *gate = samples_in(r, shared_ms - REFLECTION_ONSET);
    if (f->reflection || shared_ms > 0)
        au_append(summary, "gated %.1f ms after the direct sound, before the first reflection", *gate / r->per_ms);
    else
        au_append(summary, "trimmed to %.1f ms after the direct sound, where it meets the noise or the room",
                  *gate / r->per_ms);
    return AU_OK;
}

au_status au_keep_direct_sound(au_arena *arena, au_gating how, au_hrtf *hrtf, au_cleaning *done) {
    AU_SCOPE(scope);
    au_hrtf given = *hrtf;
    recording r;
    findings f;
    AU_TRY(open_recording(&scope, &given, &r));
    AU_TRY(warn_of_levels(arena, &r, &given));
    AU_TRY(examine(&r, &f));
    *hrtf = given;
    if (how.window_ms == 0) return AU_OK;
    au_string summary = {.arena = arena};
    int gate = 0;
    AU_TRY(choose_gate(&r, &f, how, &gate, &summary));
    bool aligns = !gate && how.is_audio && f.spread_ms > MAX_AUDIO_SPREAD;
    if (!gate && !f.uneven_distances && !aligns) return AU_OK;
    if (aligns) au_append(&summary, "aligned the directions' arrivals, which lay %.1f ms apart", f.spread_ms);
    AU_TRY(cut_out(arena, &r, &f, gate, hrtf));
    if (gate) {
        au_append(&summary, "; nothing below %.0f Hz can be trusted, so the bass is extended from there",
                  given.rate / gate);
        AU_TRY(au_extend_bass(hrtf, given.rate / gate));
    }
    if (f.uneven_distances)
        au_append(&summary, "%sdistances of %g to %g m evened out to %g m", gate ? "; " : "", f.nearest, f.farthest,
                  f.nearest);
    done->summary = au_string_text(&summary);
    done->gate_ms = gate / r.per_ms;
    return au_hrtf_record(arena, hrtf, done->summary);
}
