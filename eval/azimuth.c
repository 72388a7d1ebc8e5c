/* Each frame votes for the azimuth whose mixtures give its cues the greatest log-density, summed over the bands. The
 * estimate is the peak of the votes.
 *
 * The published mixtures were trained on reverberant speech heard by a KEMAR. Here they are trained on the reference
 * listener's own responses, with white noise and no room, so the errors are not those of the published model. */
#include "eval/azimuth.h"

#include "base/random.h"
#include "dsp/interpolate.h"

#include <string.h>

enum { CLASSES = AU_AZIMUTH_CLASSES, SILENCE_SAMPLES = 1800, TSUI_SAMPLES = 512 };
static const double CLASS_STEP_DEG = 5;
static const double MIN_RATE = 16000; /* Hz; files outside this range are resampled */
static const double MAX_RATE = 48000;
static const double TRAINING_SECONDS = 0.1; /* of each condition */
static const double MIN_COHERENCE = 0.3;    /* of a frame that training uses, as in the paper */
static const int INTERFERER_STEPS[] = {-8, -6, -4, -2, -1, 1, 2, 4, 6, 8}; /* ±5, 10, 20, 30 and 40 degrees */
static const double SIGNAL_TO_NOISE_DB[] = {20, 10, 0};                    /* of the target over the interferer */

/* In degrees, positive to the left as in SOFA. */
static double class_azimuth(double index) { return 90 - CLASS_STEP_DEG * index; }

static au_status at_working_rate(au_arena *arena, const au_hrtf *source, au_hrtf *hrtf) {
    return au_hrtf_resample(arena, source, AU_CLAMP(source->rate, MIN_RATE, MAX_RATE), hrtf);
}

/* Convolves x: [samples] with one direction's responses, and keeps its length. Data.Delay counts beyond the lesser of
 * the two ears'. ears: [2, samples] */
static au_status filter(const au_hrtf *hrtf, int direction, const double *x, int samples, double *ears) {
    AU_SCOPE(scope);
    const double *delays = hrtf->delays + 2L * direction;
    double earlier = fmin(delays[0], delays[1]);
    au_fft fft;
    int needed = samples + hrtf->samples + (int)fmin(fabs(delays[0] - delays[1]), samples);
    AU_TRY(au_fft_open(&scope, 1 << (int)ceil(log2(needed)), &fft));
    memcpy(fft.time, x, (size_t)samples * sizeof(double));
    au_fft_forward(&fft);
    const double complex *input = au_clone(&scope, fft.spectrum, (size_t)fft.bins * sizeof *input);
    AU_NEED(input);
    for (long ear = 0; ear < 2; ear++) {
        double delay = delays[ear] - earlier;
        au_fft_of(&fft, au_response(hrtf, direction, (int)ear), hrtf->samples);
        for (int k = 0; k < fft.bins; k++)
            fft.spectrum[k] *= delay > 0 ? input[k] * cexp(-2 * M_PI * I * k * delay / fft.size) : input[k];
        au_fft_inverse(&fft);
        memcpy(ears + ear * samples, fft.time, (size_t)samples * sizeof(double));
    }
    return AU_OK;
}

/* Tsui's response mirrors the magnitudes of the lower 256 bins into the upper 256, one bin off, and has its peak in the
 * middle. The real part of that inverse transform is the transform of the means of neighbouring magnitudes. */
static au_status render_zero_phase(const au_hrtf *hrtf, int direction, int samples, double *ears) {
    AU_SCOPE(scope);
    au_fft fft;
    AU_TRY(au_fft_open(&scope, TSUI_SAMPLES, &fft));
    for (long ear = 0; ear < 2; ear++) {
        au_fft_of(&fft, au_response(hrtf, direction, (int)ear), hrtf->samples);
        double below = cabs(fft.spectrum[0]);
        for (int k = 0; k < fft.bins; k++) {
            double magnitude = k + 1 < fft.bins ? cabs(fft.spectrum[k]) : below;
            fft.spectrum[k] = (magnitude + below) / 2 * (k % 2 ? -1 : 1);
            below = magnitude;
        }
        au_fft_inverse(&fft);
        memcpy(ears + ear * samples, fft.time, TSUI_SAMPLES * sizeof(double));
    }
    return AU_OK;
}

au_status au_azimuth_render(au_arena *arena, const au_hrtf *hrtf, int direction, au_azimuth_stimulus stimulus,
                            double **signal, int *samples) {
    AU_SCOPE(scope);
    *samples = stimulus == AU_STIMULUS_NOISE  ? (int)(hrtf->rate / 5)
               : stimulus == AU_STIMULUS_TSUI ? TSUI_SAMPLES + SILENCE_SAMPLES
                                              : hrtf->samples + SILENCE_SAMPLES;
    AU_ALLOC(arena, *signal, 2L * *samples);
    if (stimulus == AU_STIMULUS_TSUI) return render_zero_phase(hrtf, direction, *samples, *signal);
    AU_NEW(&scope, double, x, *samples);
    x[0] = 1;
    /* Park and Miller's generator, so that any other implementation can play the same noise. */
    const uint64_t multiplier = 48271;
    const uint64_t modulus = 2147483647;
    uint64_t state = 1;
    if (stimulus == AU_STIMULUS_NOISE) {
        for (int n = 0; n < *samples; n++) {
            state = state * multiplier % modulus;
            x[n] = (double)state / (double)modulus - 0.5;
        }
    }
    return filter(hrtf, direction, x, *samples, *signal);
}

/* Two independent noises from each azimuth: one as the target, and one as the interferer of other azimuths. */
typedef struct {
    au_cue_framing framing;
    int samples, frames;
    double *sounds; /* [2 roles, CLASSES, 2 ears, samples], each of unit energy */
} training_set;

static double energy_of(const double *x, long count) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (long n = 0; n < count; n++) sum += x[n] * x[n];
    return sum;
}

static au_status render_training_set(au_arena *arena, const au_hrtf *hrtf, training_set *set) {
    set->framing = au_cue_framing_at(hrtf->rate);
    set->samples = (int)round(TRAINING_SECONDS * hrtf->rate);
    set->frames = au_cue_frame_count(set->framing, set->samples);
    long size = 2L * set->samples;
    AU_ALLOC(arena, set->sounds, 2L * CLASSES * size);
    AU_NEW(arena, double, noise, set->samples);
    for (int i = 0; i < 2 * CLASSES; i++) {
        au_rng rng = au_rng_for(0, "azimuth model", (uint64_t)i);
        for (int n = 0; n < set->samples; n++) noise[n] = au_rng_normal(&rng);
        double *sound = set->sounds + i * size;
        int direction = au_nearest(hrtf->directions, au_direction_at(class_azimuth(i % CLASSES), 0));
        AU_TRY(filter(hrtf, direction, noise, set->samples, sound));
        double gain = 1 / sqrt(energy_of(sound, size) + 1e-300);
        for (long n = 0; n < size; n++) sound[n] *= gain;
    }
    return AU_OK;
}

static double frame_energy(const training_set *set, const double *ears, int frame) {
    const double *left = ears + (long)frame * set->framing.hop;
    return energy_of(left, set->framing.frame) + energy_of(left + set->samples, set->framing.frame);
}

/* Adds the cues of one band's mixture to points: [count, 2], from the frames in which the target is the stronger and
 * the ears are coherent. Returns the new count. `mixed` is working memory for two ears. */
static int collect_cues(const training_set *set, const double *target, const double *interferer, double gain,
                        double *mixed, double *points, int count) {
#pragma omp simd
    for (long n = 0; n < 2L * set->samples; n++) mixed[n] = target[n] + gain * interferer[n];
    au_rectify(mixed, 2L * set->samples);
    for (int frame = 0; frame < set->frames; frame++) {
        if (frame_energy(set, target, frame) <= gain * gain * frame_energy(set, interferer, frame)) continue;
        const double *left = mixed + (long)frame * set->framing.hop;
        au_frame_cues cues = au_measure_frame_cues(set->framing, left, left + set->samples);
        if (!(cues.coherence > MIN_COHERENCE)) continue;
        points[2L * count] = 1e3 * cues.itd_seconds;
        points[2L * count + 1] = cues.ild_db;
        count++;
    }
    return count;
}

/* The filters are linear, so each noise is filtered once, and mixed afterwards. mixtures: [CLASSES] */
static au_status train_band(const training_set *set, int band, au_gaussian_mixture *mixtures) {
    AU_SCOPE(scope);
    long size = 2L * set->samples;
    AU_NEW(&scope, double, filtered, 2L * CLASSES * size);
    AU_NEW(&scope, double, mixed, size);
    AU_NEW(&scope, double, points, 2L * AU_COUNT(INTERFERER_STEPS) * AU_COUNT(SIGNAL_TO_NOISE_DB) * set->frames);
    for (long i = 0; i < 4L * CLASSES; i++)
        au_gammatone(band, set->framing.rate, set->sounds + i * set->samples, set->samples,
                     filtered + i * set->samples);
    for (int c = 0; c < CLASSES; c++) {
        int count = 0;
        for (int i = 0; i < AU_COUNT(INTERFERER_STEPS); i++) {
            int other = c + INTERFERER_STEPS[i];
            if (other >= 0 && other < CLASSES) {
                for (int j = 0; j < AU_COUNT(SIGNAL_TO_NOISE_DB); j++)
                    count = collect_cues(set, filtered + c * size, filtered + (CLASSES + other) * size,
                                         pow(10, -SIGNAL_TO_NOISE_DB[j] / 20), mixed, points, count);
            }
        }
        if (!count) return au_fail("its ears are never coherent in band %d at azimuth %g", band + 1, class_azimuth(c));
        AU_TRY(au_gaussian_mixture_fit(points, count, &mixtures[c]));
    }
    return AU_OK;
}

au_status au_azimuth_model_train(const au_hrtf *own, au_azimuth_model *model) {
    AU_SCOPE(scope);
    au_hrtf hrtf;
    training_set set;
    AU_TRY(at_working_rate(&scope, own, &hrtf));
    AU_TRY(render_training_set(&scope, &hrtf, &set));
    char failure[256] = "";
#pragma omp parallel for schedule(dynamic)
    for (int band = 0; band < AU_CUE_BANDS; band++)
        au_keep_failure(train_band(&set, band, model->mixtures[band]), failure, sizeof failure);
    return *failure ? au_fail("%s: %s", own->path, failure) : AU_OK;
}

/* The first of the highest peaks, as a fractional index. Of a plateau it is the middle; NaN if that is three wide. */
static double peak_of(const int *votes) {
    int first = 0;
    for (int c = 0; c < CLASSES; c++) first = votes[c] > votes[first] ? c : first;
    int last = first;
    while (last + 1 < CLASSES && votes[last + 1] == votes[first]) last++;
    int peak = (first + last) / 2;
    if (peak == 0 || peak == CLASSES - 1) return peak;
    return last - first >= 2 ? NAN : peak + au_parabola_vertex(votes[peak - 1], votes[peak], votes[peak + 1]);
}

static au_status estimate_azimuth(const au_azimuth_model *model, const au_hrtf *hrtf, int direction,
                                  au_azimuth_stimulus stimulus, double *azimuth) {
    AU_SCOPE(scope);
    double *signal = NULL;
    int samples = 0;
    AU_TRY(au_azimuth_render(&scope, hrtf, direction, stimulus, &signal, &samples));
    au_cue_framing framing = au_cue_framing_at(hrtf->rate);
    long frames = au_cue_frame_count(framing, samples);
    AU_NEW(&scope, double, ears, 2L * samples);
    AU_NEW(&scope, double, log_densities, frames *CLASSES);
    for (int band = 0; band < AU_CUE_BANDS; band++) {
        for (long ear = 0; ear < 2; ear++)
            au_gammatone(band, hrtf->rate, signal + ear * samples, samples, ears + ear * samples);
        au_rectify(ears, 2L * samples);
        for (long frame = 0; frame < frames; frame++) {
            const double *left = ears + frame * framing.hop;
            au_frame_cues cues = au_measure_frame_cues(framing, left, left + samples);
            const double point[2] = {1e3 * cues.itd_seconds, cues.ild_db};
            for (int c = 0; c < CLASSES; c++)
                log_densities[frame * CLASSES + c] += au_gaussian_mixture_log_density(&model->mixtures[band][c], point);
        }
    }
    int votes[CLASSES] = {0};
    for (long frame = 0; frame < frames; frame++) {
        const double *row = log_densities + frame * CLASSES;
        int best = 0;
        for (int c = 0; c < CLASSES; c++) best = row[c] > row[best] ? c : best;
        votes[best]++;
    }
    *azimuth = class_azimuth(peak_of(votes));
    return AU_OK;
}

/* The frontal directions of the ring nearest to the horizon. */
static au_status find_horizon(au_arena *arena, const au_hrtf *hrtf, int **indices, au_azimuth_scores *scores) {
    const double rounding = 0.01; /* degrees */
    const double max_elevation = 5;
    au_directions all = hrtf->directions;
    double nearest = max_elevation;
    for (int d = 0; d < all.count; d++) {
        if (all.at[d].x > -rounding * AU_DEGREE) nearest = fmin(nearest, fabs(au_elevation(all.at[d])));
    }
    AU_ALLOC(arena, *indices, all.count);
    AU_ALLOC(arena, scores->targets, all.count);
    for (int d = 0; d < all.count; d++) {
        double azimuth = remainder(au_azimuth(all.at[d]), 360);
        if (fabs(au_elevation(all.at[d])) > nearest + rounding || fabs(azimuth) > 90 + rounding) continue;
        (*indices)[scores->count] = d;
        scores->targets[scores->count++] = azimuth;
    }
    if (scores->count) return AU_OK;
    return au_fail("%s: has no frontal direction within %g degrees of the horizon, which the localisation model needs",
                   hrtf->path, max_elevation);
}

au_status au_azimuth_score(au_arena *arena, const au_azimuth_model *model, const au_hrtf *heard,
                           au_azimuth_stimulus stimulus, au_azimuth_scores *scores) {
    AU_SCOPE(scope);
    int *indices = NULL;
    au_hrtf horizon;
    au_hrtf hrtf;
    *scores = (au_azimuth_scores){0};
    AU_TRY(find_horizon(arena, heard, &indices, scores));
    AU_TRY(au_hrtf_select(&scope, heard, indices, scores->count, &horizon));
    AU_TRY(at_working_rate(&scope, &horizon, &hrtf));
    AU_ALLOC(arena, scores->estimates, scores->count);
    char failure[256] = "";
#pragma omp parallel for schedule(dynamic)
    for (int d = 0; d < scores->count; d++)
        au_keep_failure(estimate_azimuth(model, &hrtf, d, stimulus, &scores->estimates[d]), failure, sizeof failure);
    if (*failure) return au_fail("%s", failure);
    int estimated = 0;
    for (int d = 0; d < scores->count; d++) {
        if (isnan(scores->estimates[d])) continue;
        scores->azimuth_error_deg += fabs(scores->estimates[d] - scores->targets[d]);
        estimated++;
    }
    scores->azimuth_error_deg /= estimated;
    return estimated ? AU_OK : au_fail("%s: the localisation model hears no direction in it", heard->path);
}
