/* The other methods' LSD on the validation listeners' cubes, in dB. */
#include "base/files.h"
#include "baselines/kriging.h"
#include "baselines/sh_upsample.h"
#include "data/spectra.h"
#include "dsp/decibels.h"
#include "eval/lap.h"
#include "models/srgan/srgan.h"
#include "sphere/barycentric.h"

#include <string.h>

/* The cached results: a score for each method, and then the training listeners that the two selections chose. */
enum {
    BARYCENTRIC,
    BARYCENTRIC_DB,
    HARMONICS,
    KRIGING,
    SELECTION_1,
    SELECTION_2,
    MEAN_LISTENER,
    USUAL,
    UNUSUAL,
    RESULTS
};

/* Of one cube that is given for every listener. */
static double score_fixed_answer(const au_model *model, const float *cube) {
    double total = 0;
    for (int i = 0; i < model->data.val_count; i++)
        total += au_spectral_distance(model->data.val[i].values, cube, AU_CUBE_CELLS,
                                      ((const au_srgan *)model->state)->channels);
    return total / model->data.val_count;
}

/* Interpolates magnitudes if `linear`, as the paper does, and else decibels. */
static au_status score_barycentric(const au_model *model, bool linear, double *score) {
    AU_SCOPE(scope);
    const au_srgan *s = model->state;
    au_directions cells;
    au_directions known;
    au_barycentric_weights *blends = NULL;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_cube_directions(&scope, s->edge, &known));
    AU_TRY(au_barycentric(&scope, known, cells, AU_NEAREST_THREE, &blends));
    AU_NEW(&scope, float, inputs, s->inputs * s->channels);
    AU_NEW(&scope, float, cube, au_srgan_cube_size(s));
    *score = 0;
    for (int i = 0; i < model->data.val_count; i++) {
        au_srgan_pick_inputs(s, model->data.val[i].values, inputs);
        if (linear) {
            for (int k = 0; k < s->inputs * s->channels; k++) inputs[k] = powf(10, inputs[k] / 20);
        }
        for (long cell = 0; cell < AU_CUBE_CELLS; cell++)
            au_barycentric_interpolate(blends[cell], inputs, s->channels, cube + cell * s->channels);
        if (linear) {
            for (long k = 0; k < au_srgan_cube_size(s); k++) cube[k] = au_to_decibels(cube[k]);
        }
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

/* Of one listener. */
static au_status score_harmonics(const au_srgan *s, const float *cube, double *score) {
    AU_SCOPE(scope);
    int bins = s->features.bins;
    au_hrtf sparse;
    au_hrtf dense;
    au_directions cells;
    au_fft fft;
    AU_TRY(rebuild_inputs(&scope, s, cube, &sparse));
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_sh_upsample(&scope, &sparse, cells, &(au_sh_options){AU_SH_CORRECTED, -1, -1}, &dense));
    AU_TRY(au_fft_open(&scope, dense.samples, &fft));
    AU_NEW(&scope, float, magnitude_db, au_srgan_cube_size(s));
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
    au_kriging k = {.bins = s->features.bins, .listeners = AU_MIN(data->train_count, 4 * AU_SRGAN_MAX_PARTNERS)};
    long size = au_srgan_cube_size(s);
    long known = (long)s->inputs * s->channels;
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

/* The paper's selections give everyone one training listener's HRTF: the one with the lowest mean LSD from the others,
 * or the highest. */
static au_status score_other_listeners(const au_model *model, float *results) {
    AU_SCOPE(scope);
    const au_collection *data = &model->data;
    long size = au_srgan_cube_size(model->state);
    const au_listener_distances *all = au_srgan_compare_listeners(&scope, model, false);
    AU_NEED(all);
    AU_NEW(&scope, float, mean, size);
    int usual = 0;
    int unusual = 0;
    for (int i = 0; i < data->train_count; i++) {
        if (all[i].lsd * all[usual].pairs < all[usual].lsd * all[i].pairs) usual = i;
        if (all[i].lsd * all[unusual].pairs > all[unusual].lsd * all[i].pairs) unusual = i;
        for (long k = 0; k < size; k++) mean[k] += data->train[i].values[k] / (float)data->train_count;
    }
    results[SELECTION_1] = (float)score_fixed_answer(model, data->train[usual].values);
    results[SELECTION_2] = (float)score_fixed_answer(model, data->train[unusual].values);
    results[MEAN_LISTENER] = (float)score_fixed_answer(model, mean);
    results[USUAL] = (float)usual;
    results[UNUSUAL] = (float)unusual;
    return AU_OK;
}

static au_status score_baselines(au_model *model, float *results) {
    const au_collection *data = &model->data;
    double score = 0;
    AU_TRY(score_barycentric(model, true, &score));
    results[BARYCENTRIC] = (float)score;
    AU_TRY(score_barycentric(model, false, &score));
    results[BARYCENTRIC_DB] = (float)score;
    AU_TRY(score_kriging(model, &score));
    results[KRIGING] = (float)score;
    double total = 0;
    for (int i = 0; i < data->val_count; i++) {
        AU_TRY(score_harmonics(model->state, data->val[i].values, &score));
        total += score;
    }
    results[HARMONICS] = (float)(total / data->val_count);
    return score_other_listeners(model, results);
}

static const char *selection_label(const au_model *model, const char *title, float listener) {
    return au_format(model->arena, "%s, %s", title, au_base_name(model->data.train[(int)listener].path));
}

au_status au_srgan_baselines(au_model *model, au_metrics *metrics) {
    float results[RESULTS];
    AU_TRY(au_model_cached(model, "baselines and selections", "data.sample_rate data.bins srgan.input_directions",
                           RESULTS, score_baselines, results));
    const char *usual = selection_label(model, "Selection-1", results[USUAL]);
    const char *unusual = selection_label(model, "Selection-2", results[UNUSUAL]);
    AU_NEED(usual && unusual);
    au_add_metric(metrics, "barycentric", "Barycentric on magnitudes", results[BARYCENTRIC]);
    au_add_metric(metrics, "barycentric_db", "Barycentric on dB", results[BARYCENTRIC_DB]);
    au_add_metric(metrics, "sh", "Spherical harmonics, corrected", results[HARMONICS]);
    au_add_metric(metrics, "kriging", "Kriging", results[KRIGING]);
    au_add_metric(metrics, "selection_1", usual, results[SELECTION_1]);
    au_add_metric(metrics, "selection_2", unusual, results[SELECTION_2]);
    au_add_metric(metrics, "mean_listener", "Mean listener", results[MEAN_LISTENER]);
    return AU_OK;
}
