/* Draws what would show a fault: each direction's ITD and ILD, and the decay with its gate. */
#include "eval/check_up.h"

#include "data/examine.h"
#include "data/sofa.h"
#include "data/transfer.h"
#include "eval/listening.h"
#include "eval/pictures.h"

static const double SHOWN_SECONDS = 15e-3;

/* The range of the cues at the left, as fit_cue gives them, over every third training listener of ARI, HUTUBS and
 * SONICOM. Children, other layouts and other equalisations go beyond it, so only a cue that is far outside is named. */
static const double USUAL_ITD_US[] = {440, 650};
static const double USUAL_ILD_DB[] = {14, 22};
static const double FAR_FACTOR = 1.35;
static const double MAX_IMBALANCE_DB = 4;

static au_status draw_decay(au_string *page, const au_hrtf *recorded, double gate_ms) {
    int count = AU_MIN((int)(SHOWN_SECONDS * recorded->rate), recorded->samples);
    AU_NEW(page->arena, double, times, count);
    AU_NEW(page->arena, double, decay_db, count);
    AU_TRY(au_mean_decay(recorded, count, decay_db));
    for (int n = 0; n < count; n++) times[n] = 1e3 * n / recorded->rate;
    const au_series series[] = {{"As recorded", times, decay_db, count},
                                {"The gate closes", (double[]){gate_ms, gate_ms}, (double[]){-90, 0}, 2}};
    au_plot_lines(page, (au_plot_labels){"Mean decay", "Time after the direct sound, ms", "Power, dB"}, series,
                  gate_ms > 0 ? 2 : 1);
    return AU_OK;
}

/* How much earlier and how much louder the left ear hears, in each direction. */
typedef struct {
    float *itd_us, *ild_db;
} cues;

static au_status measure_cues(au_arena *arena, const au_hrtf *hrtf, cues *c) {
    au_itd_estimator estimator;
    AU_TRY(au_itd_estimator_open(arena, hrtf->samples, &estimator));
    AU_ALLOC(arena, c->itd_us, hrtf->directions.count);
    AU_ALLOC(arena, c->ild_db, hrtf->directions.count);
    for (int d = 0; d < hrtf->directions.count; d++) {
        c->ild_db[d] = (float)(10 * log10(au_energy(hrtf, d, 0, 0) / au_energy(hrtf, d, 1, 0)));
        c->itd_us[d] = (float)(-1e6 * au_hrtf_itd(&estimator, hrtf, d, false));
        if (!isfinite(c->ild_db[d])) c->itd_us[d] = c->ild_db[d] = NAN;
    }
    return AU_OK;
}

typedef struct {
    double in_front, at_left;
} cue_fit;

/* Least squares of cue = in_front + at_left · y, with y the sine of the lateral angle. Both are NaN if the directions
 * do not spread far enough sideways to tell. */
static cue_fit fit_cue(au_directions directions, const float *values) {
    double count = 0;
    double sum_y = 0;
    double sum_cue = 0;
    double products = 0;
    double squares = 0;
    if (values) {
        for (int d = 0; d < directions.count; d++) {
            if (isnan(values[d])) continue;
            count++;
            sum_y += directions.at[d].y;
            sum_cue += values[d];
            products += directions.at[d].y * values[d];
            squares += directions.at[d].y * directions.at[d].y;
        }
    }
    double spread = count > 0 ? squares - sum_y * sum_y / count : 0;
    if (spread < 0.25) return (cue_fit){NAN, NAN};
    double slope = (products - sum_y * sum_cue / count) / spread;
    return (cue_fit){(sum_cue - slope * sum_y) / count, slope};
}

static au_status tabulate(au_string *page, const au_check_up *c, cue_fit itd, cue_fit ild) {
    static const au_measure columns[] = {
        {"directions", "Directions", "", "How many were measured. The shipped model needs at least 3.", 0},
        {"itd", "ITD", "µs",
         "How much earlier the left ear hears a sound from the left than one from the front, by a fit to all "
         "directions.",
         0},
        {"ild", "ILD", "dB",
         "How much louder it hears that sound. A negative cue means that left and right are swapped.", 0},
        {"balance", "Balance", "dB",
         "How much louder the left ear is over all directions. Unequal microphones show here.", 1},
    };
    cJSON *own = au_json_object(page->arena);
    cJSON *usual = au_json_object(page->arena);
    AU_NEED(own && usual);
    cJSON_AddNumberToObject(own, "directions", c->cleaned.directions.count);
    if (!isnan(itd.at_left)) {
        cJSON_AddNumberToObject(own, "itd", itd.at_left);
        cJSON_AddNumberToObject(own, "ild", ild.at_left);
        cJSON_AddNumberToObject(own, "balance", round(10 * ild.in_front) / 10 + 0.0);
    }
    cJSON_AddStringToObject(usual, "itd", au_format(page->arena, "%g–%g", USUAL_ITD_US[0], USUAL_ITD_US[1]));
    cJSON_AddStringToObject(usual, "ild", au_format(page->arena, "%g–%g", USUAL_ILD_DB[0], USUAL_ILD_DB[1]));
    cJSON_AddNumberToObject(usual, "balance", 0);
    au_page_scores(page, AU_COLUMNS(&columns[0], &columns[1], &columns[2], &columns[3]),
                   (au_score_row[]){{"This set", own, true}, {"Usual for an adult", usual}}, 2);
    return AU_OK;
}

static bool is_far_from(const double *range, double cue) {
    return cue < range[0] / FAR_FACTOR || cue > range[1] * FAR_FACTOR;
}

static void state_finding(au_string *page, const au_check_up *c, cue_fit itd, cue_fit ild) {
    au_string sentence = {.arena = page->arena};
    int count = c->cleaned.warnings.count;
    bool odd_itd = is_far_from(USUAL_ITD_US, itd.at_left);
    bool odd_ild = is_far_from(USUAL_ILD_DB, ild.at_left);
    bool unbalanced = fabs(ild.in_front) > MAX_IMBALANCE_DB;
    if (count)
        au_append(&sentence, "%d thing%s in %s need%s your attention.", count, count > 1 ? "s" : "", c->recorded.path,
                  count > 1 ? "" : "s");
    else if (odd_itd || odd_ild || unbalanced)
        au_append(&sentence, "No single direction of %s is at fault, but look at the set as a whole.",
                  c->recorded.path);
    else
        au_append(&sentence, "Nothing was found in %s that should be measured again.", c->recorded.path);
    if (odd_itd) au_append(&sentence, " Its ITD is far from an adult's; is the sample rate right?");
    if (odd_ild) au_append(&sentence, " Its ILD is far from an adult's.");
    if (unbalanced)
        au_append(&sentence, " Its %s ear is %.0f dB louder than the other.", ild.in_front > 0 ? "left" : "right",
                  fabs(ild.in_front));
    au_page_finding(page, au_string_text(&sentence));
}

/* A long list would push the player off the screen, so its end is folded away. */
static void list_warnings(au_string *page, const au_list *warnings) {
    enum { MAX_SHOWN = 5 };
    au_append(page, "<ul>\n");
    for (int i = 0; i < warnings->count; i++) {
        if (i == MAX_SHOWN) au_append(page, "</ul><details><summary>%d more</summary><ul>\n", warnings->count - i);
        au_page_text(page, "li", warnings->items[i]);
    }
    au_append(page, "</ul>%s\n", warnings->count > MAX_SHOWN ? "</details>" : "");
}

au_status au_write_check_up(const char *path, const au_check_up *c) {
    AU_SCOPE(scope);
    au_string page = {.arena = &scope};
    au_hrtf recorded;
    au_hrtf cleaned;
    cues measured = {0};
    bool has_responses = au_can_be_responses(&c->cleaned) && c->cleaned.samples <= AU_MAX_SAMPLES + 2;
    if (has_responses) {
        AU_TRY(au_to_responses(&scope, &c->recorded, &recorded));
        AU_TRY(au_to_responses(&scope, &c->cleaned, &cleaned));
        AU_TRY(measure_cues(&scope, &cleaned, &measured));
    }
    au_page_begin(&page, "A check-up of your measurements", false);
    cue_fit itd = fit_cue(c->cleaned.directions, measured.itd_us);
    cue_fit ild = fit_cue(c->cleaned.directions, measured.ild_db);
    state_finding(&page, c, itd, ild);
    AU_TRY(tabulate(&page, c, itd, ild));
    list_warnings(&page, &c->cleaned.warnings);
    if (c->done.summary) au_page_text(&page, "p", au_format(&scope, "Cleaning: %s.", c->done.summary));
    if (!has_responses) return au_page_write(&page, path);
    AU_TRY(au_add_listening(&page, &(au_labelled_set){"The nearest measurement", &cleaned}, 1, 0));
    au_page_text(&page, "h2", "The cues and the decay");
    au_page_text(
        &page, "p",
        "Both cues should be positive on the left. Rings mark the measurements that contradict the others, and "
        "blank parts are far from any.");
    AU_TRY(au_plot_sphere(&page, "How much earlier the left ear hears", "ITD, µs", cleaned.directions, measured.itd_us,
                          c->suspects));
    AU_TRY(au_plot_sphere(&page, "How much louder the left ear hears", "ILD, dB", cleaned.directions, measured.ild_db,
                          c->suspects));
    AU_TRY(draw_decay(&page, &recorded, c->done.gate_ms));
    return au_page_write(&page, path);
}
