/* Runs the median-plane and the azimuth model on the estimate, and on the reference for the best to hope for. */
#include "eval/localisation.h"

#include "base/files.h"
#include "data/cache.h"
#include "eval/azimuth.h"
#include "eval/median_plane.h"
#include "eval/plot.h"

#include <stdlib.h>

enum { ESTIMATE, REFERENCE, SIDES };
static const char *const PREFIXES[SIDES] = {"", "reference_"};
static const char *const LABELS[SIDES] = {"The estimate", "The listener's own HRTF"};

static au_status add_score(cJSON *scores, int side, const char *name, double value) {
    AU_SCOPE(scope);
    const char *field = au_format(&scope, "%s%s", PREFIXES[side], name);
    return field && cJSON_AddNumberToObject(scores, field, value) ? AU_OK : au_fail("out of memory");
}

/* A column for each response angle, from the nearest target; blank where no target is within 15 degrees. */
static au_status plot_responses(au_string *page, int side, const au_median_plane_scores *s) {
    enum { ANGLES = AU_RESPONSE_ANGLES };
    const double step = 360.0 / ANGLES;
    AU_NEW(page->arena, float, percent, ANGLES *ANGLES);
    for (int column = 0; column < ANGLES; column++) {
        double angle = -90 + step * column;
        long nearest = 0;
        for (int t = 0; t < s->target_count; t++) {
            if (fabs(s->target_angles[t] - angle) < fabs(s->target_angles[nearest] - angle)) nearest = t;
        }
        bool blank = fabs(s->target_angles[nearest] - angle) > 15;
        for (int row = 0; row < ANGLES; row++)
            percent[row * ANGLES + column] = blank ? NAN : (float)(100 * s->probabilities[nearest * ANGLES + row]);
    }
    au_plot_labels labels = {au_format(page->arena, "Median plane, heard with: %s", side ? "own HRTF" : "estimate"),
                             "Target, polar angle in degrees", "Response, degrees"};
    au_plot_map(page, labels, &(au_map){{-90, 270}, {-90, 270}, {0, 10}, "Probability, %", ANGLES, ANGLES, percent});
    return AU_OK;
}

static int by_first_value(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static au_status plot_azimuths(au_string *page, const au_azimuth_scores sides[SIDES]) {
    au_series series[SIDES];
    for (int side = 0; side < SIDES; side++) {
        long count = sides[side].count;
        AU_NEW(page->arena, double, pairs, 2 * count);
        AU_NEW(page->arena, double, sorted, 2 * count); /* [2, count] */
        for (long d = 0; d < count; d++) {
            pairs[2 * d] = sides[side].targets[d];
            pairs[2 * d + 1] = sides[side].estimates[d];
        }
        qsort(pairs, (size_t)count, 2 * sizeof(double), by_first_value);
        for (long d = 0; d < count; d++) {
            sorted[d] = pairs[2 * d];
            sorted[count + d] = pairs[2 * d + 1];
        }
        series[side] = (au_series){LABELS[side], sorted, sorted + count, (int)count};
    }
    au_plot_lines(
        page, (au_plot_labels){"Horizontal plane", "Target azimuth", "Heard at, degrees to the left", AU_AZIMUTH_AXIS},
        series, SIDES);
    return AU_OK;
}

/* The cache's key is a hash of all that training reads. */
static au_status load_azimuth_model(au_arena *arena, const au_hrtf *own, const char *folder, au_azimuth_model **model) {
    static const char SETTINGS[] = "azimuth model 1";
    const long floats = sizeof **model / sizeof(float);
    size_t count = (size_t)own->directions.count;
    uint64_t hash = au_hash(&own->rate, sizeof own->rate, 0);
    hash = au_hash(own->directions.at, count * sizeof(au_direction), hash);
    hash = au_hash(own->delays, 2 * count * sizeof(double), hash);
    hash = au_hash(own->responses, 2 * count * (size_t)own->samples * sizeof(float), hash);
    au_cache cache = au_cache_open(arena, folder);
    float *values = NULL;
    long found = 0;
    if (au_cache_get(arena, &cache, SETTINGS, hash, &values, &found) && found == floats) {
        *model = (au_azimuth_model *)values;
        return AU_OK;
    }
    AU_ALLOC(arena, *model, 1);
    AU_TRY(au_azimuth_model_train(own, *model));
    au_cache_put(&cache, SETTINGS, hash, (const float *)*model, floats);
    return AU_OK;
}

au_status au_localise(const au_hrtf *reference, const au_hrtf *estimate, au_localisation_options options, cJSON *scores,
                      au_string *page) {
    AU_SCOPE(scope);
    const au_hrtf *heard[SIDES] = {estimate, reference};
    au_median_plane_scores median[SIDES];
    au_azimuth_scores azimuth[SIDES];
    au_azimuth_model *model = NULL;
    for (int side = 0; side < SIDES; side++) {
        AU_TRY(au_median_plane_score(&scope, reference, heard[side], options.tsui ? AU_MEDIAN_TSUI : AU_MEDIAN_DTF,
                                     &median[side]));
    }
    if (!options.skip_azimuth) AU_TRY(load_azimuth_model(&scope, reference, options.cache, &model));
    au_score_row rows[SIDES];
    for (int side = 0; side < SIDES; side++) {
        cJSON *row = au_json_object(&scope);
        AU_NEED(row);
        rows[side] = (au_score_row){LABELS[side], row, side == ESTIMATE};
        cJSON_AddNumberToObject(row, "quadrant_error_percent", median[side].quadrant_error_percent);
        cJSON_AddNumberToObject(row, "polar_error_deg", median[side].polar_error_deg);
        if (model) {
            AU_TRY(au_azimuth_score(&scope, model, heard[side], options.tsui ? AU_STIMULUS_TSUI : AU_STIMULUS_NOISE,
                                    &azimuth[side]));
            cJSON_AddNumberToObject(row, "azimuth_error_deg", azimuth[side].azimuth_error_deg);
        }
        for (const cJSON *score = row->child; score; score = score->next)
            AU_TRY(add_score(scores, side, score->string, score->valuedouble));
    }
    if (!page) return AU_OK;
    au_page_text(page, "h2", "Modelled localisation");
    au_page_text(page, "p", "Models of hearing say where the listener would hear each sound.");
    au_page_scores(page,
                   AU_COLUMNS(au_find_measure("quadrant_error_percent"), au_find_measure("polar_error_deg"),
                              model ? au_find_measure("azimuth_error_deg") : NULL),
                   rows, SIDES);
    for (int side = 0; side < SIDES; side++) AU_TRY(plot_responses(page, side, &median[side]));
    return model ? plot_azimuths(page, azimuth) : AU_OK;
}
