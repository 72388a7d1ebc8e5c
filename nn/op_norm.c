/* Batch norm, fused with its activation. Only the input and the moments are kept for the backward step. */
#define AU_NO_CALL_SITES
#include "nn/internal/node.h"
#include "nn/onnx.h"
#include "nn/ops.h"

#include <math.h>

/* One part of the batch. Each part's saved memory is its sums: [2, channels] of double, and then its moments. */
typedef struct {
    au_norm norm;
    long first; /* element */
    double *sums;
    float *moments;
} batch_part;

static size_t saved_bytes(long channels) { return 2 * (size_t)channels * (sizeof(double) + sizeof(float)); }

static batch_part part_at(const au_node *node, long index) {
    batch_part p = {node->with.norm, index * node->with.norm.rows * node->with.norm.channels};
    p.sums = (double *)((char *)node->saved + (size_t)index * saved_bytes(p.norm.channels));
    p.norm.moments = p.moments = (float *)(p.sums + 2L * p.norm.channels);
    return p;
}

static au_status norm_backward(au_tape *tape, au_node *node) {
    au_tensor *x = node->in[0];
    const float *dy = node->out.grad;
    au_gradient dx;
    float *dscale = NULL;
    float *dshift = NULL;
    AU_TRY(au_gradient_sum_of(tape, node->in[1], &dscale));
    AU_TRY(au_gradient_sum_of(tape, node->in[2], &dshift));
    if (!dscale != !dshift) return au_fail("batch_norm: its scale and its shift must be frozen together");
    AU_TRY(au_gradient_in_place(tape, node, x, &dx)); /* last, so that it adds if x is also the scale or the shift */
    for (long i = 0; i < x->count / node->with.norm.rows / node->with.norm.channels; i++) {
        batch_part p = part_at(node, i);
        const au_norm *n = &p.norm;
        AU_RUN(tape->device, norm_sums, n, x->data + p.first, dy + p.first, p.sums);
        if (dscale && dshift) AU_RUN(tape->device, norm_backward_affine, n, p.sums, dscale, dshift);
        if (!dx.data) continue;
        if (n->population > (double)n->rows)
            AU_TRY(au_all_reduce(tape->engine->process_group, tape->device, p.sums, 2L * n->channels, true));
        AU_RUN(tape->device, norm_backward, n, n->population > 0 ? p.sums : NULL, x->data + p.first, dy + p.first,
               dx.data + p.first, dx.add);
    }
    return AU_OK;
}

/* With its running statistics, batch norm is a factor and a shift for each channel: [2, channels]. */
static const float *as_affine(au_graph *g, const au_node *node) {
    long channels = node->with.norm.channels;
    const float *scale = au_onnx_read(g, node->in[1], channels);
    const float *shift = au_onnx_read(g, node->in[2], channels);
    float *values = au_onnx_read(g, node->in[3], 2 * channels);
    if (scale && shift && values) {
        for (long c = 0; c < channels; c++) {
            float factor = (float)(scale[c] / sqrt(values[channels + c] + AU_NORM_EPSILON));
            values[channels + c] = shift[c] - values[c] * factor;
            values[c] = factor;
        }
    }
    return values;
}

static bool has_fixed_parameters(const au_graph *g, const au_node *node) {
    return !au_onnx_varies(g, node->in[1]) && !au_onnx_varies(g, node->in[2]) && !au_onnx_varies(g, node->in[3]);
}

static const char *norm_onnx(au_graph *g, const au_node *node);

/* The batch norm that is folded into a convolution's weights, or NULL. Both must be constants for that. */
static const au_node *folded_norm(const au_graph *g, const au_node *conv) {
    const au_node *reader = conv->absorbs_norm ? au_onnx_sole_reader(g, conv) : NULL;
    bool folds =
        reader && reader->onnx == norm_onnx && has_fixed_parameters(g, conv) && has_fixed_parameters(g, reader);
    return folds && reader->in[0] == &conv->out ? reader : NULL;
}

/* as_affine in operators, for parameters that depend on the graph's inputs. */
static void affine_operators(au_graph *g, const au_node *node, const char **factor, const char **offset) {
    const char *values[3];
    for (int i = 0; i < 3; i++)
        values[i] = AU_ONNX(g, "Reshape", au_onnx_value(g, node->in[1 + i]), AU_ONNX_LONGS(g, -1));
    long channels = node->with.norm.channels;
    const char *mean = au_onnx_slice(g, values[2], 0, 0, channels);
    const char *variance = au_onnx_slice(g, values[2], 0, channels, 2 * channels);
    const char *deviation = AU_ONNX(g, "Sqrt", AU_ONNX(g, "Add", variance, au_onnx_number(g, (float)AU_NORM_EPSILON)));
    *factor = AU_ONNX(g, "Div", values[0], deviation);
    *offset = AU_ONNX(g, "Sub", values[1], AU_ONNX(g, "Mul", mean, *factor));
}

static const char *norm_onnx(au_graph *g, const au_node *node) {
    const au_norm *n = &node->with.norm;
    if (n->population > 0)
        return au_onnx_refuse(g, "a batch norm ran in training mode; clear tape->training to export");
    const char *x = au_onnx_value(g, node->in[0]);
    if (node->in[0]->on_tape && folded_norm(g, au_node_of(node->in[0]))) return au_onnx_leaky(g, x, n->slope);
    const char *factor = NULL;
    const char *offset = NULL;
    if (has_fixed_parameters(g, node)) {
        const float *values = as_affine(g, node);
        if (!values) return x;
        factor = au_onnx_floats(g, AU_SHAPE(n->channels), values);
        offset = au_onnx_floats(g, AU_SHAPE(n->channels), values + n->channels);
    } else {
        affine_operators(g, node, &factor, &offset);
    }
    return au_onnx_leaky(g, AU_ONNX(g, "Add", AU_ONNX(g, "Mul", x, factor), offset), n->slope);
}

const float *au_onnx_following_norm(au_graph *g, const au_node *node) {
    const au_node *norm = folded_norm(g, node);
    return norm ? as_affine(g, norm) : NULL;
}

static au_status normalise_part(au_tape *tape, au_node *node, batch_part p) {
    const float *x = node->in[0]->data + p.first;
    if (tape->training) AU_RUN(tape->device, norm_sums, &p.norm, x, NULL, p.sums);
    if (tape->training && tape->share.whole)
        AU_TRY(au_all_reduce(tape->engine->process_group, tape->device, p.sums, 2L * p.norm.channels, true));
    AU_RUN(tape->device, norm_moments, &p.norm, tape->training ? p.sums : NULL, node->in[3]->data, p.moments);
    AU_RUN(tape->device, norm, &p.norm, x, node->out.data + p.first);
    return AU_OK;
}

au_tensor *au_ghost_batch_norm(au_tape *tape, au_tensor *x, au_norm_layer layer, float slope, int parts) {
    if (!x || !layer.scale || !layer.shift || !layer.running) return NULL;
    if (parts != 1 && (parts < 1 || x->shape.rank < 2 || au_size(x, 0) % parts))
        return au_shape_error("ghost_batch_norm", "a batch that is a multiple of the parts", x, NULL);
    int channels = au_size(x, -1);
    if (layer.scale->count != channels || layer.shift->count != channels || layer.running->count != 2L * channels ||
        layer.scale->requires_grad != layer.shift->requires_grad || layer.running->requires_grad) {
        return au_shape_error(
            "batch_norm",
            "a scale and a shift for each channel, which learn together, and running statistics that do not", x,
            layer.scale);
    }
    au_node *node = au_node_new(tape, x->shape, norm_backward, AU_INPUTS(x, layer.scale, layer.shift, layer.running));
    if (!node || !(node->saved = au_pool_alloc(tape->engine, (size_t)parts * saved_bytes(channels)))) return NULL;
    node->onnx = norm_onnx;
    node->ignores_result = true;
    long rows = x->count / channels / parts;
    double population = tape->training ? (double)rows : 0;
    if (tape->training && tape->share.whole) population = population / tape->share.count * tape->share.whole;
    node->with.norm = (au_norm){rows, channels, population, slope, layer.scale->data, layer.shift->data};
    for (int i = 0; i < parts; i++) {
        if (normalise_part(tape, node, part_at(node, i)) != AU_OK) return NULL;
    }
    return &node->out;
}

au_tensor *au_batch_norm(au_tape *tape, au_tensor *x, au_norm_layer layer, float slope) {
    return au_ghost_batch_norm(tape, x, layer, slope, 1);
}
