/* From a sparse file to a dense one: noise out, then log-magnitudes, then times, then responses.
 *
 *     prediction = mean listener + equalisation + interpolated residuals + the network's correction, sharpened */
#include "base/log.h"
#include "dsp/denoise.h"
#include "dsp/interpolate.h"
#include "measure/bass.h"
#include "models/anygrid/anygrid.h"
#include "prior/residual_process.h"

/* Detail between the model's bins fades faster with distance than the plain process expects. Fitted to training
 * listeners of HUTUBS and SONICOM, as a factor on the process's variance. */
static const double DETAIL_FADING = 8;

au_status au_anygrid_prior(au_model *model, const au_prior **result) {
    au_anygrid *a = model->state;
    au_prior *prior = &a->prior;
    *result = prior;
    if (prior->setups) return AU_OK;
    AU_TRY(au_prior_open(model->arena, prior->mean.features, au_size(a->setups_buffer, 0), prior));
    AU_TRY(au_read(model->tape, a->mean_buffer, prior->mean.magnitude_db));
    AU_TRY(au_read(model->tape, a->timing_buffer, prior->mean.timing));
    AU_TRY(au_read(model->tape, a->covariance_buffer, (float *)prior->covariance));
    AU_TRY(au_read(model->tape, a->setups_buffer, prior->setup_table));
    return au_prior_read_setups(model->arena, prior);
}

au_status au_anygrid_predict(au_model *model, const au_fitted_listener *listener, const au_site *wanted, int count,
                             float *magnitude_db, float *expected_lsd) {
    AU_SCOPE(scope);
    long bins = listener->prior->mean.features.bins;
    au_network_rows rows;
    AU_TRY(au_network_rows_open(&scope, (int)bins, 2L * AU_DIRECTIONS_PER_PASS, &rows));
    AU_NEW(&scope, float, output, (bins + 1) * 2 * AU_DIRECTIONS_PER_PASS);
    for (long first = 0; first < count; first += AU_DIRECTIONS_PER_PASS) {
        int size = (int)AU_MIN(AU_DIRECTIONS_PER_PASS, count - first);
        au_tensor *inputs[AU_MAX_PORTS];
        au_progress("predicting", first, count);
        AU_TRY(au_describe_rows(listener, wanted + first, size, &rows, 0));
        au_anygrid_upload(model, &rows, 2 * size, inputs);
        AU_TRY(au_model_finish(model, au_anygrid_forward(model, inputs), output));
        for (long row = 0; row < 2L * size; row++) {
            for (long k = 0; k < bins; k++)
                magnitude_db[(2 * first + row) * bins + k] = rows.base[row * bins + k] + output[row * (bins + 1) + k];
        }
        if (expected_lsd) {
            for (long w = 0; w < size; w++)
                expected_lsd[first + w] =
                    (output[2 * w * (bins + 1) + bins] + output[(2 * w + 1) * (bins + 1) + bins]) / 2;
        }
    }
    au_progress("predicting", count, count);
    return AU_OK;
}

/* Adds `sign` times rows: [count, the model's bins] to magnitude_db: [count, the file's bins]. The model's begin at
 * bin 1. */
static void add_at_file_bins(const au_fitted_listener *l, const au_hrtf *file, const float *rows, long count,
                             float sign, float *magnitude_db) {
    au_features features = l->prior->mean.features;
    long file_bins = file->samples / 2 + 1;
    double step = file->rate / file->samples / au_bin_hz(features);
    for (long row = 0; row < count; row++) {
        for (long k = 0; k < file_bins; k++)
            magnitude_db[row * file_bins + k] +=
                sign * au_interpolate_cubic(rows + row * features.bins, l->valid_bins, (double)k * step - 1);
    }
}

/* What the model's bins miss of the measurements, between them and above them, is interpolated on the file's own bins
 * by a plain Gaussian process. predicted: [wanted, 2, the model's bins] -> magnitude_db: [wanted, 2, the file's] */
static au_status to_file_bins(const au_fitted_listener *l, au_residual_process p, const au_hrtf *sparse,
                              const au_spectra *measured, const float *predicted, float *magnitude_db) {
    AU_SCOPE(scope);
    long bins = measured->bins;
    float *missed = au_clone(&scope, measured->magnitude_db, (size_t)(2 * bins * p.known_count) * sizeof(float));
    AU_NEED(missed);
    AU_NEW(&scope, float, common, bins);
    add_at_file_bins(l, sparse, l->measured.magnitude_db, 2L * p.known_count, -1, missed);
    AU_TRY(au_process_solve(&scope, &p));
    au_process_interpolate(&p, (int)bins, missed, common, magnitude_db);
    double top_hz = l->valid_bins * au_bin_hz(l->prior->mean.features);
    long within_band = (long)(top_hz * sparse->samples / sparse->rate) + 1;
    for (long row = 0; row < 2L * p.wanted_count; row++) {
        float kept = (float)(1 / (1 + DETAIL_FADING * p.variance[row / 2]));
        float *detail = magnitude_db + row * bins;
        for (long k = 0; k < bins; k++) detail[k] = common[k] + (k && k < within_band ? kept : 1) * detail[k];
    }
    add_at_file_bins(l, sparse, predicted, 2L * p.wanted_count, 1, magnitude_db);
    return AU_OK;
}

static au_status predict_timing(const au_fitted_listener *l, const au_location *locations, const au_hrtf *sparse,
                                int wanted_count, float *timing) {
    AU_SCOPE(scope);
    int count = l->measured.count;
    AU_NEW(&scope, float, measured, 2L * count);
    AU_NEW(&scope, float, offsets, count + wanted_count);
    AU_TRY(au_measure_timing(sparse, measured));
    for (int i = 0; i < count + wanted_count; i++)
        offsets[i] = au_itd_offset(l->prior, &l->measured.sites[i], l->setups);
    return au_interpolate_timing(&l->prior->mean, &(au_timing_task){locations, count, wanted_count, offsets, true},
                                 measured, timing);
}

/* Gives `clean` a copy of the responses, less their noise, and fits the prior to that. */
static au_status open_listener(au_arena *arena, const au_prior *prior, const au_site *sites, au_hrtf *clean,
                               au_fitted_listener *l) {
    au_features features = prior->mean.features;
    int count = clean->directions.count;
    bool noisy = false;
    AU_NEED(clean->responses =
                au_clone(arena, clean->responses, 2 * (size_t)count * (size_t)clean->samples * sizeof(float)));
    AU_NEW(arena, float, noise_db, 2L * count * AU_NOISE_BANDS);
    AU_NEW(arena, float, values, au_magnitudes_size(features, count));
    AU_TRY(au_denoise(clean->responses, 2 * count, clean->samples, clean->rate, noise_db, &noisy));
    AU_TRY(au_magnitudes_extract(clean, features, values));
    const float *given = au_magnitudes_view(features, values).magnitude_db;
    return au_fitted_listener_open(arena, prior,
                                   (au_measurements){sites, count, given, au_bins_within(features, clean->rate),
                                                     noisy ? noise_db : NULL, clean->rate, -1},
                                   l);
}

au_status au_anygrid_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                              au_hrtf *dense, float *expected_lsd) {
    AU_SCOPE(scope);
    const au_prior *prior = NULL;
    int count = sparse->directions.count;
    au_directions all;
    au_site *sites = NULL;
    AU_TRY(au_check_known_count(sparse));
    AU_TRY(au_join_directions(&scope, sparse->directions, wanted, &all));
    AU_TRY(au_anygrid_prior(model, &prior));
    AU_TRY(au_find_sites(&scope, prior, all, &sites));
    AU_NEW(&scope, au_location, locations, all.count);
    for (int d = 0; d < all.count; d++) locations[d] = sites[d].location;
    au_warn_of_unlearned(&prior->mean, sparse->path, locations, count, "measured");
    au_warn_of_unlearned(&prior->mean, sparse->path, locations + count, wanted.count, "wanted");

    au_hrtf clean = *sparse;
    au_fitted_listener listener;
    au_spectra measured;
    AU_TRY(open_listener(&scope, prior, sites, &clean, &listener));
    AU_TRY(au_spectra_of(&scope, &clean, &measured));
    AU_NEW(&scope, float, predicted, 2L * wanted.count * prior->mean.features.bins);
    AU_NEW(&scope, float, magnitude_db, 2L * wanted.count * measured.bins);
    AU_NEW(&scope, float, timing, 2L * wanted.count);
    AU_TRY(au_anygrid_predict(model, &listener, sites + count, wanted.count, predicted, expected_lsd));
    AU_TRY(au_sharpen_cues(&listener, sites + count, wanted.count, expected_lsd, predicted));
    au_residual_process plain = {locations, locations + count, count, wanted.count};
    AU_TRY(to_file_bins(&listener, plain, &clean, &measured, predicted, magnitude_db));
    AU_TRY(predict_timing(&listener, locations, &clean, wanted.count, timing));
    AU_TRY(au_hrtf_like(arena, sparse, wanted, dense));
    AU_TRY(au_synthesise(&clean, &measured, magnitude_db, timing, dense));
    return au_match_bass(&clean, dense);
}
