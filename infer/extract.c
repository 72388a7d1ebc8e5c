/* Measures HRTF magnitudes from what a renderer or a recording makes of a sound (Gebru et al. 2021, section 5.1):
 *
 *     |H(direction, ear, f)|² = mean over the frames from near that direction of |ear(f)|² / |arriving sound(f)|²
 *
 * Only bins in which the arriving sound is loud count. The result is then equalised to a flat diffuse field, or to a
 * reference's. */
#include "infer/extract.h"

#include "base/log.h"
#include "base/random.h"
#include "data/magnitudes.h"
#include "data/propagation.h"
#include "data/recording.h"
#include "data/spectra.h"
#include "dsp/decibels.h"

enum { FRAME_POSES = 4, WARM_UP_POSES = 4, PROBE_POSES = 20, RUN_POSES = 240, SAMPLES = 256, BINS = SAMPLES / 2 + 1 };
static const double MIN_DISTANCE = 0.3; /* metres */
static const double MIN_POWER = 0.5;    /* of a bin, relative to the mean of its band */

typedef struct {
    au_extraction how;
    int rate;
    au_fft fft;
    double *powers; /* [3, fft.bins]: of the arriving sound, and of each ear */
    double *sums;   /* [directions, BINS, 3]: the frames that counted, and each ear's power ratios */
} estimator;

static au_status open_estimator(au_arena *arena, au_extraction how, int rate, estimator *e) {
    *e = (estimator){how, rate};
    AU_TRY(au_fft_open(arena, FRAME_POSES * rate / AU_POSE_RATE, &e->fft));
    AU_ALLOC(arena, e->powers, 3 * e->fft.bins);
    AU_ALLOC(arena, e->sums, 3L * BINS * how.grid.count);
    return AU_OK;
}

static void measure_frame(const estimator *e, const float *arriving, const float *binaural) {
    for (int i = 0; i < 3; i++) {
        for (int n = 0; n < e->fft.size; n++)
            e->fft.time[n] = (i ? binaural[2 * n + i - 1] : arriving[n]) * (1 - cos(2 * M_PI * n / e->fft.size));
        au_fft_forward(&e->fft);
        for (int k = 0; k < e->fft.bins; k++)
            e->powers[i * e->fft.bins + k] = creal(e->fft.spectrum[k] * conj(e->fft.spectrum[k]));
    }
}

static void count_frame(const estimator *e, int direction) {
    int bins = e->fft.bins;
    double each = (double)e->fft.size / SAMPLES;
    for (int k = 0; k < BINS; k++) {
        int first = (int)fmax(ceil((k - 0.3) * each), 0);
        int end = (int)fmin(floor((k + 0.3) * each) + 1, bins);
        double mean = 0;
        double *sums = e->sums + 3 * ((long)direction * BINS + k);
        for (int i = first; i < end; i++) mean += e->powers[i] / (end - first);
        for (int i = first; i < end; i++) {
            if (e->powers[i] <= MIN_POWER * mean + 1e-10) continue;
            sums[0]++;
            sums[1] += e->powers[bins + i] / e->powers[i];
            sums[2] += e->powers[2 * bins + i] / e->powers[i];
        }
    }
}

/* The mono sound is first carried to the head, which takes the place of the paper's factor of r². */
static void propagate_clip(au_propagation *p, const au_clip *clip) {
    au_propagation_clear(p);
    for (long t = 0; t < clip->pose_count; t++)
        au_propagate(p, clip->mono + t * clip->samples_per_pose, clip->relative_poses[t].distance,
                     clip->mono + t * clip->samples_per_pose);
}

/* Adds `sign` times each ear's mean power over the directions, in dB, to field: [2, BINS]. */
static void add_diffuse_field(const float *magnitude_db, int count, int bins, float sign, float *field) {
    for (int i = 0; i < 2 * BINS; i++) {
        int ear = i / BINS;
        int bin = AU_MAX(i % BINS - (BINS - bins), 0); /* both end at the same bin, and the input may lack 0 Hz */
        double power = 0;
        for (long d = 0; d < count; d++) power += pow(10, magnitude_db[(2 * d + ear) * bins + bin] / 10) / count;
        field[i] += sign * (float)(10 * log10(power));
    }
}

static au_status equalise(const estimator *e, au_spectra *spectra) {
    AU_SCOPE(scope);
    float field[2 * BINS] = {0};
    add_diffuse_field(spectra->magnitude_db, spectra->directions.count, BINS, -1, field);
    if (e->how.reference) {
        au_features features = {e->rate, BINS - 1};
        AU_NEW(&scope, float, values, au_magnitudes_size(features, e->how.reference->directions.count));
        AU_TRY(au_magnitudes_extract(e->how.reference, features, values));
        add_diffuse_field(au_magnitudes_view(features, values).magnitude_db, e->how.reference->directions.count,
                          BINS - 1, 1, field);
    }
    for (long i = 0; i < 2L * BINS * spectra->directions.count; i++) spectra->magnitude_db[i] += field[i % (2L * BINS)];
    return AU_OK;
}

static au_status finish(au_arena *arena, const estimator *e, au_hrtf *hrtf) {
    au_spectra spectra = {.bins = BINS};
    AU_ALLOC(arena, spectra.directions.at, e->how.grid.count);
    AU_ALLOC(arena, spectra.magnitude_db, 2L * BINS * e->how.grid.count);
    AU_ALLOC(arena, spectra.delays, 2L * e->how.grid.count);
    for (long d = 0; d < e->how.grid.count; d++) {
        float *magnitude_db = spectra.magnitude_db + 2L * BINS * spectra.directions.count;
        int heard = 0;
        for (int k = 0; k < BINS; k++) {
            const double *sums = e->sums + 3 * (d * BINS + k);
            heard += sums[0] > 0;
            for (int ear = 0; ear < 2; ear++)
                magnitude_db[ear * BINS + k] = sums[0] > 0 ? au_to_decibels(sqrt(sums[1 + ear] / sums[0]))
                                               : k         ? magnitude_db[ear * BINS + k - 1]
                                                           : 0;
        }
        if (heard) spectra.directions.at[spectra.directions.count++] = e->how.grid.at[d];
    }
    if (!spectra.directions.count) return au_fail("the source never sounded near any direction of the grid");
    if (spectra.directions.count < e->how.grid.count)
        au_note("the source came near %d of the %d directions", spectra.directions.count, e->how.grid.count);
    if (!e->how.raw) AU_TRY(equalise(e, &spectra));
    au_spectra_model_delays(&spectra, e->rate, false, &spectra);
    au_hrtf form = {.path = "the extracted responses",
                    .distances = &(double){1},
                    .receivers = 2,
                    .samples = SAMPLES,
                    .rate = e->rate};
    au_hrtf made;
    AU_TRY(au_spectra_to_hrtf(arena, &spectra, &form, &made));
    return au_hrtf_resample(arena, &made, e->how.reference ? e->how.reference->rate : e->rate, hrtf);
}

au_status au_extract_from_renderer(au_arena *arena, au_renderer renderer, au_extraction how, au_hrtf *hrtf) {
    AU_SCOPE(scope);
    estimator e;
    au_clip clip;
    au_propagation propagation;
    AU_TRY(open_estimator(&scope, how, renderer.rate, &e));
    AU_TRY(au_clip_open(&scope, renderer.rate, PROBE_POSES + AU_CEIL_DIV(renderer.latency, renderer.samples_per_pose),
                        &clip));
    AU_TRY(au_propagation_open(&scope, renderer.rate, &propagation));
    for (int d = 0; d < how.grid.count; d++) {
        au_progress("probing", d, how.grid.count);
        au_rng rng = au_rng_for(0, "probe", (uint64_t)d);
        au_rng_normals(&rng, clip.mono, (long)clip.pose_count * clip.samples_per_pose, 0.05f);
        renderer.clear(renderer.state);
        for (long t = 0; t < clip.pose_count; t++) {
            clip.relative_poses[t] = au_to_head_frame(au_pose_towards(how.grid.at[d], 1), AU_POSE_AT_REST);
            renderer.run(renderer.state, clip.mono + t * clip.samples_per_pose, &clip.relative_poses[t],
                         clip.binaural + 2 * t * clip.samples_per_pose);
        }
        propagate_clip(&propagation, &clip);
        for (long t = WARM_UP_POSES; t + FRAME_POSES <= PROBE_POSES; t += FRAME_POSES / 2) {
            measure_frame(&e, clip.mono + t * clip.samples_per_pose,
                          clip.binaural + 2 * (t * clip.samples_per_pose + renderer.latency));
            count_frame(&e, d);
        }
    }
    au_progress("probing", how.grid.count, how.grid.count);
    return finish(arena, &e, hrtf);
}

static au_status listen(const estimator *e, const au_recording *recording) {
    AU_SCOPE(scope);
    au_clip clip;
    au_propagation propagation;
    AU_TRY(au_clip_open(&scope, e->rate, WARM_UP_POSES + RUN_POSES + FRAME_POSES, &clip));
    AU_TRY(au_propagation_open(&scope, e->rate, &propagation));
    for (long first = 0; first < recording->pose_count; first += RUN_POSES) {
        AU_TRY(au_recording_read(recording, first - WARM_UP_POSES, &clip));
        propagate_clip(&propagation, &clip);
        for (long t = WARM_UP_POSES;
             t < WARM_UP_POSES + RUN_POSES && first + t - WARM_UP_POSES + FRAME_POSES <= recording->pose_count;
             t += FRAME_POSES / 2) {
            const au_relative_pose *p = &clip.relative_poses[t + FRAME_POSES / 2 - 1];
            measure_frame(e, clip.mono + t * clip.samples_per_pose, clip.binaural + 2 * t * clip.samples_per_pose);
            if (p->distance > MIN_DISTANCE) {
                for (int d = 0; d < e->how.grid.count; d++) {
                    if (au_dot(p->direction, e->how.grid.at[d]) > cos(e->how.reach)) count_frame(e, d);
                }
            }
        }
    }
    return AU_OK;
}

au_status au_extract_from_recordings(au_arena *arena, const char *folder, au_extraction how, au_hrtf *hrtf) {
    AU_SCOPE(scope);
    au_list recordings = {0};
    estimator e;
    AU_TRY(au_find_recordings(&scope, folder, 0, &recordings));
    const au_recording *first = recordings.items[0];
    AU_TRY(open_estimator(&scope, how, first->rate, &e));
    for (int i = 0; i < recordings.count; i++) {
        const au_recording *r = recordings.items[i];
        if (r->rate != e.rate)
            return au_fail("%s is at %d Hz and %s at %d Hz; expected one rate", first->mono, e.rate, r->mono, r->rate);
        AU_TRY(listen(&e, r));
    }
    return au_error_context(finish(arena, &e, hrtf), folder);
}
