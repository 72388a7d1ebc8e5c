/* report.html: the score beside the baselines, a curve for each logged metric, and what the model predicts. */
#include "base/files.h"
#include "base/log.h"
#include "data/layout.h"
#include "data/transfer.h"
#include "eval/localisation.h"
#include "eval/pictures.h"
#include "train/run.h"

#include <string.h>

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

/* The score is drawn with the baselines that lie near enough to leave its curve readable. */
static void draw_curve(au_string *page, const au_run *run, const curve *c) {
    bool is_score = !strcmp(c->name, run->model->score_name);
    au_series series[AU_MAX_METRICS + 1] = {{is_score ? "This model" : NULL, c->epochs, c->values, c->count}};
    double span[] = {c->epochs[0], c->epochs[c->count - 1]};
    double values[AU_MAX_METRICS][2];
    int count = is_score ? 2 : 1; /* the second stays empty, so that all baselines are dashed */
    for (int i = 0; is_score && i < run->baselines.count && count <= AU_MAX_METRICS; i++) {
        values[i][0] = values[i][1] = run->baselines.at[i].value;
        if (fabs(values[i][0] - run->schedule.best_score) < 0.35 * fabs(run->schedule.best_score))
            series[count++] = (au_series){run->baselines.at[i].label, span, values[i], 2};
    }
    const char *unit = au_has_suffix(c->name, "_db")    ? "dB"
                       : au_has_suffix(c->name, "_db2") ? "dB²"
                       : au_has_suffix(c->name, "_us")  ? "µs"
                       : strstr(c->name, "loss")        ? "Loss"
                                                        : "Rate";
    au_plot_lines(page, (au_plot_labels){c->name, "Epoch", is_score ? run->model->score_label : unit}, series, count);
}

/* Upsamples the first validation listener, from the directions that the model expects. */
static au_status picture_listener(au_string *page, const au_run *run) {
    AU_SCOPE(scope);
    au_model *model = run->model;
    au_hrtf reference;
    au_hrtf sparse;
    au_hrtf estimate;
    au_directions layout;
    au_directions wanted = {0};
    if (!model->data.val || !model->type->upsample) return AU_OK;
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
    au_page_text(
        page, "p",
        au_format(page->arena, "%s, a validation listener, from the layout %s.", au_base_name(path), model->layout));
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

au_status au_run_write_report(const au_run *run) {
    AU_SCOPE(scope);
    au_model *model = run->model;
    au_string page = {.arena = &scope};
    au_page_begin(&page, au_format(&scope, "%s after %d epochs", model->type->name, run->epochs_done));
    au_append(&page, "<table><tr><th>Method<th>%s\n", model->score_label);
    if (run->schedule.best_epoch)
        au_append(&page, "<tr><th>This model (epoch %d)<th>%.2f\n", run->schedule.best_epoch, run->schedule.best_score);
    for (int i = 0; i < run->baselines.count; i++)
        au_append(&page, "<tr><td>%s<td>%.2f\n", run->baselines.at[i].label, run->baselines.at[i].value);
    au_append(&page, "</table>\n<h2>Training</h2>\n");
    curve curves[AU_MAX_METRICS] = {0};
    int count = 0;
    AU_TRY(read_curves(&scope, run, curves, &count));
    for (int i = 0; i < count; i++) draw_curve(&page, run, &curves[i]);

    if (run->schedule.best_epoch) {
        au_append(&page, "<h2>With the latest weights</h2>\n");
        model->tape->recording = model->tape->training = false;
        /* What there is to say about the files has been said, and no run should end for want of a picture. */
        au_mute(true);
        au_ema_swap(&run->ema);
        if ((model->type->plot ? model->type->plot(model, &page) : picture_listener(&page, run)) != AU_OK)
            au_page_text(&page, "p", au_last_error());
        au_ema_swap(&run->ema);
        au_mute(false);
        au_tape_clear(model->tape);
    }
    const char *path = au_format(&scope, "%s/report.html", run->folder);
    AU_NEED(path);
    return au_page_write(&page, path);
}
