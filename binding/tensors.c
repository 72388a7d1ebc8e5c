/* Tensors whose lifetime Python decides, and what PyTorch's interface asks of them beside the ops. */
#define AU_NO_CALL_SITES
#include "binding/binding.h"
#include "nn/internal/collect.h"
#include "nn/internal/node.h"

/* Collecting takes a few nanoseconds a node. It waits until so many bytes for each node have been let go, and a tensor
 * counts as at least TENSOR_BYTES, so that its cost stays far below that of the ops. */
enum { BYTES_PER_NODE = 1024, TENSOR_BYTES = 8192 };
static _Thread_local long released_bytes;

au_tape *au_py_open_tape(const char *device) {
    static au_arena engines; /* the package opens one at a time */
    au_engine *engine = NULL;
    au_tape *tape = NULL;
    bool opened = au_device_check_name(device) == AU_OK && au_engine_open(&engines, device, &engine) == AU_OK &&
                  au_tape_open(engine, &tape) == AU_OK;
    return opened ? tape : NULL;
}

void au_py_set_mode(au_tape *tape, bool recording, bool training) {
    tape->recording = recording;
    tape->training = training;
}

void au_py_seed(au_tape *tape, uint64_t seed) { tape->rng = au_rng_for(seed, "dropout", 0); }

const char *au_py_take_failure(au_tape *tape) {
    au_tape_fail(tape);
    au_forget_failure(tape);
    tape->observed = tape->count;
    return au_last_error();
}

void au_py_hold(au_tensor *const *tensors, int count, int change) {
    for (int i = 0; i < count; i++) {
        if (!tensors[i]->on_tape) continue;
        au_node_of(tensors[i])->holders += change;
        if (change < 0) released_bytes += AU_MAX(tensors[i]->count * (long)sizeof(float), TENSOR_BYTES);
    }
}

void au_py_collect(au_tape *tape, bool now) {
    if (!now && released_bytes < (long)BYTES_PER_NODE * tape->count) return;
    released_bytes = 0;
    au_tape_collect(tape);
}

int au_py_begin_op(au_tape *tape) { return au_op_begin(tape).first_node; }

au_tensor *au_py_end_op(au_tape *tape, int first_node, au_tensor *result, const char *op, const char *file, int line) {
    return au_op_end(&(au_op_call){tape, first_node}, result, op, file, line);
}

static au_tensor *new_leaf(au_tape *tape, au_shape shape) {
    au_node *node = au_node_new(tape, shape, NULL, AU_INPUTS(NULL));
    return node ? &node->out : NULL;
}

static void copy(au_tape *tape, long count, const float *from, float *to) {
    AU_RUN(tape->device, copy, 1, count, from, 0, to, 0, false);
}

au_tensor *au_py_initialise(au_tape *tape, au_shape shape, const au_initialiser *initial, uint64_t seed) {
    au_tensor *x = new_leaf(tape, shape);
    if (!x) return NULL;
    x->name = "a tensor";
    au_params alone = {tape->engine, {(void *[]){x}, 1}, {(void *[]){(void *)initial}, 1}};
    return au_params_create(&alone, "", &seed) == AU_OK ? x : NULL;
}

au_tensor *au_py_copy_of(au_tape *tape, au_tensor *x) {
    au_tensor *y = new_leaf(tape, x->shape);
    if (!y) return NULL;
    y->name = "a tensor";
    copy(tape, x->count, x->data, y->data);
    return y;
}

au_tensor *au_py_assign(au_tape *tape, au_tensor *x, au_tensor *source) {
    if (source->count != x->count) return au_shape_error("copy_", "one size", x, source);
    if (source->data != x->data) copy(tape, x->count, source->data, x->data);
    au_data_owner(x)->version++;
    return x;
}

au_status au_py_peek(au_tape *tape, const au_tensor *x, float *values) {
    if (!x->data) return au_fail("the tensor has no values yet");
    AU_RUN(tape->device, download, values, x->data, (size_t)x->count * sizeof(float));
    return au_device_status(tape->device);
}

bool au_py_requires_grad(const au_tensor *x) { return x->requires_grad; }
void au_py_set_requires_grad(au_tensor *x, bool requires_grad) { x->requires_grad = requires_grad; }
bool au_py_has_gradient(const au_tensor *x) { return x->grad != NULL; }

au_tensor *au_py_gradient(au_tape *tape, au_tensor *x) {
    if (!x->grad) return au_shape_error("grad", "a tensor that has a gradient", x, NULL);
    return au_py_copy_of(tape, &(au_tensor){x->shape, x->count, x->grad});
}

au_tensor *au_py_set_gradient(au_tape *tape, au_tensor *x, au_tensor *gradient) {
    if (gradient && !au_same_shape(gradient->shape, x->shape)) return au_shape_error("grad", "one shape", x, gradient);
    au_pool_free(tape->engine, x->grad);
    x->grad = NULL;
    if (!gradient) return x;
    x->grad = au_pool_alloc(tape->engine, (size_t)x->count * sizeof(float));
    if (!x->grad) return NULL;
    copy(tape, x->count, gradient->data, x->grad);
    return x;
}

au_tensor *au_py_backward(au_tape *tape, au_tensor *loss, bool retain_graph) {
    tape->retain_graph = retain_graph;
    au_status status = au_backward(tape, loss, 1);
    tape->retain_graph = false;
    if (status == AU_OK) return loss;
    /* A pass that broke off must leave nothing for the next to pass on. */
    for (int i = 0; i < tape->count; i++) {
        au_node *node = tape->nodes.items[i];
        if (node->backward) au_node_free_gradient(tape, node);
    }
    return NULL;
}

au_status au_py_step(au_tape *tape, au_py_method method, const au_adam_options *options, long steps,
                     au_tensor *const *tensors, int count) {
    AU_SCOPE(scope);
    au_optimiser optimiser = {tape->engine, "", .options = *options, .rate_factor = 1, .steps = steps};
    AU_ALLOC(&scope, optimiser.slots, count);
    AU_NEW(&scope, au_tensor, twins, count); /* of the parameters, with the moments and a gradient to use up */
    au_status status = AU_OK;
    for (long i = 0; i < count && status == AU_OK; i++) {
        au_tensor *x = tensors[3 * i];
        twins[i] = (au_tensor){x->shape,
                               x->count,
                               x->data,
                               .name = "",
                               .takes_muon = method == AU_PY_MUON,
                               .takes_sgd = method == AU_PY_SGD,
                               .mean = tensors[3 * i + 1]->data,
                               .square = tensors[3 * i + 2]->data};
        twins[i].grad = au_pool_alloc(tape->engine, (size_t)x->count * sizeof(float));
        status = twins[i].grad ? au_list_add(&scope, &optimiser.tensors, &twins[i]) : AU_FAILED;
        if (status == AU_OK) copy(tape, x->count, x->grad, twins[i].grad);
        x->version++;
    }
    if (status == AU_OK) status = au_optimiser_step(&optimiser);
    for (int i = 0; i < count; i++) au_pool_free(tape->engine, twins[i].grad);
    return status;
}
