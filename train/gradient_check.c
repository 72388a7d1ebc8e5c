/* Compares the gradients of a whole update with finite differences. For each parameter w, with the gradient g and a
 * step h along g,
 *
 *     expected = g · (w₊ - w₋) / 2h,     found = (loss(w₊) - loss(w₋)) / 2h,     w± = w ± h g / ‖g‖
 *
 * That direction changes the loss most, and so stands furthest above float32's rounding. A gradient of zero gets a
 * random one. What the model detaches keeps its first values, as the gradient assumes. */
#include "base/log.h"
#include "nn/internal/describe.h"
#include "nn/internal/observer.h"
#include "train/run.h"

#include <float.h>
#include <string.h>

static const double TOLERANCE = 0.02;                /* relative */
static const double LOSS_ROUNDING = 8 * FLT_EPSILON; /* relative, of a loss after its long sums */
static const double LOSS_CHANGE = 1e-3;              /* relative, that the first step aims at */
static const double LONGEST_STEP = 0.02;             /* relative to the parameter's norm, or to 1 if that is more */

enum { STEPS = 4, STEP_RATIO = 4 }; /* each step is so many times shorter than the last */

/* One backward pass of the update; a GAN has two. */
typedef struct {
    double loss;
    float **gradients; /* on the host, by tensor; NULL for one that it does not reach */
} pass;

typedef struct {
    au_tape_observer observer; /* with skips_backward, an update only repeats the recorded one's losses */
    au_arena *arena;
    au_model *model;
    au_update update;
    au_list passes, detached; /* as they were recorded; the second of au_tensor in host memory */
    int passes_seen, detached_seen;
} checker;

static checker *checker_of(const au_tape *tape) { return (checker *)tape->observer; }

static au_status before_backward(au_tape *tape, const au_tensor *loss, float weight) {
    checker *c = checker_of(tape);
    float value = 0;
    AU_TRY(au_read(tape, loss, &value));
    if (!c->observer.skips_backward) AU_TRY(au_list_add(c->arena, &c->passes, au_alloc(c->arena, 1, sizeof(pass))));
    if (c->passes_seen == c->passes.count)
        return au_fail("the update does not repeat: it has another number of losses");
    ((pass *)c->passes.items[c->passes_seen++])->loss = (double)value * weight;
    return AU_OK;
}

static au_status keep_gradients(au_tape *tape) {
    checker *c = checker_of(tape);
    const au_list *tensors = &c->model->params.tensors;
    pass *latest = c->passes.items[c->passes.count - 1];
    AU_ALLOC(c->arena, latest->gradients, tensors->count);
    for (int i = 0; i < tensors->count; i++) {
        au_tensor *tensor = tensors->items[i];
        if (tensor->grad)
            AU_NEED(latest->gradients[i] = au_download(c->arena, tape->device, tensor->grad, tensor->count));
        au_pool_free(tape->engine, tensor->grad);
        tensor->grad = NULL;
    }
    return AU_OK;
}

static au_tensor *hold_detached(au_tape *tape, au_tensor *x) {
    checker *c = checker_of(tape);
    if (!x->data) return x;
    if (c->observer.skips_backward) {
        const au_tensor *kept = c->detached_seen < c->detached.count ? c->detached.items[c->detached_seen++] : NULL;
        return kept && au_same_shape(kept->shape, x->shape) ? au_input(tape, kept->shape, kept->data) : x;
    }
    au_tensor copy = {x->shape, x->count, au_download(c->arena, tape->device, x->data, x->count)};
    return copy.data && au_list_add(c->arena, &c->detached, au_clone(c->arena, &copy, sizeof copy)) == AU_OK ? x : NULL;
}

static au_status run_update(checker *c) {
    c->passes_seen = 0;
    c->detached_seen = 0;
    c->model->tape->observer = &c->observer;
    au_status status = au_train_on(c->model, c->update, 0);
    c->model->tape->observer = NULL;
    return status;
}

static double norm_of(const float *values, long count) {
    double squares = 0;
    for (long i = 0; i < count; i++) squares += (double)values[i] * values[i];
    return sqrt(squares);
}

/* One parameter in one pass. The arrays are on the host. */
typedef struct {
    au_tensor *tensor;
    const pass *of;
    double loss; /* at the weights themselves */
    const float *weights, *gradient, *direction;
} probe;

typedef struct {
    double expected, found; /* slopes */
    double rounding;        /* of `found` */
    double kink;            /* half the difference between the slopes on either side */
} slopes;

static au_status measure_slopes(checker *c, probe p, double step, slopes *s) {
    AU_SCOPE(scope);
    long count = p.tensor->count;
    double scale = step / norm_of(p.direction, count);
    AU_NEW(&scope, float, moved, count);
    *s = (slopes){0};
    for (int sign = -1; sign <= 1; sign += 2) {
        for (long i = 0; i < count; i++) {
            moved[i] = (float)(p.weights[i] + sign * scale * p.direction[i]);
            s->expected += sign * ((double)moved[i] - p.weights[i]) * p.gradient[i] / (2 * step);
        }
        au_write(c->model->engine, p.tensor, moved);
        au_status status = run_update(c);
        au_write(c->model->engine, p.tensor, p.weights);
        AU_TRY(status);
        s->found += sign * p.of->loss / (2 * step);
        s->kink += (p.of->loss - p.loss) / (2 * step);
        s->rounding += LOSS_ROUNDING * fabs(p.of->loss) / (2 * step);
    }
    return AU_OK;
}

typedef enum {
    AGREES,
    TOO_SMALL,
    ALL_ZERO,
    TOO_ROUGH,
    DIFFERS,
    VERDICT_COUNT
} verdict; /* from the best to the worst */
static const char *const VERDICTS[] = {"agrees", "too small to tell", "ALL ZERO", "too rough to tell", "DIFFERS"};

/* Kinks, such as those of ReLUs, make the slope differ from side to side, and by `change` from step to step. A wrong
 * gradient does neither. Where the rounding is as large as the slopes, they say nothing. */
static verdict judge(slopes s, double change) {
    double size = fmax(fabs(s.expected), fabs(s.found));
    double excess = fabs(s.found - s.expected) - TOLERANCE * size - s.rounding;
    if (!(excess <= 0)) return excess <= fmax(fabs(s.kink), change) ? TOO_ROUGH : DIFFERS;
    return s.rounding < size / 4 ? AGREES : TOO_SMALL;
}

/* Shorter steps get clear of the loss's curvature, until they are too short to say anything. The shortest step that
 * says something decides. */
static au_status check_parameter(checker *c, probe p, slopes *shown, verdict *result) {
    AU_SCOPE(scope);
    long count = p.tensor->count;
    double slope = norm_of(p.gradient, count);
    AU_NEED(p.weights = au_download(&scope, c->model->engine->device, p.tensor->data, count));
    p.direction = p.gradient;
    if (slope == 0) {
        AU_NEW(&scope, float, random, count);
        au_rng rng = au_rng_for(0, p.tensor->name, 0);
        au_rng_normals(&rng, random, count, 1);
        p.direction = random;
    }
    double step = LONGEST_STEP * fmax(norm_of(p.weights, count), 1);
    if (slope > 0 && p.loss != 0) step = fmin(step, LOSS_CHANGE * fabs(p.loss) / slope);
    for (int i = 0; i < STEPS; i++) {
        slopes s;
        AU_TRY(measure_slopes(c, p, step / pow(STEP_RATIO, i), &s));
        double change = i ? fabs(s.found - shown->found) : INFINITY; /* one step alone proves no fault */
        verdict v = judge(s, change);
        /* Such a step overrules the longer one only if it contradicts it. */
        if (v == TOO_SMALL && change <= s.rounding) break;
        *shown = s;
        *result = v;
        if (v <= TOO_SMALL) break;
    }
    if (slope == 0 && *result == TOO_SMALL) *result = ALL_ZERO;
    return AU_OK;
}

au_status au_check_update_gradients(au_model *model, au_update update, au_string *report) {
    AU_SCOPE(scope);
    const au_list *tensors = &model->params.tensors;
    checker c = {{.before_backward = before_backward,
                  .after_pass = keep_gradients,
                  .detach = hold_detached,
                  .skips_update = true},
                 &scope,
                 model,
                 update};
    AU_TRY(run_update(&c));
    c.observer.skips_backward = true;
    AU_NEW(&scope, double, losses, c.passes.count);
    for (int p = 0; p < c.passes.count; p++) losses[p] = ((const pass *)c.passes.items[p])->loss;
    int width = (int)strlen("Parameter");
    for (int i = 0; i < tensors->count; i++)
        width = AU_MAX(width, (int)strlen(((const au_tensor *)tensors->items[i])->name));
    au_append(report, "\n%-*s  %12s  %17s\n", width, "Parameter", "Gradient", "Finite difference");
    int counts[VERDICT_COUNT] = {0};
    const char *last_wrong = NULL;
    for (int i = 0; i < tensors->count; i++) {
        au_tensor *tensor = tensors->items[i];
        bool reached = false;
        au_progress("checking gradients", i, tensors->count);
        for (int p = 0; p < c.passes.count; p++) {
            const pass *of = c.passes.items[p];
            slopes s = {0};
            verdict v = DIFFERS;
            if (!of->gradients[i]) continue;
            AU_TRY(check_parameter(&c, (probe){tensor, of, losses[p], .gradient = of->gradients[i]}, &s, &v));
            au_append(report, "%-*s  %12.5g  %17.5g  %s\n", width, tensor->name, s.expected, s.found, VERDICTS[v]);
            counts[v]++;
            reached = true;
            if (v == DIFFERS) last_wrong = tensor->name;
        }
        if (!reached && !tensor->is_buffer)
            au_append(report, "%-*s  %12s  %17s  %s\n", width, tensor->name, "", "",
                      tensor->requires_grad ? "NO GRADIENT" : "frozen");
    }
    au_progress("checking gradients", tensors->count, tensors->count);
    au_append(report, "\nGradients that agree within %.0f%%: %d. Undecided: %d. Different: %d.\n", 100 * TOLERANCE,
              counts[AGREES], counts[TOO_SMALL] + counts[ALL_ZERO] + counts[TOO_ROUGH], counts[DIFFERS]);
    if (!last_wrong) return AU_OK;
    return au_fail("%d of the gradients differ from finite differences, the last being that of %s. Look after it for "
                   "an op of the model's own, or for a value that leaves the tape through au_read",
                   counts[DIFFERS], last_wrong);
}
