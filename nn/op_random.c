/* Ops that draw random numbers: dropout and normal noise. */
#define AU_NO_CALL_SITES
#include "nn/onnx.h"
#include "nn/ops.h"

/* The key of a new stream for x's elements. A rank skips the draws of the items that the ranks before it hold, so that
 * together they draw what one process would. */
static uint64_t next_key(au_tape *tape, const au_tensor *x, int draws_per_element) {
    uint64_t key = au_rng_bits(&tape->rng);
    long skipped = tape->share.whole ? x->count / tape->share.count * tape->share.first : 0;
    return au_random_skip(key, (uint64_t)(skipped * draws_per_element));
}

/* The mask is drawn again from its key, not stored. */
static void apply_mask(au_tape *tape, const au_node *node, const float *x, float *y, bool add) {
    AU_RUN(tape->device, dropout, node->out.count, node->with.dropout.key, node->with.dropout.rate, x, y, add);
}

static au_status dropout_backward(au_tape *tape, au_node *node) {
    au_gradient dx;
    AU_TRY(au_gradient_of(tape, node->in[0], &dx));
    apply_mask(tape, node, node->out.grad, dx.data, dx.add);
    return AU_OK;
}

au_tensor *au_dropout(au_tape *tape, au_tensor *x, float rate) {
    if (!(rate >= 0 && rate <= 1)) {
        au_set_error("dropout: the rate is %g, expected 0 to 1", rate);
        return au_tape_fail(tape);
    }
    if (!x || !tape->training || rate == 0) return x;
    au_node *node = au_node_new(tape, x->shape, dropout_backward, AU_INPUTS(x));
    if (!node) return NULL;
    node->with.dropout.key = next_key(tape, x, 1);
    node->with.dropout.rate = rate;
    node->ignores_values = true;
    apply_mask(tape, node, x->data, node->out.data, false);
    return &node->out;
}

static const char *normal_onnx(au_graph *g, const au_node *node) {
    return AU_ONNX(g, "RandomNormalLike", au_onnx_value(g, node->in[0]));
}

au_tensor *au_randn_like(au_tape *tape, au_tensor *x) {
    au_node *node = x ? au_node_new(tape, x->shape, NULL, AU_INPUTS(x)) : NULL;
    if (!node) return NULL;
    node->onnx = normal_onnx;
    node->always_traced = true;
    AU_RUN(tape->device, normal, x->count, next_key(tape, x, 2), node->out.data);
    return &node->out;
}
