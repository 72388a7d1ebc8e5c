/* Draws what would show a fault: each direction's ITD and ILD, and the decay with its gate. */
#include "eval/check_up.h"

#include "data/examine.h"
#include "data/sofa.h"
#include "data/transfer.h"
#include "eval/listening.h"
#include "eval/pictures.h"

static const double SHOWN_SECONDS = 15e-3;

/* The range of lateral_slope over every third training listener of ARI, HUTUBS and SONICOM. */
static const char USUAL_ITD_US[] = "440–650";
static const char USUAL_ILD_DB[] = "14–22";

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

/* The least-squares factor of a cue on y, the sine of the lateral angle: about the cue at the left. NaN if no direction
 * is far enough to the side to tell. */
static double lateral_slope(au_directions directions, const float *values) {
    double products = 0;
    double squares = 0;
    for (int d = 0; d < directions.count; d++) {
        if (isnan(values[d])) continue;
        products += directions.at[d].y * values[d];
        squares += directions.at[d].y * directions.at[d].y;
    }
    return squares > 0.25 ? products / squares : NAN;
}

static au_status tabulate(au_string *page, const au_check_up *c, const cues *measured) {
    static const au_measure columns[] = {
        {"directions", "Directions", "", "How many were measured. 'auricle upsample' needs at least 3.", 0},
        {"suspects", "Suspect", "", "Measurements that contradict the others.", 0},
        {"itd", "ITD", "µs", "How much earlier the left ear hears a sound from the left, by a fit to all directions.",
         0},
        {"ild", "ILD", "dB",
         "How much louder it hears that sound. A negative cue means that left and right are swapped.", 0},
    };
    cJSON *own = au_json_object(page->arena);
    cJSON *usual = au_json_object(page->arena);
    AU_NEED(own && usual);
    cJSON_AddNumberToObject(own, "directions", c->cleaned.directions.count);
    cJSON_AddNumberToObject(own, "suspects", c->suspects.count);
    double itd = measured->itd_us ? lateral_slope(c->cleaned.directions, measured->itd_us) : NAN;
    if (!isnan(itd)) {
        cJSON_AddNumberToObject(own, "itd", itd);
        cJSON_AddNumberToObject(own, "ild", lateral_slope(c->cleaned.directions, measured->ild_db));
    }
    cJSON_AddNumberToObject(usual, "suspects", 0);
    cJSON_AddStringToObject(usual, "itd", USUAL_ITD_US);
    cJSON_AddStringToObject(usual, "ild", USUAL_ILD_DB);
    au_page_scores(page, AU_COLUMNS(&columns[0], &columns[1], &columns[2], &columns[3]),
                   (au_score_row[]){{"This set", own, true}, {"Usual for an adult", usual}}, 2);
    return AU_OK;
}

static void state_finding(au_string *page, const au_check_up *c) {
    const char *name = c->recorded.path;
    int count = c->cleaned.warnings.count;
    au_page_finding(page, count
                              ? au_format(page->arena, "%d thing%s in %s need%s your attention.", count,
                                          count > 1 ? "s" : "", name, count > 1 ? "" : "s")
                              : au_format(page->arena, "Nothing was found in %s that should be measured again.", name));
    if (count) au_append(page, "<ul>\n");
    for (int i = 0; i < count; i++) au_page_text(page, "li", c->cleaned.warnings.items[i]);
    if (count) au_append(page, "</ul>\n");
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
    state_finding(&page, c);
    AU_TRY(tabulate(&page, c, &measured));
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
