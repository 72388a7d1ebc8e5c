/* The predicted log-magnitudes, on the model's bins or on a file's own:
 *
 *     prediction = mean listener + equalisation + interpolated residuals + the network's correction */
#include "dsp/interpolate.h"
#include "models/anygrid/v1/anygrid.h"

enum { BATCH = 128 }; /* directions in one forward pass */

/* result: [wanted, 2, bins], the network's correction; with `whole`, the other three terms too. */
static au_status run_network(au_model *model, const au_residual_process *p, const float *given, int valid_bins,
                             const au_listener_fit *fit, bool whole, float *result) {
    AU_SCOPE(scope);
    const au_anygrid_v1 *a = model->state;
    long width = 2L * a->features.bins;
    au_anygrid_v1_rows rows;
    AU_TRY(au_anygrid_v1_rows_open(&scope, a->features.bins, 2L * BATCH, &rows));
    for (int first = 0; first < p->wanted_count; first += BATCH, result += width * BATCH) {
        au_residual_process batch = au_process_slice(p, first, AU_MIN(BATCH, p->wanted_count - first));
        au_tensor *inputs[AU_MAX_PORTS];
        AU_TRY(au_anygrid_v1_describe_rows(a, &batch, given, valid_bins, fit, &rows, 0));
        au_anygrid_v1_upload(model, &rows, 2 * batch.wanted_count, inputs);
        AU_TRY(au_model_finish(model, au_anygrid_v1_forward(model, inputs), result));
        if (whole) {
            for (long i = 0; i < width * batch.wanted_count; i++) result[i] += rows.base[i];
        }
    }
    return AU_OK;
}

au_status au_anygrid_v1_ready(au_model *model) {
    au_anygrid_v1 *a = model->state;
    if (a->mean.timing) return AU_OK;
    a->mean.features = a->features;
    AU_ALLOC(model->arena, a->mean.magnitude_db, a->mean_buffer->count);
    AU_ALLOC(model->arena, a->mean.setup_offsets, a->setup_offsets_buffer->count);
    AU_TRY(au_read(model->tape, a->setup_offsets_buffer, a->mean.setup_offsets));
    AU_ALLOC(model->arena, a->mean.timing, a->timing_buffer->count);
    AU_TRY(au_read(model->tape, a->mean_buffer, a->mean.magnitude_db));
    return au_read(model->tape, a->timing_buffer, a->mean.timing);
}

au_status au_anygrid_v1_open_process(au_arena *arena, au_model *model, au_directions known, au_directions wanted,
                                     au_residual_process *p) {
    au_directions all;
    au_location *locations = NULL;
    AU_TRY(au_join_directions(arena, known, wanted, &all));
    AU_TRY(au_anygrid_v1_ready(model));
    AU_TRY(au_locate(arena, all, &locations));
    *p = (au_residual_process){locations, locations + known.count, known.count, wanted.count};
    return au_process_solve(arena, p);
}

au_status au_anygrid_v1_predict(au_model *model, au_directions known, const float *given, au_directions wanted,
                                float *magnitude_db) {
    AU_SCOPE(scope);
    const au_anygrid_v1 *a = model->state;
    au_residual_process p;
    au_listener_fit fit;
    AU_TRY(au_anygrid_v1_open_process(&scope, model, known, wanted, &p));
    AU_TRY(au_fit_listener(&a->mean, p.known, known.count, given, a->features.bins, &fit));
    return run_network(model, &p, given, a->features.bins, &fit, true, magnitude_db);
}

/* Adds `sign` times pair: [2, the model's bins] to magnitude_db: [2, the file's bins]. The model's begin at bin 1. */
static void add_at_file_bins(const au_anygrid_v1 *a, const au_hrtf *file, const float *pair, float sign,
                             float *magnitude_db) {
    int bins = a->features.bins;
    int file_bins = file->samples / 2 + 1;
    double step = file->rate / file->samples / au_bin_hz(a->features);
    for (long ear = 0; ear < 2; ear++) {
        for (int k = 0; k < file_bins; k++)
            magnitude_db[ear * file_bins + k] += sign * au_interpolate_linear(pair + ear * bins, bins, k * step - 1);
    }
}

/* The process runs on the file's own bins, so that its detail is kept near the measurements, and its band above the
 * model's. */
au_status au_anygrid_v1_predict_file(au_model *model, const au_residual_process *p, const au_hrtf *sparse,
                                     const au_spectra *measured, float *magnitude_db) {
    AU_SCOPE(scope);
    const au_anygrid_v1 *a = model->state;
    long width = 2L * a->features.bins;
    long file_width = 2L * measured->bins;
    int valid_bins = au_bins_within(a->features, sparse->rate);
    au_listener_fit fit;
    AU_NEW(&scope, float, values, au_magnitudes_size(a->features, p->known_count));
    AU_NEW(&scope, float, corrections, p->wanted_count *width);
    AU_TRY(au_magnitudes_extract(sparse, a->features, values));
    const float *given = au_magnitudes_view(a->features, values).magnitude_db;
    AU_TRY(au_fit_listener(&a->mean, p->known, p->known_count, given, valid_bins, &fit));
    AU_TRY(run_network(model, p, given, valid_bins, &fit, false, corrections));

    float *residuals = au_clone(&scope, measured->magnitude_db, (size_t)(p->known_count * file_width) * sizeof(float));
    AU_NEED(residuals);
    AU_NEW(&scope, float, equalisation, measured->bins);
    AU_NEW(&scope, float, mean, width);
    for (long i = 0; i < p->known_count; i++) {
        au_mean_listener_at(&a->mean, &p->known[i], &fit, mean);
        add_at_file_bins(a, sparse, mean, -1, residuals + i * file_width);
    }
    au_process_interpolate(p, measured->bins, residuals, equalisation, magnitude_db);
    for (long w = 0; w < p->wanted_count; w++) {
        au_mean_listener_at(&a->mean, &p->wanted[w], &fit, mean);
        for (long k = 0; k < width; k++) mean[k] += corrections[w * width + k];
        add_at_file_bins(a, sparse, mean, 1, magnitude_db + w * file_width);
        for (long k = 0; k < file_width; k++) magnitude_db[w * file_width + k] += equalisation[k % measured->bins];
    }
    return AU_OK;
}
