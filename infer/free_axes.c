/* A trace freezes whatever a model's C code does with a size: a reshape, a division by it, a loop over it. So the model
 * is traced at two sizes, and with each axis very small and very large. If the graphs are equal, the graph holds at any
 * size.
 *
 * Otherwise each free axis is changed alone. Where only numbers change, and a formula of the sizes gives them, the
 * graph computes them from its inputs' shapes. A trace with all axes changed checks those formulas. Any other axis is
 * fixed. */
#include "infer/free_axes.h"

#include "base/files.h"
#include "base/log.h"
#include "infer/size_formula.h"
#include "models/internal/callback.h"
#include "nn/internal/graph.h"
#include "nn/internal/observer.h"

#include <string.h>

/* The sets of sizes, and what the model's `ports` is given for each. */
enum { BASE, SECOND, THIRD, EXAMPLE, SIZE_SETS };
enum {
    SMALL = SIZE_SETS,
    LARGE,
    ALL_SETS
}; /* for one axis at a time, to find a branch or a limit such as min(n, 64) */
enum { LARGE_FACTOR = 8, MIN_LARGE = 320 };
static const int ALONE_SETS[] = {SECOND, THIRD, SMALL, LARGE};
static const int PORT_SIZES[SIZE_SETS] = {[BASE] = 2, [SECOND] = 3, [THIRD] = 5, [EXAMPLE] = 4};

enum { MAX_COMPUTED = 16 }; /* values in a constant that the graph may compute */

typedef struct {
    au_graph graph;
    int sizes[AU_MAX_FREE_AXES];
    uint64_t calls;  /* a hash of the lines from which predict called ops */
    bool reads_back; /* predict took a value that depends on the inputs out of the tape */
    bool is_void;    /* it says nothing about the graph */
} trace;

typedef struct {
    const char *name;
    int port, axis; /* where it first occurs */
    int sizes[ALL_SETS];
    trace alone[AU_COUNT(ALONE_SETS)];
    const char *fixed; /* the reason; NULL while it is free */
} free_axis;

typedef struct {
    au_arena *arena;
    au_model *model;
    au_port ports[AU_MAX_PORTS]; /* at the BASE sizes */
    int input_count;
    free_axis axes[AU_MAX_FREE_AXES];
    int axis_count;
    trace base, together;
} tracer;

static int axis_named(const tracer *t, const char *name) {
    for (int a = 0; name && a < t->axis_count; a++) {
        if (!strcmp(t->axes[a].name, name)) return a;
    }
    return -1;
}

static au_status list_axes(tracer *t) {
    AU_TRY(au_model_ports(t->model, PORT_SIZES[BASE], t->ports, &t->input_count));
    for (int port = 0; port < t->input_count; port++) {
        for (int axis = 0; axis < t->ports[port].shape.rank; axis++) {
            const char *name = t->ports[port].free_axes[axis];
            if (name && axis_named(t, name) < 0)
                t->axes[t->axis_count++] = (free_axis){name, port, axis, {t->ports[port].shape.size[axis]}};
        }
    }
    for (int set = SECOND; set < SIZE_SETS; set++) {
        au_port ports[AU_MAX_PORTS] = {0};
        AU_TRY(au_model_ports(t->model, PORT_SIZES[set], ports, &(int){0}));
        for (free_axis *a = t->axes; a < t->axes + t->axis_count; a++) {
            int size = ports[a->port].shape.size[a->axis];
            a->sizes[set] = size == a->sizes[BASE] ? size + set : size; /* it is called free, so it must be tried */
        }
    }
    for (free_axis *a = t->axes; a < t->axes + t->axis_count; a++) {
        bool is_batch = a->axis == 0; /* of which a large one would take long */
        a->sizes[SMALL] = a->sizes[BASE] > 2 ? 2 : 1;
        a->sizes[LARGE] = is_batch ? a->sizes[BASE] : AU_MAX(LARGE_FACTOR * a->sizes[BASE], MIN_LARGE);
    }
    return AU_OK;
}

/* Gives the free axes, or `only` that one, the sizes of a set. */
static void choose_sizes(const tracer *t, int set, const free_axis *only, int *sizes) {
    for (int a = 0; a < t->axis_count; a++) {
        bool changes = !t->axes[a].fixed && (!only || only == &t->axes[a]);
        sizes[a] = t->axes[a].sizes[changes ? set : BASE];
    }
}

static void ports_at(const tracer *t, const int *sizes, au_port *ports) {
    for (int port = 0; port <= t->input_count; port++) {
        ports[port] = t->ports[port];
        for (int axis = 0; axis < ports[port].shape.rank; axis++) {
            int a = axis_named(t, ports[port].free_axes[axis]);
            if (a >= 0) ports[port].shape.size[axis] = sizes[a];
            if (a >= 0 && t->axes[a].fixed) ports[port].free_axes[axis] = NULL;
        }
    }
}

/* A free axis that only the output has may have any size. */
static au_status check_output(const tracer *t, au_port port, const au_tensor *output) {
    for (int axis = 0; axis < port.shape.rank; axis++) {
        if (port.free_axes[axis] && axis_named(t, port.free_axes[axis]) < 0)
            port.shape.size[axis] = au_size(output, axis);
    }
    if (au_same_shape(output->shape, port.shape)) return AU_OK;
    au_shape_error("predict", "a result of the second shape, which its port has", output,
                   &(au_tensor){.shape = port.shape});
    return AU_FAILED;
}

static void clear_tape(void *tape) { au_tape_clear(tape); }

typedef struct {
    au_tape_observer observer;
    au_arena *arena;
    uint64_t calls;
    au_list reads;
} watcher;

static void note_call(au_tape *tape, au_call_site site) {
    watcher *w = (watcher *)tape->observer;
    w->calls = au_hash(&site.line, sizeof site.line, w->calls);
}

static void note_read(au_tape *tape, const au_tensor *tensor) {
    watcher *w = (watcher *)tape->observer;
    if (tensor->on_tape) (void)au_list_add(w->arena, &w->reads, tensor);
}

/* The inputs are random, from -bound to bound. Each seed gives others, so that a value that the model reads back from
 * them shows as a difference. */
static au_status run_trace(const tracer *t, au_arena *arena, bool plain_sizes, uint64_t seed, double bound,
                           trace *result) {
    AU_SCOPE(scope);
    au_model *model = t->model;
    au_port ports[AU_MAX_PORTS];
    au_tensor *inputs[AU_MAX_PORTS] = {0};
    au_tensor *output = NULL;
    watcher w = {{.after_call = note_call, .after_read = note_read}, &scope};
    ports_at(t, result->sizes, ports);
    AU_TRY(au_defer(&scope, clear_tape, model->tape));
    model->tape->recording = false;
    model->tape->training = false;
    AU_TRY(au_seeded_inputs(model->tape, ports, t->input_count, seed, bound, inputs));
    model->tape->observer = &w.observer;
    au_status status = au_model_predict(model, inputs, t->input_count, &output);
    model->tape->observer = NULL;
    AU_TRY(status);
    AU_TRY(check_output(t, ports[t->input_count], output));
    result->graph = (au_graph){arena, model->tape, .plain_sizes = plain_sizes};
    AU_TRY(au_graph_trace(&result->graph, inputs, output, ports, t->input_count));
    result->calls = w.calls;
    result->reads_back = false;
    for (int i = 0; i < w.reads.count; i++) result->reads_back |= au_onnx_varies(&result->graph, w.reads.items[i]);
    return AU_OK;
}

static au_onnx_constant *constant_at(const trace *of, int index) { return of->graph.constants.items[index]; }

static bool same_values(const au_onnx_constant *a, const au_onnx_constant *b) {
    return !memcmp(a->values, b->values, au_onnx_constant_bytes(a));
}

static au_status fail_at(au_call_site site, const char *what) {
    return site.op ? au_fail("%s:%d: %s %s", site.file, site.line, site.op, what) : au_fail("an op %s", what);
}

/* Fails with the first difference. With `but_for_numbers`, small constants may have other values. */
static au_status compare(const trace *a, const trace *b, bool but_for_numbers) {
    const au_string *first = &a->graph.nodes;
    const au_string *second = &b->graph.nodes;
    size_t same = 0;
    while (same < first->length && same < second->length && first->text[same] == second->text[same]) same++;
    if (same < AU_MAX(first->length, second->length) || a->graph.constants.count != b->graph.constants.count) {
        au_call_site site = {0};
        for (int i = b->graph.origins.count - 1; i >= 0; i--) {
            const au_onnx_origin *origin = b->graph.origins.items[i];
            if (origin->end > same) site = origin->site;
        }
        return fail_at(site, "is where the graph takes another form, as a loop or a branch would make it");
    }
    for (int i = 0; i < a->graph.constants.count; i++) {
        const au_onnx_constant *c = constant_at(a, i);
        if (!au_same_shape(c->shape, constant_at(b, i)->shape))
            return fail_at(c->site, "reads a constant whose shape changes");
        bool may_differ = but_for_numbers && au_shape_count(c->shape) <= MAX_COMPUTED;
        if (!may_differ && !same_values(c, constant_at(b, i)))
            return fail_at(c->site, "reads a constant whose values change");
    }
    return AU_OK;
}

/* With `plain_sizes`, numbers may differ. A model may refuse the extreme sizes, as a top-k does too few. And ops take
 * shortcuts along an axis of 1, so another form counts there only if predict has called other ops. */
static au_status trace_and_compare(const tracer *t, au_arena *arena, int set, const free_axis *only, trace *result) {
    bool plain_sizes = t->base.graph.plain_sizes;
    bool is_extreme = set == SMALL || set == LARGE;
    choose_sizes(t, set, only, result->sizes);
    result->is_void = only && only->sizes[set] == only->sizes[BASE];
    if (result->is_void) return AU_OK;
    au_status status = run_trace(t, arena, plain_sizes, (uint64_t)set, 1, result);
    result->is_void = is_extreme && status != AU_OK;
    if (status != AU_OK) return is_extreme ? AU_OK : au_error_context(status, "predict fails");
    result->is_void = is_extreme && only->sizes[set] == 1 && result->calls == t->base.calls &&
                      compare(&t->base, result, true) != AU_OK;
    return result->is_void ? AU_OK : compare(&t->base, result, plain_sizes);
}

/* For the reason in the present message. */
static au_status fix_axis(const tracer *t, free_axis *axis) {
    AU_NEED(axis->fixed = au_format(t->arena, "%s", au_last_error()));
    return AU_OK;
}

static au_size_sample sample_of(const trace *of, int index, long element) {
    const au_onnx_constant *c = constant_at(of, index);
    return (au_size_sample){of->sizes, c->type == AU_ONNX_FLOAT ? ((const float *)c->values)[element]
                                                                : (double)((const long *)c->values)[element]};
}

/* If no formula fits, `culprit` is set to the last axis that changes the value, if one does by itself. */
static bool fit_element(tracer *t, int index, long element, au_size_formula *formula, free_axis **culprit) {
    au_size_sample samples[AU_COUNT(ALONE_SETS) * AU_MAX_FREE_AXES + 2] = {sample_of(&t->base, index, element),
                                                                           sample_of(&t->together, index, element)};
    int count = 2;
    free_axis *last = NULL;
    for (free_axis *a = t->axes; a < t->axes + t->axis_count; a++) {
        if (a->fixed) continue;
        for (int i = 0; i < AU_COUNT(a->alone); i++) {
            if (a->alone[i].is_void) continue;
            samples[count] = sample_of(&a->alone[i], index, element);
            if (samples[count++].value != samples[0].value) last = a;
        }
    }
    *formula =
        (au_size_formula){.is_integer = constant_at(&t->base, index)->type == AU_ONNX_INT64, .axes = t->axis_count};
    if (au_fit_size_formula(samples, count, formula)) return true;
    if (last) *culprit = last;
    return false;
}

static bool follows_a_size(const tracer *t, int index) {
    const au_onnx_constant *c = constant_at(&t->base, index);
    bool differs = !same_values(c, constant_at(&t->together, index));
    for (const free_axis *a = t->axes; a < t->axes + t->axis_count; a++) {
        if (a->fixed) continue;
        for (int i = 0; i < AU_COUNT(a->alone); i++)
            differs |= !a->alone[i].is_void && !same_values(c, constant_at(&a->alone[i], index));
    }
    return differs;
}

/* formulas: [constants], each NULL or an array by element. On failure `culprit` may be set to the axis at fault. */
static au_status fit_constants(tracer *t, au_size_formula **formulas, free_axis **culprit) {
    AU_TRY(trace_and_compare(t, t->arena, EXAMPLE, NULL, &t->together));
    for (int i = 0; i < t->base.graph.constants.count; i++) {
        const au_onnx_constant *c = constant_at(&t->base, i);
        formulas[i] = NULL;
        if (!follows_a_size(t, i)) continue;
        AU_ALLOC(t->arena, formulas[i], au_shape_count(c->shape));
        for (long element = 0; element < au_shape_count(c->shape); element++) {
            if (!fit_element(t, i, element, &formulas[i][element], culprit))
                return fail_at(c->site, "takes a number that is neither a product nor a sum of the sizes");
        }
    }
    return AU_OK;
}

/* These operators read nothing but the inputs' shapes, so they go before all others. */
static void compute_constants(tracer *t, au_size_formula *const *formulas) {
    au_graph *g = &t->base.graph;
    au_string network = g->nodes;
    const char *sizes[AU_MAX_FREE_AXES] = {0};
    g->nodes = (au_string){.arena = g->arena};
    for (int a = 0; a < t->axis_count; a++) {
        const free_axis *axis = &t->axes[a];
        if (!axis->fixed)
            sizes[a] = AU_ONNX_WITH(g, "Shape", AU_NAMES(t->ports[axis->port].name), AU_INT("start", axis->axis),
                                    AU_INT("end", axis->axis + 1));
    }
    for (int i = 0; i < t->together.graph.constants.count; i++) {
        au_onnx_constant *c = constant_at(&t->base, i);
        if (!formulas[i]) continue;
        const char *elements[MAX_COMPUTED + 1] = {0};
        for (long e = 0; e < au_shape_count(c->shape); e++)
            elements[e] = au_size_formula_onnx(g, &formulas[i][e], sizes);
        const char *value = AU_ONNX_WITH(g, "Concat", elements, AU_INT("axis", 0));
        long shape[AU_MAX_AXES] = {0};
        for (int axis = 0; axis < c->shape.rank; axis++) shape[axis] = c->shape.size[axis];
        if (c->shape.rank == 0) value = AU_ONNX(g, "Squeeze", value);
        if (c->shape.rank > 1) value = AU_ONNX(g, "Reshape", value, au_onnx_longs(g, c->shape.rank, shape));
        au_onnx_name(g, value, c->name);
        c->is_computed = true;
    }
    au_append_bytes(&g->nodes, network.text, network.length);
}

static free_axis *last_free_axis(tracer *t) {
    for (int a = t->axis_count - 1; a >= 0; a--) {
        if (!t->axes[a].fixed) return &t->axes[a];
    }
    return NULL;
}

/* A maximum or a branch may act only on values as large as real ones in dB, or as small. */
static au_status check_values_stay_on_tape(const tracer *t) {
    static const double BOUNDS[] = {1, 100, 0.01};
    for (int i = 0; i < AU_COUNT(BOUNDS); i++) {
        AU_SCOPE(scope);
        trace again;
        choose_sizes(t, BASE, NULL, again.sizes);
        AU_TRY(run_trace(t, &scope, t->base.graph.plain_sizes, ALL_SETS, BOUNDS[i], &again));
        if (compare(&t->base, &again, false) != AU_OK)
            return au_fail("cannot export to ONNX: the graph changes with the inputs' values, so predict must take "
                           "those out of the tape, as au_read does. %s",
                           au_last_error());
    }
    if (t->base.reads_back)
        au_warn(
            "predict reads values out of the tape; whatever it computes or decides from them is frozen in the graph");
    return AU_OK;
}

static au_status free_what_can_be(tracer *t) {
    AU_TRY(run_trace(t, t->arena, true, BASE, 1, &t->base));
    for (free_axis *a = t->axes; a < t->axes + t->axis_count; a++) {
        for (int i = 0; i < AU_COUNT(ALONE_SETS) && !a->fixed; i++) {
            if (trace_and_compare(t, t->arena, ALONE_SETS[i], a, &a->alone[i]) != AU_OK) AU_TRY(fix_axis(t, a));
        }
    }
    AU_NEW(t->arena, au_size_formula *, formulas, t->base.graph.constants.count);
    for (free_axis *culprit = last_free_axis(t); culprit; culprit = last_free_axis(t)) {
        if (fit_constants(t, formulas, &culprit) == AU_OK) {
            compute_constants(t, formulas);
            break;
        }
        AU_TRY(fix_axis(t, culprit));
    }
    return AU_OK;
}

static bool holds_at(const tracer *t, int set, const free_axis *only) {
    AU_SCOPE(scope);
    return trace_and_compare(t, &scope, set, only, &(trace){0}) == AU_OK;
}

/* An axis that cannot change alone, as the poses of a sound, is tied to another, and has no extremes of its own. */
static bool holds_at_other_sizes(const tracer *t) {
    bool holds = holds_at(t, SECOND, NULL);
    for (const free_axis *a = t->axes; holds && a < t->axes + t->axis_count; a++)
        holds = (holds_at(t, SMALL, a) && holds_at(t, LARGE, a)) || !holds_at(t, SECOND, a);
    return holds;
}

au_status au_trace_model(au_arena *arena, au_model *model, au_traced_model *traced) {
    AU_NEW(arena, tracer, t, 1);
    t->arena = arena;
    t->model = model;
    AU_TRY(list_axes(t));
    choose_sizes(t, BASE, NULL, t->base.sizes);
    AU_TRY(run_trace(t, arena, false, BASE, 1, &t->base));
    bool holds = holds_at_other_sizes(t);
    if (!holds || t->base.reads_back) AU_TRY(check_values_stay_on_tape(t));
    if (!holds) AU_TRY(free_what_can_be(t));
    for (const free_axis *a = t->axes; a < t->axes + t->axis_count; a++) {
        if (a->fixed)
            au_warn("the graph's axis '%s' is fixed at %d, since at other sizes %s", a->name, a->sizes[BASE], a->fixed);
    }
    int example_sizes[AU_MAX_FREE_AXES];
    choose_sizes(t, EXAMPLE, NULL, example_sizes);
    ports_at(t, t->base.sizes, traced->ports);
    ports_at(t, example_sizes, traced->example_ports);
    traced->graph = t->base.graph;
    traced->input_count = t->input_count;
    return AU_OK;
}
