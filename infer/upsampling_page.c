/* The page of an upsampling. There is no truth to score against, so measurements are left out in turn and predicted
 * from the others, by the method that was used and by the baselines. */
#include "infer/upsampling_page.h"

#include "base/log.h"
#include "data/transfer.h"
#include "eval/lap.h"
#include "eval/listening.h"
#include "eval/pictures.h"
#include "sphere/search.h"

#include <strings.h>

enum { MAX_LEFT_OUT = 10 };      /* measurements in all */
enum { KEPT_PER_LEFT_OUT = 12 }; /* a large set can spare several at a time, which saves runs of the model */
enum { MIN_TO_LEAVE_OUT = 4 };   /* distinct directions, since the shipped model needs three */
enum { OWN, BARYCENTRIC, NEAREST, METHODS };

static double mean_expected_lsd(const au_upsampling *how, int count) {
    double mean = 0;
    for (int d = 0; d < count; d++) mean += (double)how->expected_lsd[d] / count;
    return mean;
}

void au_note_expected_error(const au_upsampling *how, au_directions wanted) {
    int worst = 0;
    for (int d = 0; d < wanted.count; d++) {
        /* A symmetric head ties from left to right, and rounding should not choose. */
        if (how->expected_lsd[d] > how->expected_lsd[worst] + 1e-3f) worst = d;
    }
    au_note("expected LSD %.2f dB, and at worst %.1f dB, at azimuth %.0f and elevation %.0f",
            mean_expected_lsd(how, wanted.count), how->expected_lsd[worst], au_azimuth(wanted.at[worst]),
            au_elevation(wanted.at[worst]));
}

/* The distinct measurements that went into the result, as responses. */
static au_status find_used(au_arena *arena, const au_upsampling *how, const au_hrtf *sparse, au_hrtf *used) {
    au_direction_tree tree;
    int count = 0;
    AU_NEW(arena, int, picks, sparse->directions.count);
    AU_TRY(au_tree_open(arena, how->used, &tree));
    for (int d = 0; d < sparse->directions.count; d++) {
        if (au_tree_find(&tree, sparse->directions.at[d]) >= 0) picks[count++] = d;
    }
    AU_TRY(au_hrtf_select(arena, sparse, picks, count, used));
    AU_TRY(au_to_responses(arena, used, used));
    return au_hrtf_distinct(arena, used, used);
}

/* Leaves out the measurements left_out: [count], and adds each method's errors on them to sums: [METHODS]. */
static au_status score_fold(const au_upsampling *own, const au_hrtf *used, const int *left_out, int count,
                            au_lap_scores *sums) {
    AU_SCOPE(scope);
    au_hrtf truth;
    au_hrtf rest;
    int kept = 0;
    AU_NEW(&scope, int, picks, used->directions.count);
    for (int d = 0, next = 0; d < used->directions.count; d++) {
        if (next < count && left_out[next] == d)
            next++;
        else
            picks[kept++] = d;
    }
    AU_TRY(au_hrtf_select(&scope, used, left_out, count, &truth));
    AU_TRY(au_hrtf_select(&scope, used, picks, kept, &rest));
    au_upsampling methods[METHODS] = {*own, {.method_used = "barycentric"}, {.method_used = "nearest"}};
    for (int m = 0; m < METHODS; m++) {
        au_hrtf estimate;
        au_lap_scores scores;
        AU_TRY(au_upsample_unscreened(&scope, &methods[m], &rest, truth.directions, &estimate));
        AU_TRY(au_lap_score(&truth, &estimate, (au_directions){0}, false, &scores));
        sums[m].lsd_db += count * scores.lsd_db;
        sums[m].ild_db += count * scores.ild_db;
        sums[m].itd_us += count * scores.itd_us;
        sums[m].directions += count;
    }
    return AU_OK;
}

static au_status cross_validate(const au_upsampling *how, const au_hrtf *used, au_lap_scores *sums) {
    int count = used->directions.count;
    int total = AU_MIN(count, MAX_LEFT_OUT);
    int folds = AU_CEIL_DIV(total, AU_MAX(count / KEPT_PER_LEFT_OUT, 1));
    if (count < MIN_TO_LEAVE_OUT) return au_fail("there are too few measurements to leave one out");
    if (!how->method_used && how->model->type->fits_one_listener)
        return au_fail("the model was fitted to these very measurements, so none can be left out");
    for (int fold = 0; fold < folds; fold++) {
        int left_out[MAX_LEFT_OUT];
        int size = 0;
        for (int i = fold; i < total; i += folds) left_out[size++] = (int)((2L * i + 1) * count / (2L * total));
        au_progress("checking", fold, folds);
        au_mute(true); /* the upsampling has warned already */
        au_status status = score_fold(how, used, left_out, size, sums);
        au_mute(false);
        au_progress("checking", status == AU_OK ? fold + 1 : folds, folds);
        AU_TRY(status);
    }
    return AU_OK;
}

static const char *label_of(au_arena *arena, const au_upsampling *how) {
    if (how->method_used) return au_format(arena, "The method %s", how->method_used);
    return how->path ? au_format(arena, "Your %s model", how->model->type->name) : "The shipped model";
}

static au_status tabulate(au_string *page, const char *label, const au_lap_scores *sums) {
    const char *labels[METHODS] = {label, "Barycentric interpolation", "The nearest measurement"};
    au_score_row rows[METHODS];
    for (int m = 0; m < METHODS; m++) {
        cJSON *cells = au_json_object(page->arena);
        AU_NEED(cells);
        cJSON_AddNumberToObject(cells, "lsd_db", sums[m].lsd_db / sums[m].directions);
        cJSON_AddNumberToObject(cells, "ild_db", sums[m].ild_db / sums[m].directions);
        cJSON_AddNumberToObject(cells, "itd_us", sums[m].itd_us / sums[m].directions);
        rows[m] = (au_score_row){labels[m], cells, m == OWN};
    }
    au_page_scores(page, AU_COLUMNS(au_find_measure("lsd_db"), au_find_measure("ild_db"), au_find_measure("itd_us")),
                   rows, METHODS);
    au_page_text(page, "small",
                 "A measurement that is left out leaves a wider gap than the result has to bridge, so these errors are "
                 "on the high side.");
    return AU_OK;
}

/* used: NULL for transfer functions that determine no responses. */
static au_status open_with_scores(au_string *page, const au_upsampling *how, const char *label, const au_hrtf *used,
                                  int wanted) {
    au_lap_scores sums[METHODS] = {0};
    au_string sentence = {.arena = page->arena};
    au_status status = used ? cross_validate(how, used, sums) : au_fail("these are not two ears' whole spectra");
    au_append(&sentence, "%s made %d directions from %d", label, wanted, how->used.count);
    if (status != AU_OK) {
        au_append(&sentence, ". There are no scores, since %s.", au_last_error());
        au_page_finding(page, au_string_text(&sentence));
        return AU_OK;
    }
    int scored = sums[OWN].directions;
    au_append(&sentence,
              ". On %d measurements that were left out in turn, its spectral error (LSD) is %.2f dB, against %.2f dB "
              "with barycentric interpolation. Lower is better.",
              scored, sums[OWN].lsd_db / scored, sums[BARYCENTRIC].lsd_db / scored);
    au_page_finding(page, au_string_text(&sentence));
    return tabulate(page, label, sums);
}

/* The baselines are finished like the result, so that only the method differs. */
static au_status add_listening(au_string *page, const au_upsampling *how, const char *label, au_finishing finishing,
                               const au_hrtf *used, const au_hrtf *dense) {
    AU_SCOPE(scope);
    au_hrtf measured;
    au_hrtf interpolated;
    au_directions heard = dense->directions;
    if (heard.count > AU_MAX_HEARD_DIRECTIONS) AU_TRY(au_even_directions(&scope, AU_MAX_HEARD_DIRECTIONS, &heard));
    AU_TRY(au_hrtf_distinct(&scope, used, &measured)); /* a copy */
    AU_TRY(au_upsample_by("barycentric", (au_sh_options){0}, &scope, used, heard, &interpolated));
    AU_TRY(au_finish(&scope, finishing, &measured));
    AU_TRY(au_finish(&scope, finishing, &interpolated));
    au_labelled_set sets[] = {
        {"The nearest measurement", &measured}, {"Barycentric interpolation", &interpolated}, {label, dense}};
    bool is_interpolated = how->method_used && !strcasecmp(how->method_used, "barycentric");
    int count = AU_COUNT(sets) - is_interpolated;
    return au_add_listening(page, sets, count, count - 1);
}

static au_status draw_maps(au_string *page, const au_upsampling *how, au_directions wanted) {
    au_direction_tree tree;
    AU_TRY(au_tree_open(page->arena, how->used, &tree));
    AU_NEW(page->arena, float, angles, wanted.count);
    for (int d = 0; d < wanted.count; d++)
        angles[d] = (float)(au_angle(wanted.at[d], how->used.at[au_tree_nearest(&tree, wanted.at[d])]) / AU_DEGREE);
    au_page_text(page, "h2", "Where the result is least certain");
    if (how->expected_lsd)
        au_page_text(page, "p",
                     au_format(page->arena, "Over all the directions, the model expects an LSD of %.2f dB.",
                               mean_expected_lsd(how, wanted.count)));
    au_page_text(page, "p",
                 "Rings mark the measurements that were used. 'auricle suggest' says where to measure next.");
    if (how->expected_lsd)
        AU_TRY(au_plot_sphere(page, "Expected error", "LSD, dB", wanted, how->expected_lsd, how->used));
    return au_plot_sphere(page, "Angle to the nearest measurement", "Degrees", wanted, angles, how->used);
}

au_status au_write_upsampling_page(const char *path, const au_upsampling *how, au_finishing finishing,
                                   const au_hrtf *sparse, const au_hrtf *dense) {
    AU_SCOPE(scope);
    au_string page = {.arena = &scope};
    au_hrtf used;
    bool has_responses = au_can_be_responses(sparse);
    const char *label = label_of(&scope, how);
    AU_NEED(label);
    if (has_responses) AU_TRY(find_used(&scope, how, sparse, &used));
    au_page_begin(&page, "Your upsampled HRTF", false);
    AU_TRY(open_with_scores(&page, how, label, has_responses ? &used : NULL, dense->directions.count));
    au_mute(true);
    au_status status = has_responses ? add_listening(&page, how, label, finishing, &used, dense) : AU_OK;
    au_mute(false);
    AU_TRY(status);
    AU_TRY(draw_maps(&page, how, dense->directions));
    return au_page_write(&page, path);
}
