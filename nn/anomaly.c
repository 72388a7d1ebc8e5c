/* Finds the first op that makes a value that is not finite. */
#include "nn/internal/describe.h"
#include "nn/internal/node.h"
#include "nn/internal/observer.h"

#include <math.h>

static const double DIVERGED = 1e6; /* no input of a layer is this large while training goes well */

static au_status measure(au_tape *tape, const float *memory, long count, au_statistics *statistics) {
    AU_SCOPE(scope);
    const float *values = au_download(&scope, tape->device, memory, count);
    AU_NEED(values);
    *statistics = au_statistics_of(values, count);
    return AU_OK;
}

typedef struct {
    au_string text;
    bool has_infinity, has_diverged;
} input_summary;

/* Of those inputs whose values have not been freed. */
static au_status summarise_inputs(au_tape *tape, const au_node *node, input_summary *summary) {
    for (int i = 0; i < AU_MAX_INPUTS; i++) {
        const au_tensor *x = node->in[i];
        au_statistics s;
        if (!x || !x->data) continue;
        AU_TRY(measure(tape, x->data, x->count, &s));
        au_append(&summary->text, "%s %s of %.4g to %.4g%s", summary->text.length ? " and" : ", from",
                  x->name ? x->name : "an input", s.min, s.max,
                  s.nans         ? " with NaN"
                  : s.infinities ? " with infinities"
                                 : "");
        summary->has_infinity |= s.infinities > 0;
        summary->has_diverged |= fmax(-s.min, s.max) > DIVERGED;
    }
    return AU_OK;
}

/* An infinity that comes in, as in a mask, may be meant, so only the op that turns it into NaN is at fault. */
static au_status check_values(au_tape *tape, const au_node *node, const float *memory, long count, bool forward) {
    AU_SCOPE(scope);
    au_statistics s;
    AU_TRY(measure(tape, memory, count, &s));
    if (!s.nans && !s.infinities) return AU_OK;
    input_summary inputs = {{.arena = &scope}};
    AU_TRY(summarise_inputs(tape, node, &inputs));
    if (forward && !s.nans && (inputs.has_infinity || !node->in[0])) return AU_OK;
    if (!node->in[0]) return au_fail("was given NaN in %ld of its %ld values", s.nans, count);
    const au_tensor *parameter = au_nearest_parameter(&node->out, NULL);
    if (parameter) au_append(&inputs.text, "; the nearest parameter is %s", parameter->name);
    if (inputs.has_diverged)
        au_append(&inputs.text,
                  ". Values this large mean that training has diverged: try a lower learning rate, or optimiser.clip");
    AU_NEED(au_string_text(&inputs.text));
    return au_fail("%smade %s in %ld of %ld %s%s", node->site.op ? "" : "an op ", s.nans ? "NaN" : "an infinity",
                   s.nans ? s.nans : s.infinities, count,
                   forward ? "values in the forward pass" : "gradients in the backward pass", inputs.text.text);
}

static au_status check_result(au_tape *tape, const au_node *node) {
    return node->out.data && !node->out.base ? check_values(tape, node, node->out.data, node->out.count, true) : AU_OK;
}

static au_status check_loss(au_tape *tape, const au_tensor *loss, float weight) {
    float value = 0;
    AU_TRY(au_read(tape, loss, &value));
    return isfinite(value * weight)
               ? AU_OK
               : au_fail(
                     "no op made the infinite loss, so it came in through au_input, a parameter or the loss's weight");
}

static au_status check_gradients(au_tape *tape, const au_node *node) {
    for (int i = 0; i < AU_MAX_INPUTS; i++) {
        const au_tensor *owner = node->in[i] ? au_grad_owner(node->in[i]) : NULL;
        if (owner && owner->grad) AU_TRY(check_values(tape, node, owner->grad, owner->count, false));
    }
    return AU_OK;
}

void au_detect_anomaly(au_tape *tape, bool on) {
    static au_tape_observer detector = {check_result, check_loss, check_gradients};
    tape->observer = on ? &detector : NULL;
    tape->observed = tape->count;
}
