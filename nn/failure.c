/* How a failure sticks to the tape, and learns where in the model's source it happened. */
#define AU_NO_CALL_SITES
#include "nn/internal/describe.h"
#include "nn/internal/node.h"
#include "nn/internal/observer.h"

#include <stdio.h>
#include <string.h>

#define WHAT_IS_NULL                                                                                          \
    "was given NULL for a tensor. A layer that build has not declared is NULL, and so is an input that this " \
    "callback does not get, such as the target in predict"

/* au_shape_error and au_size have no tape at hand, so their failure waits here for the thread's next use of one. */
static _Thread_local char waiting_failure[sizeof((au_tape *)0)->failure];
static _Thread_local bool waits_for_a_parameter; /* it is a shape error that names none */

void au_forget_failure(au_tape *tape) {
    *waiting_failure = '\0';
    waits_for_a_parameter = false;
    *tape->failure = '\0';
    tape->failure_site = (au_call_site){0};
    tape->error_mark = au_error_mark();
}

/* For a shape error whose tensors come from no parameter: the one that an op has read last. */
static const au_tensor *latest_parameter(const au_tape *tape) {
    for (int i = tape->count - 1; i >= 0; i--) {
        const au_node *node = tape->nodes.items[i];
        for (int j = 0; j < AU_MAX_INPUTS; j++) {
            if (node->in[j] && !node->in[j]->on_tape && node->in[j]->name) return node->in[j];
        }
    }
    return NULL;
}

static void keep_first_failure(au_tape *tape, const char *message) {
    if (!*tape->failure) {
        const au_tensor *latest = *waiting_failure && waits_for_a_parameter ? latest_parameter(tape) : NULL;
        size_t length =
            (size_t)snprintf(tape->failure, sizeof tape->failure, "%s", *waiting_failure ? waiting_failure : message);
        if (latest && length < sizeof tape->failure)
            snprintf(tape->failure + length, sizeof tape->failure - length,
                     "; the nearest parameter is %s, in an earlier op", latest->name);
    }
    *waiting_failure = '\0';
    waits_for_a_parameter = false;
}

au_status au_tape_status(au_tape *tape) {
    if (*waiting_failure) keep_first_failure(tape, waiting_failure);
    if (!*tape->failure) return AU_OK;
    au_call_site site = tape->failure_site;
    if (!site.op) return au_fail("%s", tape->failure);
    /* A shape error begins with the op's name too, which is then not said twice. */
    const char *name = site.op + (strncmp(site.op, "au_", 3) ? 0 : 3);
    bool repeats = !strncmp(tape->failure, name, strlen(name)) && !strncmp(tape->failure + strlen(name), ": ", 2);
    return au_fail("%s:%d: %s: %s", site.file, site.line, site.op, tape->failure + (repeats ? strlen(name) + 2 : 0));
}

au_tensor *au_tape_fail(au_tape *tape) {
    keep_first_failure(tape, au_error_since(tape->error_mark) ? au_last_error() : WHAT_IS_NULL);
    (void)au_tape_status(tape); /* sets the message */
    return NULL;
}

au_status au_check_tensor(au_tape *tape, const au_tensor *tensor, const char *function) {
    AU_TRY(au_tape_status(tape));
    if (tensor) return AU_OK;
    return au_error_since(tape->error_mark) ? AU_FAILED : au_fail("%s " WHAT_IS_NULL, function);
}

int au_size(const au_tensor *tensor, int axis) {
    if (!tensor) {
        if (!*waiting_failure) snprintf(waiting_failure, sizeof waiting_failure, "before it, au_size " WHAT_IS_NULL);
        return 1; /* which can be divided by */
    }
    if (axis < 0) axis += tensor->shape.rank;
    return axis >= 0 && axis < tensor->shape.rank ? tensor->shape.size[axis] : 0;
}

au_tensor *au_shape_error(const char *op, const char *expected, const au_tensor *x, const au_tensor *other) {
    AU_SCOPE(scope);
    au_string text = {.arena = &scope};
    if (!x) return NULL;
    au_append(&text, "%s: found ", op);
    au_append_shape(&text, x->shape);
    if (other) {
        au_append(&text, " and ");
        au_append_shape(&text, other->shape);
    }
    au_append(&text, ", expected %s", expected);
    const au_tensor *parameter = au_nearest_parameter(x, other);
    if (parameter) au_append(&text, "; the nearest parameter is %s", parameter->name);
    if (au_string_text(&text)) au_set_error("%s", text.text);
    if (*waiting_failure) return NULL;
    snprintf(waiting_failure, sizeof waiting_failure, "%s", au_last_error());
    waits_for_a_parameter = !parameter;
    return NULL;
}

au_status au_observe_forward(au_tape *tape) {
    while (tape->observer && tape->observer->after_forward && tape->observed < tape->count && !*tape->failure) {
        const au_node *node = tape->nodes.items[tape->observed++];
        if (tape->observer->after_forward(tape, node) == AU_OK) continue;
        tape->failure_site = node->site;
        au_tape_fail(tape);
    }
    return au_tape_status(tape);
}

au_op_call au_op_begin(au_tape *tape) { return (au_op_call){tape, tape->count}; }

/* The ops among the call's arguments have come by here already, so the nodes with no site are this op's own. */
au_tensor *au_op_end(const au_op_call *call, au_tensor *result, const char *op, const char *file, int line) {
    au_tape *tape = call->tape;
    au_call_site site = {op, file, line};
    for (int i = call->first_node; i < tape->count; i++) {
        au_node *node = tape->nodes.items[i];
        if (node->site.op) continue;
        node->site = site;
        node->call = tape->calls;
    }
    if (!result) au_tape_fail(tape);
    if (tape->observer && tape->observer->after_call) tape->observer->after_call(tape, site);
    if (au_observe_forward(tape) == AU_OK) return result;
    if (!tape->failure_site.op) tape->failure_site = site;
    return au_tape_fail(tape);
}

au_node *au_node_made_at(au_node *node, const char *function, const char *file, int line) {
    if (node) node->site = (au_call_site){function, file, line};
    return node;
}
