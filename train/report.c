/* report.html: one self-contained page with the score beside the baselines, and a curve for each logged figure. */
#include "train/run.h"

#include <cJSON.h>
#include <string.h>

enum { WIDTH = 460, HEIGHT = 260, LEFT = 64, RIGHT = 20, TOP = 12, BOTTOM = 44 };

typedef struct {
    double *epochs, *values;
    int count;
} curve;

static void read_curve(const char *history, const char *name, curve *c) {
    c->count = 0;
    for (const char *end = NULL; history && *history; history = end + strspn(end, "\n")) {
        cJSON *line = cJSON_ParseWithOpts(history, &end, false);
        if (!line) return;
        const cJSON *value = cJSON_GetObjectItem(line, name);
        if (cJSON_IsNumber(value)) {
            c->epochs[c->count] = cJSON_GetNumberValue(cJSON_GetObjectItem(line, "epoch"));
            c->values[c->count++] = value->valuedouble;
        }
        cJSON_Delete(line);
    }
}

/* 1, 2 or 5 times a power of ten, for about five ticks. */
static double tick_step(double range) {
    double power = pow(10, floor(log10(range / 5))), multiple = range / 5 / power;
    return power * (multiple > 5 ? 10 : multiple > 2 ? 5 : multiple > 1 ? 2 : 1);
}

static void draw_curve(au_string *page, const curve *c, const char *label, int epochs) {
    if (!c->count) return;
    double low = c->values[0], high = low;
    for (int i = 0; i < c->count; i++) low = fmin(low, c->values[i]), high = fmax(high, c->values[i]);
    double step = tick_step(fmax(high - low, 1e-3 * fabs(high) + 1e-12));
    low = floor(low / step) * step;
    int ticks = (int)((high - low) / step) + 1, epoch_step = (int)fmax(1, tick_step(epochs));
    double across = (double)(WIDTH - LEFT - RIGHT) / epochs, up = (HEIGHT - TOP - BOTTOM) / (ticks * step),
           base = HEIGHT - BOTTOM;
    au_append(page, "<svg width='%d' height='%d' role='img' aria-label='%s'>\n", WIDTH, HEIGHT, label);
    for (int i = 0; i <= ticks; i++) {
        double y = base - i * step * up;
        au_append(page, "<path class='grid' d='M%d %.1fH%d'/><text x='%d' y='%.1f' text-anchor='end'>%.5g</text>\n",
                  LEFT, y, WIDTH - RIGHT, LEFT - 5, y + 4, low + i * step);
    }
    for (int epoch = 0; epoch <= epochs; epoch += epoch_step)
        au_append(page, "<text x='%.1f' y='%.0f'>%d</text>\n", LEFT + epoch * across, base + 16, epoch);
    au_append(page, "<text x='%d' y='%d'>Epoch</text>\n", (LEFT + WIDTH - RIGHT) / 2, HEIGHT - 8);
    au_append(page, "<text transform='translate(12 %d) rotate(-90)'>%s</text>\n<path class='curve' d='",
              (TOP + HEIGHT - BOTTOM) / 2, label);
    for (int i = 0; i < c->count; i++)
        au_append(page, "%c%.1f %.1f%s", i ? 'L' : 'M', LEFT + c->epochs[i] * across, base - (c->values[i] - low) * up,
                  i ? "" : "h0");
    au_append(page, "'/></svg>\n");
}

au_status au_run_write_report(const au_run *run) {
    AU_SCOPE(scope);
    const au_model_type *type = run->model->type;
    au_string page = {.arena = &scope};
    au_append(&page, "<!doctype html>\n<html lang='en'><meta charset='utf-8'><title>Auricle run</title>\n<style>"
                     "body{font:15px sans-serif;margin:2em;color:#222}td,th{padding:.2em 1.5em .2em 0;text-align:left}"
                     "table{margin-bottom:2em}svg{font-size:12px;text-anchor:middle}.grid{stroke:#ddd}"
                     ".curve{fill:none;stroke:#0072b2;stroke-width:2;stroke-linecap:round}</style>\n");
    au_append(&page, "<h1>%s after %d epochs</h1>\n<table><tr><th>Method<th>%s\n", type->name, run->epochs_done,
              run->model->score_label);
    if (run->schedule.best_epoch)
        au_append(&page, "<tr><th>This model (epoch %d)<th>%.2f\n", run->schedule.best_epoch, run->schedule.best_score);
    for (int i = 0; i < run->baselines.count; i++)
        au_append(&page, "<tr><td>%s<td>%.2f\n", run->baselines.at[i].label, run->baselines.at[i].value);
    au_append(&page, "</table>\n");
    curve c;
    AU_ALLOC(&scope, c.epochs, run->epochs_done + 1);
    AU_ALLOC(&scope, c.values, run->epochs_done + 1);
    for (int i = -1; i < 0 || type->losses[i]; i++) {
        read_curve(run->history.text, i < 0 ? run->model->score_name : type->losses[i], &c);
        draw_curve(&page, &c, i < 0 ? run->model->score_label : type->losses[i], run->epochs_done);
    }
    au_append(&page, "</html>\n");
    return au_run_write_text(run, "report.html", au_string_text(&page));
}
