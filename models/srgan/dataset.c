/* The listeners as cubes, what is learned from them without gradients, and the baselines. */
#include "base/log.h"
#include "sphere/barycentric.h"
#include "baselines/kriging.h"
#include "baselines/sh_upsample.h"
#include "data/spectra.h"
#include "eval/lap.h"
#include "models/srgan/srgan.h"
#include "dsp/decibels.h"
#include "sphere/cubed_sphere.h"
#include "data/cube_features.h"

#include <string.h>

/* Comparing every pair would take quadratic time; beyond this many listeners, an even sample stands for them. */
enum { MAX_PARTNERS = 48 };

static long cube_size(const au_srgan *s) { return (long)AU_CUBE_CELLS * s->channels; }

/* The levels, then the number of cells outside the measured region. */
static au_status extract(const void *context, const au_hrtf *hrtf, float *values) {
    AU_SCOPE(scope);
    const au_srgan *s = context;
    au_directions cells;
    int outside = 0;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_cube_features(hrtf, s->features, cells, 0, values, &outside));
    values[cube_size(s)] = (float)outside;
    return AU_OK;
}

au_status au_srgan_load_data(au_model *model, const au_sources *sources) {
    const au_srgan *s = model->state;
    au_extractor extractor = {
        au_format(model->arena, "cube levels 2: %g Hz, %d bins", s->features.rate, s->features.bins), cube_size(s) + 1,
        extract, s};
    AU_TRY(au_collection_load(model->arena, sources, &extractor, &model->data));
    model->examples = model->data.train_count;
    int most = 0, affected = 0;
    for (int i = 0; i < model->examples; i++) {
        int outside = (int)model->data.train[i].values[cube_size(s)];
        affected += outside > 0;
        most = AU_MAX(most, outside);
    }
    if (affected)
        au_note("for %d training listeners, up to %d of the %d cells lie outside the measured region, and take the "
                "nearest measurement",
                affected, most, AU_CUBE_CELLS);
    return AU_OK;
}

static double ild_distance(const au_srgan *s, const float *a, const float *b, bool broadband) {
    int bins = s->features.bins;
    double total = 0;
    for (int cell = 0; cell < AU_CUBE_CELLS; cell++, a += s->channels, b += s->channels) {
        float sum = 0, sum_of_sizes = 0;
#pragma omp simd reduction(+ : sum, sum_of_sizes)
        for (int k = 0; k < bins; k++) {
            float difference = a[k] - a[bins + k] - b[k] + b[bins + k];
            sum += difference;
            sum_of_sizes += fabsf(difference);
        }
        total += broadband ? fabsf(sum) : sum_of_sizes;
    }
    return total / AU_CUBE_CELLS / bins;
}

typedef struct {
    double pairs, lsd, lsd_squared, ild, ild_squared;
} distances;

/* For each training listener, the sums of its distances from the others. */
static distances *compare_listeners(au_arena *arena, const au_model *model, bool with_ild) {
    const au_srgan *s = model->state;
    int count = model->data.train_count, partners = AU_MIN(count, MAX_PARTNERS);
    bool broadband = au_config_is(&model->config, "loss.ild", "broadband");
    distances *all = au_alloc(arena, (size_t)count, sizeof *all);
#pragma omp parallel for
    for (int i = 0; i < (all ? count : 0); i++) {
        for (long p = 0; p < partners; p++) {
            const float *a = model->data.train[i].values, *b = model->data.train[p * count / partners].values;
            if (a == b) continue;
            double lsd = au_spectral_distance(a, b, AU_CUBE_CELLS, s->channels),
                   ild = with_ild ? ild_distance(s, a, b, broadband) : 0;
            all[i] = (distances){all[i].pairs + 1, all[i].lsd + lsd, all[i].lsd_squared + lsd * lsd, all[i].ild + ild,
                                 all[i].ild_squared + ild * ild};
        }
    }
    return all;
}

/* With too few listeners to have a spread, 1 dB stands in. */
static float deviation_of(double mean, double mean_square) {
    return mean_square - mean * mean > 1e-4 ? (float)sqrt(mean_square - mean * mean) : 1;
}

/* The mean and deviation of the training examples: levelled and augmented as the network will see them. */
static au_status learn_prior(au_model *model, const float *magnitude_db, float level) {
    AU_SCOPE(scope);
    const au_srgan *s = model->state;
    long size = cube_size(s);
    AU_NEW(&scope, float, prior, 2 * size);
    AU_NEW(&scope, float, cube, size);
    int sides = au_config_flag(&model->config, "data.mirror") ? 2 : 1, count = sides * model->data.train_count;
    for (int i = 0; i < count; i++) {
        au_cube_augment(model->data.train[i / sides].values, s->features.bins, i % sides, 1, cube);
#pragma omp parallel for simd
        for (long k = 0; k < size; k++) { /* Welford's update */
            float value = cube[k] + level - magnitude_db[i / sides], step = value - prior[k];
            prior[k] += step / (float)(i + 1);
            prior[size + k] += step * (value - prior[k]);
        }
    }
    for (long k = size; k < 2 * size; k++) prior[k] = sqrtf(prior[k] / (float)count + 0.25f);
    au_write(model->engine, s->prior_buffer, prior);
    return AU_OK;
}

/* The mean and deviation of the LSD between listeners, and of the ILD. */
static au_status measure_spread(au_model *model, float *spread) {
    AU_SCOPE(scope);
    int count = model->data.train_count;
    const distances *all = compare_listeners(&scope, model, true);
    AU_NEED(all);
    double lsd = 0, lsd_squared = 0, ild = 0, ild_squared = 0;
    for (int i = 0; i < count; i++) {
        double share = 1 / (count * fmax(all[i].pairs, 1));
        lsd += share * all[i].lsd, lsd_squared += share * all[i].lsd_squared;
        ild += share * all[i].ild, ild_squared += share * all[i].ild_squared;
    }
    spread[0] = (float)lsd, spread[1] = deviation_of(lsd, lsd_squared), spread[2] = (float)ild,
    spread[3] = deviation_of(ild, ild_squared);
    return AU_OK;
}

au_status au_srgan_calibrate(au_model *model) {
    AU_SCOPE(scope);
    const au_srgan *s = model->state;
    int count = model->data.train_count;
    AU_NEW(&scope, float, magnitude_db, count);
    AU_NEW(&scope, float, inputs, s->inputs * s->channels);
    double level = 0;
    for (int i = 0; i < count; i++) {
        au_srgan_pick_inputs(s, model->data.train[i].values, inputs);
        magnitude_db[i] = au_srgan_level(s, inputs);
        level += magnitude_db[i] / (double)count;
    }
    float spread[4];
    AU_TRY(au_model_cached(model, "spread", "data.sample_rate data.bins loss.ild", AU_COUNT(spread), measure_spread,
                           spread));
    au_srgan_statistics z = {(float)level, spread[0], spread[1], spread[2], spread[3]};
    au_note("between training listeners: LSD %.2f +- %.2f dB, ILD %.2f +- %.2f dB", z.lsd_mean, z.lsd_deviation,
            z.ild_mean, z.ild_deviation);
    au_write(model->engine, s->statistics_buffer, (const float *)&z);
    return s->residual ? learn_prior(model, magnitude_db, z.level) : AU_OK;
}

static double score_fixed_answer(const au_model *model, const float *cube) {
    double total = 0;
    for (int i = 0; i < model->data.val_count; i++)
        total += au_spectral_distance(model->data.val[i].values, cube, AU_CUBE_CELLS,
                                      ((const au_srgan *)model->state)->channels);
    return total / model->data.val_count;
}

static au_status score_barycentric(const au_model *model, bool linear, double *score) {
    AU_SCOPE(scope);
    const au_srgan *s = model->state;
    au_directions cells, known;
    au_barycentric_weights *blends = NULL;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_cube_directions(&scope, s->edge, &known));
    AU_TRY(au_barycentric(&scope, known, cells, AU_NEAREST_THREE, &blends));
    AU_NEW(&scope, float, inputs, s->inputs * s->channels);
    AU_NEW(&scope, float, cube, cube_size(s));
    *score = 0;
    for (int i = 0; i < model->data.val_count; i++) {
        au_srgan_pick_inputs(s, model->data.val[i].values, inputs);
        for (int k = 0; linear && k < s->inputs * s->channels; k++) inputs[k] = powf(10, inputs[k] / 20);
        for (long cell = 0; cell < AU_CUBE_CELLS; cell++)
            au_barycentric_interpolate(blends[cell], inputs, s->channels, cube + cell * s->channels);
        for (long k = 0; linear && k < cube_size(s); k++) cube[k] = au_to_decibels(cube[k]);
        *score +=
            au_spectral_distance(model->data.val[i].values, cube, AU_CUBE_CELLS, s->channels) / model->data.val_count;
    }
    return AU_OK;
}

/* The cubes hold no phase, so the input cells become minimum-phase responses with a spherical head's delays. */
static au_status rebuild_inputs(au_arena *arena, const au_srgan *s, const float *cube, au_hrtf *sparse) {
    int bins = s->features.bins;
    au_spectra spectra = {.bins = bins + 1};
    AU_TRY(au_cube_directions(arena, s->edge, &spectra.directions));
    AU_ALLOC(arena, spectra.magnitude_db, 2 * s->inputs * spectra.bins);
    AU_ALLOC(arena, spectra.delays, 2 * s->inputs);
    for (int row = 0; row < 2 * s->inputs; row++) {
        const float *magnitude_db = cube + (2L * au_cube_cell(s->edge, row / 2) + row % 2) * bins;
        for (int k = 0; k <= bins; k++) spectra.magnitude_db[row * spectra.bins + k] = magnitude_db[AU_MAX(k - 1, 0)];
    }
    au_spectra_model_delays(&spectra, s->features.rate, false, &spectra);
    AU_NEW(arena, double, metre, 1);
    *metre = 1;
    au_hrtf form = {
        .path = "the input cells", .distances = metre, .receivers = 2, .samples = 2 * bins, .rate = s->features.rate};
    return au_spectra_to_hrtf(arena, &spectra, &form, sparse);
}

static au_status score_harmonics(const au_srgan *s, const float *cube, double *score) {
    AU_SCOPE(scope);
    int bins = s->features.bins;
    au_hrtf sparse, dense;
    au_directions cells;
    au_fft fft;
    AU_TRY(rebuild_inputs(&scope, s, cube, &sparse));
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_sh_upsample(&scope, &sparse, cells, &(au_sh_options){AU_SH_CORRECTED, -1, -1}, &dense));
    AU_TRY(au_fft_open(&scope, dense.samples, &fft));
    AU_NEW(&scope, float, magnitude_db, cube_size(s));
    for (long row = 0; row < 2L * AU_CUBE_CELLS; row++) {
        au_fft_of(&fft, dense.responses + row * dense.samples, dense.samples);
        for (int k = 0; k < bins; k++) magnitude_db[row * bins + k] = au_to_decibels(cabs(fft.spectrum[k + 1]));
    }
    *score = au_spectral_distance(cube, magnitude_db, AU_CUBE_CELLS, s->channels);
    return AU_OK;
}

static au_status score_kriging(const au_model *model, double *score) {
    AU_SCOPE(scope);
    const au_srgan *s = model->state;
    const au_collection *data = &model->data;
    au_kriging k = {.bins = s->features.bins, .listeners = AU_MIN(data->train_count, 4 * MAX_PARTNERS)};
    long size = cube_size(s), known = (long)s->inputs * s->channels;
    AU_TRY(au_cube_directions(&scope, s->edge, &k.known));
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &k.wanted));
    AU_ALLOC(&scope, k.prior, k.listeners * (known + size));
    AU_NEW(&scope, float, given, data->val_count *known);
    AU_NEW(&scope, float, cubes, data->val_count *size);
    for (long i = 0; i < k.listeners; i++) {
        const float *cube = data->train[i * data->train_count / k.listeners].values;
        au_srgan_pick_inputs(s, cube, k.prior + i * (known + size));
        memcpy(k.prior + i * (known + size) + known, cube, (size_t)size * sizeof(float));
    }
    for (long i = 0; i < data->val_count; i++) au_srgan_pick_inputs(s, data->val[i].values, given + i * known);
    AU_TRY(au_krige(&k, data->val_count, given, cubes));
    *score = 0;
    for (long i = 0; i < data->val_count; i++)
        *score +=
            au_spectral_distance(data->val[i].values, cubes + i * size, AU_CUBE_CELLS, s->channels) / data->val_count;
    return AU_OK;
}

static const char *const BASELINES[][2] = {{"barycentric", "Barycentric on magnitudes"},
                                           {"barycentric_db", "Barycentric on dB"},
                                           {"sh", "Spherical harmonics, corrected"},
                                           {"kriging", "Kriging"},
                                           {"selection_1", "Selection-1 (most usual listener)"},
                                           {"selection_2", "Selection-2 (most unusual listener)"},
                                           {"mean_listener", "Mean listener"}};

static au_status score_baselines(au_model *model, float *scores) {
    AU_SCOPE(scope);
    const au_collection *data = &model->data;
    long size = cube_size(model->state);
    double score = 0, total = 0;
    for (int linear = 1; linear >= 0; linear--) {
        AU_TRY(score_barycentric(model, linear, &score));
        *scores++ = (float)score;
    }
    for (int i = 0; i < data->val_count; i++) {
        AU_TRY(score_harmonics(model->state, data->val[i].values, &score));
        total += score;
    }
    *scores++ = (float)(total / data->val_count);
    AU_TRY(score_kriging(model, &score));
    *scores++ = (float)score;

    const distances *all = compare_listeners(&scope, model, false);
    AU_NEED(all);
    AU_NEW(&scope, float, mean, size);
    int usual = 0, unusual = 0;
    for (int i = 0; i < data->train_count; i++) {
        if (all[i].lsd * all[usual].pairs < all[usual].lsd * all[i].pairs) usual = i;
        if (all[i].lsd * all[unusual].pairs > all[unusual].lsd * all[i].pairs) unusual = i;
        for (long k = 0; k < size; k++) mean[k] += data->train[i].values[k] / (float)data->train_count;
    }
    *scores++ = (float)score_fixed_answer(model, data->train[usual].values);
    *scores++ = (float)score_fixed_answer(model, data->train[unusual].values);
    *scores = (float)score_fixed_answer(model, mean);
    return AU_OK;
}

au_status au_srgan_baselines(au_model *model, au_metrics *metrics) {
    float scores[AU_COUNT(BASELINES)];
    AU_TRY(au_model_cached(model, "baselines", "data.sample_rate data.bins srgan.input_directions", AU_COUNT(scores),
                           score_baselines, scores));
    for (int i = 0; i < AU_COUNT(scores); i++) au_add_metric(metrics, BASELINES[i][0], BASELINES[i][1], scores[i]);
    return AU_OK;
}
