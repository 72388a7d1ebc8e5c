/* Describes tensors, for messages and for au_print. */
#include "nn/internal/describe.h"

#include "base/log.h"

#include <math.h>
#include <string.h>

void au_append_shape(au_string *text, au_shape shape) {
    au_append(text, "[");
    for (int i = 0; i < shape.rank; i++) au_append(text, "%s%d", i ? ", " : "", shape.size[i]);
    au_append(text, "]");
}

/* A breadth-first search back through the ops' inputs. */
const au_tensor *au_nearest_parameter(const au_tensor *x, const au_tensor *other) {
    enum { MAX_VISITS = 256 };
    const au_tensor *queue[MAX_VISITS] = {x, other};
    for (int i = 0, count = 2; i < count; i++) {
        const au_tensor *tensor = queue[i];
        if (!tensor) continue;
        if (!tensor->on_tape && tensor->name) return tensor;
        if (!tensor->on_tape) continue;
        for (int j = 0; j < AU_MAX_INPUTS && count < MAX_VISITS; j++) {
            if (((const au_node *)tensor)->in[j]) queue[count++] = ((const au_node *)tensor)->in[j];
        }
    }
    return NULL;
}

au_statistics au_statistics_of(const float *values, long count) {
    au_statistics s = {.count = count, .min = INFINITY, .max = -INFINITY};
    double squares = 0;
    for (long i = 0; i < count; i++) {
        s.nans += isnan(values[i]) != 0;
        s.infinities += isinf(values[i]) != 0;
        if (!isfinite(values[i])) continue;
        s.min = fmin(s.min, values[i]);
        s.max = fmax(s.max, values[i]);
        s.mean += values[i];
        squares += (double)values[i] * values[i];
    }
    double finite = (double)(count - s.nans - s.infinities);
    if (finite == 0) return (au_statistics){count, s.nans, s.infinities};
    s.mean /= finite;
    s.deviation = sqrt(fmax(squares / finite - s.mean * s.mean, 0));
    return s;
}

float *au_download(au_arena *arena, au_device *device, const float *memory, long count) {
    float *values = au_alloc(arena, (size_t)count, sizeof(float));
    if (values) AU_RUN(device, download, values, memory, (size_t)count * sizeof(float));
    return values && au_device_status(device) == AU_OK ? values : NULL;
}

enum { EDGE_ITEMS = 3 }; /* at each end of a long axis, as PyTorch prints */

static bool is_left_out(long i, long count) {
    return count > 2 * EDGE_ITEMS && i >= EDGE_ITEMS && i < count - EDGE_ITEMS;
}

/* A line for each of the first and last rows, after the row's indices. */
static void append_rows(au_string *text, au_shape shape, const float *values, long count) {
    long width = shape.rank ? shape.size[shape.rank - 1] : 1;
    for (long row = 0; row < count / width; row++) {
        if (is_left_out(row, count / width)) {
            if (row == EDGE_ITEMS) au_append(text, "\n  ...");
            continue;
        }
        au_append(text, "\n  [");
        long rows_within = count / width;
        for (int axis = 0; axis + 1 < shape.rank; axis++) {
            rows_within /= shape.size[axis];
            au_append(text, "%ld, ", row / rows_within % shape.size[axis]);
        }
        au_append(text, ":]");
        for (long i = 0; i < width; i++) {
            if (!is_left_out(i, width))
                au_append(text, " %11.5g", values[row * width + i]);
            else if (i == EDGE_ITEMS)
                au_append(text, "  ...");
        }
    }
}

au_tensor *au_print(au_tape *tape, const char *label, au_tensor *x) {
    AU_SCOPE(scope);
    au_string text = {.arena = &scope};
    if (!x) {
        au_note("%s: NULL", label);
        return NULL;
    }
    au_append_shape(&text, x->shape);
    const float *values = x->data ? au_download(&scope, tape->device, x->data, x->count) : NULL;
    if (values) {
        au_statistics s = au_statistics_of(values, x->count);
        au_append(&text, ", from %.5g to %.5g, mean %.5g, deviation %.5g", s.min, s.max, s.mean, s.deviation);
        if (s.nans || s.infinities) au_append(&text, ", with %ld NaN and %ld infinite", s.nans, s.infinities);
        append_rows(&text, x->shape, values, x->count);
    } else {
        au_append(&text, ", whose values have been freed");
    }
    if (au_string_text(&text)) au_note("%s: %s", label, text.text);
    return x;
}

au_status au_check_prefix(const au_params *params, const char *prefix) {
    AU_SCOPE(scope);
    const char *nearest = NULL;
    int fewest_edits = 0;
    for (int i = 0; i < params->tensors.count; i++) {
        const au_tensor *tensor = params->tensors.items[i];
        if (tensor->is_buffer) continue;
        const char *start = au_format(&scope, "%.*s", (int)strlen(prefix), tensor->name);
        AU_NEED(start);
        if (!strcmp(start, prefix)) return AU_OK;
        int edits = au_edit_distance(start, prefix);
        if (nearest && edits >= fewest_edits) continue;
        nearest = tensor->name;
        fewest_edits = edits;
    }
    return au_fail("no parameter's name begins with '%s'%s%s", prefix, nearest ? "; the nearest is " : "",
                   nearest ? nearest : "");
}
