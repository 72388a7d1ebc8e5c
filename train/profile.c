/* The table of one update: each op that the model calls, with its shapes, its parameters and its time. */
#include "base/files.h"
#include "base/log.h"
#include "nn/internal/describe.h"
#include "nn/internal/observer.h"
#include "train/run.h"

#include <string.h>

typedef struct {
    long call;
    au_call_site site;
    au_shape input, output; /* `input` has the rank 0 if there is none */
    au_list parameters;
    double forward, backward; /* seconds */
} row;

typedef struct {
    au_tape_observer observer;
    au_arena *arena;
    au_list rows;
    double clock;
} profiler;

static profiler *profiler_of(const au_tape *tape) { return (profiler *)tape->observer; }

/* The seconds since the last call, with the device's work included. */
static double lap(au_tape *tape) {
    profiler *p = profiler_of(tape);
    tape->device->kernels->finish(tape->device);
    double before = p->clock;
    p->clock = au_now();
    return p->clock - before;
}

static row *row_of(const profiler *p, long call) {
    for (int i = p->rows.count - 1; i >= 0; i--) {
        if (((const row *)p->rows.items[i])->call == call) return p->rows.items[i];
    }
    return NULL;
}

static bool holds(const au_list *list, const void *item) {
    for (int i = 0; i < list->count; i++) {
        if (list->items[i] == item) return true;
    }
    return false;
}

static au_status after_forward(au_tape *tape, const au_node *node) {
    profiler *p = profiler_of(tape);
    row *r = row_of(p, node->call);
    if (!r) {
        AU_ALLOC(p->arena, r, 1);
        *r = (row){node->call, node->site};
        AU_TRY(au_list_add(p->arena, &p->rows, r));
    }
    r->forward += lap(tape);
    r->output = node->out.shape;
    for (int i = 0; i < AU_MAX_INPUTS; i++) {
        const au_tensor *x = node->in[i];
        if (!x) continue;
        bool is_parameter = !x->on_tape && x->name && !x->is_buffer;
        bool is_own = x->on_tape && ((const au_node *)x)->call == node->call;
        if (is_parameter && !holds(&r->parameters, x)) AU_TRY(au_list_add(p->arena, &r->parameters, x));
        if (!is_parameter && !is_own && !r->input.rank) r->input = x->shape;
    }
    return AU_OK;
}

static au_status after_backward(au_tape *tape, const au_node *node) {
    row *r = row_of(profiler_of(tape), node->call);
    if (r) r->backward += lap(tape);
    return AU_OK;
}

enum { LINE, OP, LAYER, INPUT, OUTPUT, PARAMETERS, FORWARD, BACKWARD, COLUMNS };
static const char *const HEADINGS[COLUMNS] = {"Line",   "Op",         "Layer",      "Input",
                                              "Output", "Parameters", "Forward ms", "Backward ms"};

static const char *shape_text(au_arena *arena, au_shape shape) {
    au_string text = {.arena = arena};
    if (shape.rank) au_append_shape(&text, shape);
    return au_string_text(&text);
}

/* A layer's name is that of its first parameter, up to the last slash. */
static void fill_cells(au_arena *arena, const row *r, const char **cells) {
    const char *name = r->parameters.count ? ((const au_tensor *)r->parameters.items[0])->name : "";
    const char *slash = strrchr(name, '/');
    long parameters = 0;
    for (int i = 0; i < r->parameters.count; i++) parameters += ((const au_tensor *)r->parameters.items[i])->count;
    cells[LINE] = r->site.op ? au_format(arena, "%s:%d", au_base_name(r->site.file), r->site.line) : "";
    cells[OP] = r->site.op ? r->site.op : "an op";
    cells[LAYER] = slash ? au_format(arena, "%.*s", (int)(slash - name), name) : name;
    cells[INPUT] = shape_text(arena, r->input);
    cells[OUTPUT] = shape_text(arena, r->output);
    cells[PARAMETERS] = parameters ? au_format(arena, "%ld", parameters) : "";
    cells[FORWARD] = au_format(arena, "%.2f", 1000 * r->forward);
    cells[BACKWARD] = au_format(arena, "%.2f", 1000 * r->backward);
}

static au_status append_table(const profiler *p, au_string *report) {
    int lines = p->rows.count + 1;
    AU_NEW(p->arena, const char *, cells, lines *COLUMNS);
    memcpy(cells, HEADINGS, sizeof HEADINGS);
    for (long i = 1; i < lines; i++) fill_cells(p->arena, p->rows.items[i - 1], cells + i * COLUMNS);
    int widths[COLUMNS] = {0};
    for (int i = 0; i < lines * COLUMNS; i++) {
        AU_NEED(cells[i]);
        widths[i % COLUMNS] = AU_MAX(widths[i % COLUMNS], (int)strlen(cells[i]));
    }
    for (int i = 0; i < lines * COLUMNS; i++) {
        int column = i % COLUMNS;
        int width = column < PARAMETERS ? -widths[column] : widths[column]; /* numbers go to the right */
        au_append(report, "%*s%s", width, cells[i], column == COLUMNS - 1 ? "\n" : "  ");
    }
    return AU_OK;
}

au_status au_profile_update(au_model *model, au_update update, au_string *report) {
    AU_SCOPE(scope);
    double start = au_now();
    profiler p = {{after_forward, .after_backward = after_backward}, &scope, .clock = start};
    model->tape->observer = &p.observer;
    au_status status = au_train_on(model, update, 0);
    lap(model->tape);
    model->tape->observer = NULL;
    AU_TRY(status);
    AU_TRY(append_table(&p, report));
    au_append(report, "\nOne update on %d example%s takes %.1f ms like this, op by op, with %.0f parameters.\n",
              update.count, update.count == 1 ? "" : "s", 1000 * (p.clock - start),
              au_params_count(&model->params, ""));
    return AU_OK;
}
