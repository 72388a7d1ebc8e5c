/* Says how estimates compare with their reference and with the baselines, and then lets the reader hear and see it. */
#include "eval/comparison_page.h"

#include "base/files.h"
#include "data/examine.h"
#include "data/transfer.h"
#include "eval/listening.h"
#include "eval/pictures.h"

/* The challenge's limits for an estimate that passes. */
static const double LAP_LSD_DB = 7.4;
static const double LAP_ILD_DB = 4.4;
static const double LAP_ITD_US = 100;

static const double MAX_SILENT_GAIN_DB = 3;

/* The LSD where there is one, and otherwise the complex error's mean over the frequencies. */
static double headline_score(const cJSON *scores) {
    if (cJSON_HasObjectItem(scores, "lsd_db")) return cJSON_GetObjectItem(scores, "lsd_db")->valuedouble;
    const cJSON *errors = cJSON_GetObjectItem(scores, "error_db");
    double mean = 0;
    for (const cJSON *error = errors->child; error; error = error->next)
        mean += error->valuedouble / cJSON_GetArraySize(errors);
    return mean;
}

/* The mean over the ears and the directions, in dB. */
static double mean_level(const au_hrtf *hrtf) {
    double sum = 0;
    for (int row = 0; row < hrtf->directions.count * hrtf->receivers; row++)
        sum += 10 * log10(au_energy(hrtf, row / hrtf->receivers, row % hrtf->receivers, 0) + 1e-30);
    return sum / (hrtf->directions.count * hrtf->receivers);
}

/* A gain counts in the LSD, though nobody would hear it as a fault, and the player evens it out. */
static void mention_gain(au_string *sentence, const au_hrtf *reference, const au_scored_set *set) {
    if (reference->frequencies || set->hrtf.frequencies) return;
    double gain_db = mean_level(&set->hrtf) - mean_level(reference);
    if (fabs(gain_db) > MAX_SILENT_GAIN_DB)
        au_append(sentence, " As a whole, %s is %.0f dB %s than the reference, and that counts as error.",
                  au_in_sentence(sentence->arena, set->label), fabs(gain_db), gain_db > 0 ? "louder" : "quieter");
}

static void state_finding(au_string *page, const au_compared_sets *c, bool has_lsd) {
    au_arena *arena = page->arena;
    au_string sentence = {.arena = arena};
    int scored = cJSON_GetObjectItem(c->sets[0].scores, "directions")->valueint;
    const char *measure = has_lsd ? "the spectral error (LSD)" : "the mean error";
    if (c->excluded.count)
        au_append(&sentence, "From %d measured direction%s, %s at the other %d is", c->excluded.count,
                  c->excluded.count > 1 ? "s" : "", measure, scored);
    else
        au_append(&sentence, "Over %d directions, %s is", scored, measure);
    for (int i = 0; i < c->estimate_count; i++) {
        const char *joint = !i ? "" : i + 1 < c->estimate_count ? "," : " and";
        au_append(&sentence, "%s %.2f dB with %s", joint, headline_score(c->sets[i].scores),
                  au_in_sentence(arena, c->sets[i].label));
    }
    const au_scored_set *best = NULL;
    for (const au_scored_set *set = c->sets + c->estimate_count; set < c->sets + c->count; set++) {
        if (!best || headline_score(set->scores) < headline_score(best->scores)) best = set;
    }
    if (best)
        au_append(&sentence, ", against %.2f dB with %s", headline_score(best->scores),
                  au_in_sentence(arena, best->label));
    else if (has_lsd)
        au_append(&sentence, ", where the LAP challenge's pass mark is %g dB", LAP_LSD_DB);
    au_append(&sentence, ". Lower is better.");
    for (int i = 0; i < c->estimate_count; i++) mention_gain(&sentence, &c->reference, &c->sets[i]);
    au_page_finding(page, au_string_text(&sentence));
}

static au_status tabulate_responses(au_string *page, const au_compared_sets *c) {
    AU_NEW(page->arena, au_score_row, rows, c->count + 1);
    int count = 0;
    for (; count < c->count; count++)
        rows[count] = (au_score_row){c->sets[count].label, c->sets[count].scores, count < c->estimate_count};
    if (c->count == c->estimate_count) {
        cJSON *limits = au_json_object(page->arena);
        AU_NEED(limits);
        cJSON_AddNumberToObject(limits, "lsd_db", LAP_LSD_DB);
        cJSON_AddNumberToObject(limits, "ild_db", LAP_ILD_DB);
        cJSON_AddNumberToObject(limits, "itd_us", LAP_ITD_US);
        rows[count++] = (au_score_row){"The pass marks of LAP 2024", limits};
    }
    au_page_scores(page,
                   AU_COLUMNS(au_find_measure("lsd_db"), au_find_measure("ild_db"), au_find_measure("itd_us"),
                              au_find_measure("psd_sones")),
                   rows, count);
    return AU_OK;
}

static au_status tabulate_transfer(au_string *page, const au_compared_sets *c) {
    AU_NEW(page->arena, au_score_row, rows, c->count + 1);
    for (int i = 0; i <= c->count; i++) {
        cJSON *cells = au_json_object(page->arena);
        AU_NEED(cells);
        cJSON_AddNumberToObject(cells, "error_db", i < c->count ? headline_score(c->sets[i].scores) : 0);
        rows[i] = (au_score_row){i < c->count ? c->sets[i].label : "Silence", cells, i < c->estimate_count};
    }
    au_page_scores(page, AU_COLUMNS(au_find_measure("error_db")), rows, c->count + 1);
    return AU_OK;
}

static au_status plot_complex_errors(au_string *page, const au_compared_sets *c) {
    int frequencies = au_frequency_count(&c->reference);
    int count = 0;
    AU_NEW(page->arena, au_series, series, c->count);
    for (int i = 0; i < c->count; i++) {
        const cJSON *errors = cJSON_GetObjectItem(c->sets[i].scores, "error_db");
        if (!errors) continue;
        AU_NEW(page->arena, double, values, frequencies);
        int k = 0;
        for (const cJSON *error = errors->child; error; error = error->next) values[k++] = error->valuedouble;
        series[count++] = (au_series){c->sets[i].label, c->reference.frequencies, values, frequencies};
    }
    au_plot_lines(page,
                  (au_plot_labels){"Error of the complex values", "Frequency, Hz", "Error, dB", AU_FREQUENCY_AXIS},
                  series, count);
    return AU_OK;
}

/* From the truth, through the baselines, to the estimates. The nearest measurement needs only the sparse set. */
static au_status add_listening(au_string *page, const au_compared_sets *c) {
    AU_NEW(page->arena, au_labelled_set, sets, c->count + 1);
    int count = 0;
    sets[count++] = (au_labelled_set){"Measured", &c->reference};
    for (int i = c->count - 1; i >= c->estimate_count; i--) {
        bool is_nearest = i == c->estimate_count + AU_BASELINE_SETS - 1;
        sets[count++] = (au_labelled_set){c->sets[i].label, is_nearest ? &c->sparse : &c->sets[i].hrtf};
    }
    int chosen = count;
    for (int i = 0; i < c->estimate_count; i++) sets[count++] = (au_labelled_set){c->sets[i].label, &c->sets[i].hrtf};
    return au_add_listening(page, sets, count, chosen);
}

static void name_files(au_string *page, const au_comparison *files, const char *more) {
    au_string text = {.arena = page->arena};
    au_append(&text, "%s", au_base_name(files->estimate));
    for (int i = 0; i < files->others.count; i++) au_append(&text, " and %s", au_base_name(files->others.items[i]));
    au_append(&text, " against %s. %s",
              *au_base_name(files->reference) ? au_base_name(files->reference) : files->reference, more);
    au_page_text(page, "small", au_string_text(&text));
}

au_status au_describe_comparison(au_string *page, const au_comparison *files, const au_compared_sets *c) {
    bool has_lsd = cJSON_HasObjectItem(c->sets[0].scores, "lsd_db");
    const char *missing = c->fault          ? au_format(page->arena, "Baselines are missing: %s", c->fault)
                          : files->excluded ? ""
                                            : "With --exclude SPARSE.sofa, this page scores interpolation too.";
    AU_NEED(missing);
    au_page_begin(page, "How close is the prediction to the measured HRTF?", false);
    state_finding(page, c, has_lsd);
    AU_TRY(has_lsd ? tabulate_responses(page, c) : tabulate_transfer(page, c));
    name_files(page, files, missing);
    AU_TRY(add_listening(page, c));
    for (int i = 0; i < c->estimate_count; i++) {
        au_page_text(page, "h2",
                     au_format(page->arena, "Where %s errs", au_in_sentence(page->arena, c->sets[i].label)));
        AU_TRY(au_plot_hrtfs(page, &c->reference, &c->sets[i].hrtf, c->excluded));
    }
    return c->reference.frequencies ? plot_complex_errors(page, c) : AU_OK;
}

static au_status audio_row(au_arena *arena, const char *label, const au_binaural_scores *s, au_score_row *row) {
    cJSON *cells = au_json_object(arena);
    AU_NEED(cells);
    cJSON_AddNumberToObject(cells, "snr_db", s->snr_db);
    cJSON_AddNumberToObject(cells, "ild_db", s->ild_db);
    cJSON_AddNumberToObject(cells, "itd_us", s->itd_us);
    *row = (au_score_row){label, cells};
    return AU_OK;
}

/* The baseline has the right sound and no direction: the mean of the reference's ears, in both. */
au_status au_describe_audio_comparison(au_string *page, const au_comparison *files, const au_binaural_pair *pair,
                                       const au_binaural_scores *scores) {
    AU_SCOPE(scope);
    const float *reference = pair->signals[0];
    au_binaural_scores baseline;
    au_score_row rows[2];
    AU_NEW(&scope, float, mono, 2 * pair->frames);
    for (long n = 0; n < 2 * pair->frames; n++) mono[n] = (reference[n - n % 2] + reference[n - n % 2 + 1]) / 2;
    AU_TRY(au_binaural_score(&scope, reference, mono, pair->frames, pair->rate, &baseline));
    AU_TRY(audio_row(&scope, files->labels.count ? files->labels.items[0] : "The estimate", scores, &rows[0]));
    AU_TRY(audio_row(&scope, "The reference mixed to mono", &baseline, &rows[1]));
    rows[0].is_result = true;
    au_page_begin(page, "How close is the binaural sound to its reference?", false);
    au_page_finding(page, au_format(&scope,
                                    "With %s, the SNR is %.1f dB and the ITD is %.0f µs off, against %.1f dB and %.0f "
                                    "µs with no spatial cues at all.",
                                    au_in_sentence(&scope, rows[0].label), scores->snr_db, scores->itd_us,
                                    baseline.snr_db, baseline.itd_us));
    au_page_scores(page, AU_COLUMNS(au_find_measure("snr_db"), au_find_measure("ild_db"), au_find_measure("itd_us")),
                   rows, AU_COUNT(rows));
    name_files(page, files, "");
    AU_TRY(au_add_clips(page, reference, pair->signals[1], pair->frames, pair->rate));
    au_page_text(page, "h2", "The cues over time");
    return au_plot_cues(page, scores);
}
