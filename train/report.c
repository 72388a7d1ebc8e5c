/* report.html: the score beside the baselines, what the model predicts, and a curve for each logged metric. */
#include "base/files.h"
#include "base/log.h"
#include "baselines/methods.h"
#include "data/layout.h"
#include "data/transfer.h"
#include "eval/listening.h"
#include "eval/localisation.h"
#include "eval/pictures.h"
#include "infer/samples.h"
#include "models/internal/callback.h"
#include "train/run.h"

#include <ctype.h>
#include <string.h>

enum { DRAWN_BASELINES = 4 };
enum { MAX_PICTURED = 1000 }; /* directions, besides those of the median and the horizontal plane */

/* The azimuth model takes some seconds to train, which a shorter run's report does not wait for. */
static const double MIN_SECONDS_FOR_AZIMUTH = 60;

typedef struct {
    const char *name;
    double *epochs, *values;
    int count;
} curve;

static au_status read_curves(au_arena *arena, const au_run *run, curve *curves, int *count) {
    for (const char *text = run->history.text, *end = NULL; text && *text; text = end + strspn(end, "\n")) {
        AU_SCOPE(scope);
        cJSON *line = cJSON_ParseWithOpts(text, &end, false);
        AU_TRY(au_json_own(&scope, line));
        for (const cJSON *item = line->child; item; item = item->next) {
            if (!strcmp(item->string, "epoch") || !strcmp(item->string, "seconds")) continue;
            curve *c = curves;
            while (c < curves + *count && strcmp(c->name, item->string) != 0) c++;
            if (c == curves + AU_MAX_METRICS) continue;
            if (c == curves + *count) {
                ++*count;
                AU_NEED(c->name = au_format(arena, "%s", item->string));
                AU_ALLOC(arena, c->epochs, run->epochs_done + 1);
                AU_ALLOC(arena, c->values, run->epochs_done + 1);
            }
            if (c->count > run->epochs_done) continue;
            c->epochs[c->count] = cJSON_GetNumberValue(cJSON_GetObjectItem(line, "epoch"));
            c->values[c->count++] = item->valuedouble;
        }
    }
    return AU_OK;
}

/* "Validation LSD" for val_lsd_db. The unit is left to the axis. */
static const char *title_of(au_arena *arena, const char *name) {
    static const char *const words[][2] = {{"val", "validation"},
                                           {"train", "training"},
                                           {"lsd", "LSD"},
                                           {"mse", "MSE"},
                                           {"ild", "ILD error"},
                                           {"itd", "ITD error"},
                                           {"db", ""},
                                           {"db2", ""},
                                           {"us", ""}};
    au_list parts = {0};
    au_string title = {.arena = arena};
    if (au_split(arena, name, "_", &parts) != AU_OK) return name;
    for (int i = 0; i < parts.count; i++) {
        const char *word = parts.items[i];
        for (int w = 0; w < AU_COUNT(words); w++) word = strcmp(word, words[w][0]) ? word : words[w][1];
        au_append(&title, "%s%s", title.length && *word ? " " : "", word);
    }
    if (!au_string_text(&title)) return name;
    title.text[0] = (char)toupper((unsigned char)title.text[0]);
    return title.text;
}

/* The score is drawn with those of the best baselines that lie near enough to leave its curve readable. */
static void draw_curve(au_string *page, const au_run *run, const curve *c) {
    bool is_score = !strcmp(c->name, run->model->score_name);
    au_series series[AU_MAX_METRICS + 1] = {{is_score ? "This model" : NULL, c->epochs, c->values, c->count}};
    double span[] = {c->epochs[0] - (c->count == 1), c->epochs[c->count - 1] + (c->count == 1)};
    double values[AU_MAX_METRICS][2];
    int count = is_score ? 2 : 1; /* the second stays empty, so that all baselines are dashed */
    if (is_score) {
        for (int i = 0; i < run->baselines.count; i++) {
            int better = 0;
            for (int j = 0; j < run->baselines.count; j++)
                better += run->baselines.at[j].value < run->baselines.at[i].value;
            values[i][0] = values[i][1] = run->baselines.at[i].value;
            bool is_near = fabs(values[i][0] - run->schedule.best_score) < 0.35 * fabs(run->schedule.best_score);
            if (is_near && better < DRAWN_BASELINES && count <= AU_MAX_METRICS)
                series[count++] = (au_series){run->baselines.at[i].label, span, values[i], 2};
        }
    }
    const au_measure *measure = au_find_measure(c->name);
    const char *unit = measure ? measure->unit : au_has_suffix(c->name, "_db") ? "dB" : "";
    au_plot_lines(page, (au_plot_labels){title_of(page->arena, c->name), "Epoch", unit, AU_EPOCH_AXIS}, series, count);
}

/* Upsamples the first validation listener, from the directions that the model expects. */
static au_status show_listener(const au_run *run, au_string *listening, au_string *page) {
    AU_SCOPE(scope);
    au_model *model = run->model;
    au_hrtf reference;
    au_hrtf sparse;
    au_hrtf estimate;
    au_hrtf interpolated;
    au_directions layout;
    au_directions wanted = {0};
    if (!model->data.val || !(model->type->upsample || model->type->upsample_with_error)) return AU_OK;
    const char *path = model->data.val[0].path;
    AU_TRY(au_sofa_read_with(&scope, path, run->reading, &reference));
    AU_TRY(au_to_responses(&scope, &reference, &reference));
    AU_TRY(au_layout(&scope, model->layout, reference.directions, &layout));
    AU_TRY(au_subsample(&scope, &reference, layout, &sparse));
    AU_ALLOC(&scope, wanted.at, reference.directions.count);
    au_rng rng = au_rng_for(0, "pictures", 0);
    for (const au_direction *d = reference.directions.at; d < reference.directions.at + reference.directions.count;
         d++) {
        if (au_rng_below(&rng, reference.directions.count) < MAX_PICTURED || fabs(d->y) < 0.01 || fabs(d->z) < 0.01)
            wanted.at[wanted.count++] = *d;
    }
    AU_TRY(au_model_upsample(model, &scope, &sparse, wanted, &estimate));
    AU_TRY(au_upsample_by("barycentric", (au_sh_options){0}, &scope, &sparse, wanted, &interpolated));
    const char *measured = au_is_sample(path) ? "The synthetic listener itself" : "Measured";
    au_labelled_set sets[] = {
        {measured, &reference}, {"Barycentric interpolation", &interpolated}, {"This model", &estimate}};
    AU_TRY(au_add_listening(listening, sets, AU_COUNT(sets), AU_COUNT(sets) - 1));
    au_page_text(page, "h2", "With the latest weights");
    au_page_text(page, "p",
                 au_format(page->arena,
                           "The sound and these pictures are of %s, a validation listener, from the layout %s.",
                           au_base_name(path), model->layout));
    AU_TRY(au_plot_hrtfs(page, &reference, &estimate, sparse.directions));
    /* Both sets must have the same directions, since a directional transfer function divides by their mean. */
    cJSON *scores = au_json_object(&scope);
    AU_NEED(scores);
    AU_TRY(au_subsample(&scope, &reference, wanted, &sparse));
    au_localisation_options options = {.skip_azimuth = run->seconds < MIN_SECONDS_FOR_AZIMUTH,
                                       .cache = au_config_text(&model->config, "data.cache")};
    AU_TRY(au_localise(&sparse, &estimate, options, scores, page));
    if (options.skip_azimuth) au_page_text(page, "p", "'auricle eval --localisation' adds the horizontal plane.");
    return AU_OK;
}

static void state_finding(au_string *page, const au_run *run, const au_measure *measure) {
    au_arena *arena = page->arena;
    const au_metrics *baselines = &run->baselines;
    au_string sentence = {.arena = arena};
    const char *space = *measure->unit ? " " : "";
    int best = 0;
    for (int i = 0; i < baselines->count; i++) best = baselines->at[i].value < baselines->at[best].value ? i : best;
    if (run->schedule.best_epoch)
        au_append(&sentence, "After %d epoch%s, the model scores %.2f%s%s", run->epochs_done,
                  run->epochs_done > 1 ? "s" : "", run->schedule.best_score, space, measure->unit);
    else
        au_append(&sentence, "The model has no score yet");
    if (baselines->count) {
        bool leads = run->schedule.best_score < baselines->at[best].value;
        const char *verdict = !run->schedule.best_epoch ? ", and has to beat"
                              : leads                   ? ", and so beats"
                                                        : ", and so does not beat";
        au_append(&sentence, "%s the best baseline: %s, with %.2f%s%s", verdict,
                  au_in_sentence(arena, baselines->at[best].label), baselines->at[best].value, space, measure->unit);
    }
    au_append(&sentence, ". Lower is better.");
    au_page_finding(page, au_string_text(&sentence));
}

static au_status open_with_scores(au_string *page, const au_run *run) {
    const au_model *model = run->model;
    const au_measure *known = au_find_measure(model->score_name);
    au_measure measure = known ? *known : (au_measure){.unit = "", .meaning = "The score that the model defines."};
    state_finding(page, run, &measure);
    measure = (au_measure){"score", model->score_label, "", measure.meaning, 2};
    au_score_row rows[AU_MAX_METRICS + 1];
    int count = 0;
    for (int i = run->schedule.best_epoch ? -1 : 0; i < run->baselines.count; i++) {
        cJSON *cells = au_json_object(page->arena);
        AU_NEED(cells);
        cJSON_AddNumberToObject(cells, measure.field, i < 0 ? run->schedule.best_score : run->baselines.at[i].value);
        const char *label = i < 0 ? au_format(page->arena, "This model (epoch %d)", run->schedule.best_epoch)
                                  : run->baselines.at[i].label;
        rows[count++] = (au_score_row){label, cells, i < 0};
    }
    au_page_scores(page, AU_COLUMNS(&measure), rows, count);
    au_append(page, "<p>The data is ");
    au_page_escape(page, run->origin.description);
    au_append(page, ".");
    if (model->data.val)
        au_append(page, " The scores are means over %d validation listener%s.", model->data.val_count,
                  model->data.val_count > 1 ? "s" : "");
    if (run->origin.fetch_command) {
        au_append(page, " No real person is in it. To fetch real listeners, run ");
        au_page_text(page, "code", run->origin.fetch_command);
    }
    au_append(page, "</p>\n");
    return AU_OK;
}

/* What there is to say about the files has been said, and no run should end for want of a picture. */
static void show_predictions(const au_run *run, au_string *before_curves, au_string *after_curves) {
    au_model *model = run->model;
    model->tape->recording = model->tape->training = false;
    au_mute(true);
    au_ema_swap(&run->ema);
    au_status status =
        model->type->plot ? AU_CALL_MODEL(model, plot, before_curves) : show_listener(run, before_curves, after_curves);
    if (status != AU_OK) au_page_text(after_curves, "p", au_last_error());
    au_ema_swap(&run->ema);
    au_mute(false);
    au_tape_clear(model->tape);
}

/* A run that has stopped may be in a hurry or have no usable weights, so its page has no predictions. */
au_status au_run_write_report(const au_run *run, au_run_state state) {
    static const char *const states[] = {
        [AU_RUN_GOING_ON] = "running", [AU_RUN_STOPPED] = "stopped", [AU_RUN_FINISHED] = "finished"};
    AU_SCOPE(scope);
    au_string page = {.arena = &scope};
    au_string pictures = {.arena = &scope};
    au_page_begin(&page, au_format(&scope, AU_REPORT_TITLE "%s: %s", run->model->type->name, states[state]),
                  state == AU_RUN_GOING_ON);
    AU_TRY(open_with_scores(&page, run));
    if (run->schedule.best_epoch && state != AU_RUN_STOPPED) show_predictions(run, &page, &pictures);
    curve curves[AU_MAX_METRICS] = {0};
    int count = 0;
    AU_TRY(read_curves(&scope, run, curves, &count));
    if (count) au_page_text(&page, "h2", "Training");
    for (int i = 0; i < count; i++) draw_curve(&page, run, &curves[i]);
    const char *path = au_format(&scope, "%s/report.html", run->folder);
    AU_NEED(path && au_string_text(&pictures));
    au_append_bytes(&page, pictures.text, pictures.length);
    return au_page_write(&page, path);
}
