/* Runs a method on each validation listener from a layout of their own directions, and averages its error. */
#include "eval/held_out.h"

#include "baselines/kriging.h"
#include "data/layout.h"
#include "sphere/barycentric.h"

#include <string.h>

au_status au_barycentric_magnitudes(const au_held_out_task *task, au_directions known, const float *given,
                                    au_directions wanted, float *magnitude_db) {
    AU_SCOPE(scope);
    long width = 2L * task->features.bins;
    au_barycentric_weights *blends = NULL;
    AU_TRY(au_barycentric(&scope, known, wanted, AU_NEAREST_THREE, &blends));
    for (long d = 0; d < wanted.count; d++)
        au_barycentric_interpolate(blends[d], given, width, magnitude_db + d * width);
    return AU_OK;
}

au_status au_kriged_magnitudes(const au_held_out_task *task, au_directions known, const float *given,
                               au_directions wanted, float *magnitude_db) {
    return au_krige_from(task->data, task->features, known, given, wanted, magnitude_db);
}

au_status au_score_held_out(const au_held_out_task *t, au_magnitude_method *method, double *error) {
    *error = 0;
    for (int i = 0; i < t->data->val_count; i++) {
        AU_SCOPE(scope);
        au_magnitudes l = au_magnitudes_view(t->features, t->data->val[i].values);
        au_directions all;
        au_directions known;
        int *picks = NULL;
        long width = 2L * l.bins;
        long count = AU_MIN(l.count, t->max_wanted);
        AU_TRY(au_magnitudes_directions(&scope, l, &all));
        AU_TRY(au_layout_picks(&scope, t->layout, all, &known, &picks));
        AU_NEW(&scope, float, given, known.count *width);
        AU_NEW(&scope, float, magnitude_db, count *width);
        for (long d = 0; d < known.count; d++)
            memcpy(given + d * width, au_magnitudes_at(l, picks[d]), (size_t)width * sizeof(float));
        for (long d = 0; d < count; d++) all.at[d] = all.at[d * l.count / count];
        AU_TRY(method(t, known, given, (au_directions){all.at, (int)count}, magnitude_db));
        for (long row = 0; row < 2 * count; row++) {
            const float *truth = au_magnitudes_at(l, (int)(row / 2 * l.count / count)) + row % 2 * l.bins;
            double mean = 0;
            for (int k = 0; k < t->scored_bins; k++)
                mean += pow(truth[k] - magnitude_db[row * l.bins + k], 2) / t->scored_bins;
            *error += (t->squared ? mean : sqrt(mean)) / (2.0 * (double)count * t->data->val_count);
        }
    }
    return AU_OK;
}
