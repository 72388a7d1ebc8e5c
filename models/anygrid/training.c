/* The listeners, random layouts, loss and scores of both versions of anygrid. */
#include "models/anygrid/training.h"

#include "dsp/auditory.h"
#include "dsp/decibels.h"
#include "nn/losses.h"

enum { SCORED_DIRECTIONS = 199 }; /* of a validation listener */

au_status au_anygrid_features(au_model *model, au_features *features) {
    const au_config *c = &model->config;
    model->items = 2 * au_config_real(c, "data.targets");
    *features = (au_features){au_config_real(c, "data.sample_rate"), au_config_int(c, "data.bins")};
    return features->bins % 16 ? au_config_error(c, "data.bins", "a multiple of 16") : AU_OK;
}

long au_magnitudes_and_timing_size(const void *features, const au_hrtf *hrtf) {
    return au_magnitudes_size(*(const au_features *)features, hrtf->directions.count) + 2L * hrtf->directions.count;
}

au_status au_extract_magnitudes_and_timing(const void *context, const au_hrtf *hrtf, float *values) {
    const au_features *features = context;
    if (hrtf->directions.count < 20)
        return au_fail("has %d directions, expected a dense measurement to learn from", hrtf->directions.count);
    AU_TRY(au_magnitudes_extract(hrtf, *features, values));
    return au_measure_timing(hrtf, values + au_magnitudes_size(*features, hrtf->directions.count));
}

long au_rows_in_batch(const au_model *model) {
    return (long)model->items * AU_MIN(au_config_int(&model->config, "train.batch_size"), model->examples);
}

int au_draw_layout_size(const au_model *model, int available, au_rng *rng) {
    double max_known = fmax(fmin(au_config_real(&model->config, "data.max_known"), available / 2.0), 3);
    return (int)exp(au_rng_uniform(rng, log(3), log(max_known + 1)));
}

/* Each direction is the farthest from the others of a few candidates: one gives a random layout, many an even one. */
int au_draw_layout(const au_location *locations, int available, int wanted, au_rng *rng, int *picks) {
    int candidates = 1 << au_rng_below(rng, 5);
    int count = 0;
    for (int attempt = 0; count < wanted && attempt < 4 * wanted; attempt++) {
        double best = 1 - 1e-5;
        for (int c = 0; c < candidates; c++) {
            int candidate = au_rng_below(rng, available);
            double nearest = -1;
            for (int i = 0; i < count; i++)
                nearest = AU_MAX(nearest, au_dot(locations[picks[i]].direction, locations[candidate].direction));
            if (nearest < best) {
                best = nearest;
                picks[count] = candidate;
            }
        }
        count += best < 1 - 1e-5;
    }
    return count;
}

/* 10 log10(sum over bins of the left ear's power / the right's). magnitude_db: [directions × 2, bins] ->
 * [directions, 1] */
static au_tensor *broadband_ild(au_tape *tape, au_tensor *magnitude_db) {
    au_tensor *power = au_sum(tape, au_exp(tape, magnitude_db, (float)AU_LOG_POWER_PER_DB), -1);
    au_tensor *ears = au_reshape(tape, au_decibels(tape, power, 1e-30f), AU_SHAPE(-1, 2));
    return au_linear(tape, ears, au_input(tape, AU_SHAPE(1, 2), (float[]){0.5f, -0.5f}), NULL);
}

/* The LSD all but ignores the low bins, whose errors are small. This is the mean |error| with weights of 1 / ERB(f),
 * where ERB(f) = 24.7 (1 + 4.37 f / 1000) Hz is the width of an auditory filter (Glasberg and Moore 1990). */
static au_tensor *auditory_error(au_tape *tape, au_features features, au_tensor *error) {
    float shares[AU_PRIOR_MAX_BINS] = {0};
    float total = 0;
    for (int k = 0; k < au_scored_bins(features); k++) {
        shares[k] = 1 / (1 + (float)AU_ERB_GROWTH * (float)((k + 1) * au_bin_hz(features)));
        total += shares[k];
    }
    au_tensor *sums = au_linear(tape, au_abs(tape, error), au_input(tape, AU_SHAPE(1, features.bins), shares), NULL);
    return au_affine(tape, au_mean_all(tape, sums), 1 / total, 0);
}

/* In dB,
 *
 *     loss = LSD up to 20 kHz + 0.02 LSD above + auditory_weight auditory_error + ild_weight |ILD error| */
au_tensor *au_anygrid_loss(au_model *model, au_features features, au_tensor *magnitude_db, au_tensor *truth) {
    au_tape *tape = model->tape;
    int scored_bins = au_scored_bins(features);
    au_tensor *error = au_subtract(tape, magnitude_db, truth);
    au_tensor *total = au_rms_loss(tape, au_slice(tape, error, 1, 0, scored_bins));
    au_tensor *top = au_rms_loss(tape, au_slice(tape, error, 1, scored_bins, features.bins - scored_bins));
    total = au_add(tape, total, au_affine(tape, top, 0.02f, 0));
    float auditory_weight = (float)au_config_real(&model->config, "loss.auditory_weight");
    total = au_add(tape, total, au_affine(tape, auditory_error(tape, features, error), auditory_weight, 0));
    au_tensor *true_ild = broadband_ild(tape, truth);
    au_tensor *ild = au_distance_loss(tape, AU_ABSOLUTE_ERROR, broadband_ild(tape, magnitude_db), true_ild);
    return au_add(tape, total, au_affine(tape, ild, (float)au_config_real(&model->config, "loss.ild_weight"), 0));
}

au_status au_score_layouts(au_model *model, const au_scored_layout *layouts, au_magnitude_method *method,
                           au_metrics *metrics) {
    au_held_out_task task = {&model->data, .max_wanted = SCORED_DIRECTIONS, .context = model};
    AU_TRY(au_anygrid_features(model, &task.features));
    task.scored_bins = au_scored_bins(task.features);
    double errors[AU_SCORED_LAYOUTS];
    double mean = 0;
    for (int i = 0; i < AU_SCORED_LAYOUTS; i++) {
        task.layout = layouts[i].layout;
        AU_TRY(au_score_held_out(&task, method, &errors[i]));
        mean += errors[i] / AU_SCORED_LAYOUTS;
    }
    au_add_metric(metrics, model->score_name, NULL, mean);
    for (int i = 0; i < AU_SCORED_LAYOUTS; i++) au_add_metric(metrics, layouts[i].metric, NULL, errors[i]);
    return AU_OK;
}

au_status au_score_baselines(au_model *model, const au_scored_layout *layouts, float *scores) {
    for (int i = 0; i < 2; i++) {
        au_metrics metrics = {0};
        AU_TRY(au_score_layouts(model, layouts, i ? au_kriged_magnitudes : au_barycentric_magnitudes, &metrics));
        scores[i] = (float)metrics.at[0].value;
    }
    return AU_OK;
}

au_status au_report_baselines(au_model *model, au_status (*score)(au_model *, float *), au_metrics *metrics) {
    float scores[2];
    AU_TRY(au_model_cached(model, "baselines", "data.sample_rate data.bins", 2, score, scores));
    au_add_metric(metrics, "barycentric_db", "Barycentric on dB", scores[0]);
    au_add_metric(metrics, "kriging", "Kriging", scores[1]);
    return AU_OK;
}
