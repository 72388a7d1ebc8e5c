/* Seeded random graphs, with shared tensors, views, detaches and several losses, against finite differences on the
 * reference kernels. Every tensor of a graph is [SIDE, SIDE]. */
#include "nn/ops.h"
#include "nn/optimiser.h"
#include "tests/testing.h"

enum { GRAPHS = 150, SIDE = 4, SIZE = SIDE * SIDE, WEIGHTS = 3, TENSORS = 20, LOSSES = 3 };

typedef enum {
    TANH,
    GELU,
    ADD,
    SUBTRACT,
    MULTIPLY,
    MATMUL,
    LINEAR,
    LINEAR_ADD,
    SOFTMAX,
    ATTENTION,
    PERMUTE,
    HALVES,
    BROADCAST,
    SELECT,
    VIEW,
    OP_ON_VIEW,
    DETACH,
    DETACH_AGAIN,
    OP_COUNT
} op_kind;

/* When the losses are built. */
typedef enum { ALL_FIRST, EACH_BEFORE_ITS_PASS, WITH_ADAM } order;

typedef struct {
    struct {
        op_kind kind;
        int a, b; /* earlier tensors; the first WEIGHTS are the parameters */
    } ops[TENSORS];
    int scored[LOSSES]; /* loss i = mean(tensor scored[i] ∘ probes[i]) + mean(weight i²) */
    float probes[LOSSES][SIZE];
    float weights[WEIGHTS][SIZE];
    float values[TENSORS][SIZE]; /* at those weights */
} graph;

typedef struct {
    au_tape *tape;
    au_params params;
    au_tensor *tensors[TENSORS];
} instance;

static const float LOSS_WEIGHTS[LOSSES] = {1, -0.5f, 2};

static void draw_graph(int seed, graph *g) {
    au_rng rng = au_rng_for((uint64_t)seed, "graph", 0);
    for (int i = WEIGHTS; i < TENSORS; i++) {
        g->ops[i].kind = (op_kind)au_rng_below(&rng, OP_COUNT);
        g->ops[i].a = i - 1 - (int)au_rng_below(&rng, AU_MIN(i, 4)); /* a recent one, so that graphs are deep */
        g->ops[i].b = (int)au_rng_below(&rng, i);
    }
    for (int i = 0; i < LOSSES; i++) g->scored[i] = TENSORS - 1 - (int)au_rng_below(&rng, 8);
    au_rng_normals(&rng, g->probes[0], (long)LOSSES * SIZE, 1);
    au_rng_normals(&rng, g->weights[0], (long)WEIGHTS * SIZE, 0.5f);
}

static au_tensor *apply(au_tape *tape, op_kind kind, au_tensor *a, au_tensor *b) {
    const au_shape square = AU_SHAPE(SIDE, SIDE);
    const au_shape batch = AU_SHAPE(1, SIDE, SIDE);
    switch (kind) {
    case TANH: return au_tanh(tape, a);
    case GELU: return au_gelu(tape, a);
    case ADD: return au_add(tape, a, b);
    case SUBTRACT: return au_subtract(tape, a, b);
    case MULTIPLY: return au_multiply(tape, a, b);
    case MATMUL: return au_tanh(tape, au_matmul(tape, a, b));
    case LINEAR: return au_tanh(tape, au_linear(tape, a, b, NULL));
    case LINEAR_ADD: return au_tanh(tape, au_linear_add(tape, a, b, NULL, a));
    case SOFTMAX: return au_softmax(tape, a, 0);
    case ATTENTION: {
        au_tensor *keys = au_reshape(tape, b, batch);
        return au_reshape(tape, au_attention(tape, au_reshape(tape, a, batch), keys, keys, 2, a, NULL), square);
    }
    case PERMUTE: return au_permute(tape, a, AU_AXES(1, 0));
    case HALVES: return au_concat(tape, au_slice(tape, a, 1, 2, 2), au_slice(tape, b, 1, 1, 2), 1);
    case BROADCAST: return au_multiply(tape, au_mean(tape, a, 0), au_mean(tape, b, 1));
    case SELECT: return au_index_select(tape, a, 0, au_input(tape, AU_SHAPE(SIDE), (float[]){3, 0, 0, 2}));
    case VIEW: return au_reshape(tape, au_reshape(tape, a, AU_SHAPE(SIZE)), square);
    case OP_ON_VIEW: return au_reshape(tape, au_softmax(tape, au_reshape(tape, a, AU_SHAPE(2, -1)), -1), square);
    case DETACH: return au_detach(tape, a);
    default: return au_detach(tape, au_reshape(tape, b, square)); /* often of a parameter */
    }
}

static void open_instance(au_arena *arena, const char *device, const graph *g, instance *in) {
    *in = (instance){0};
    assert_ok(au_engine_open(arena, device, &in->params.engine));
    assert_ok(au_tape_open(in->params.engine, &in->tape));
    for (int i = 0; i < WEIGHTS; i++) {
        au_initialiser given = {AU_GIVEN, .values = g->weights[i]};
        in->tensors[i] = au_parameter(&in->params, AU_SHAPE(SIDE, SIDE), given, "weight%d", i);
    }
    assert_ok(au_params_create(&in->params, "", &(uint64_t){0}));
}

/* With `hold_detached`, a detached tensor keeps the values that it had before a weight was moved. */
static void run_forward(const graph *g, instance *in, bool hold_detached) {
    for (int i = WEIGHTS; i < TENSORS; i++) {
        if (hold_detached && g->ops[i].kind >= DETACH)
            in->tensors[i] = au_input(in->tape, AU_SHAPE(SIDE, SIDE), g->values[i]);
        else
            in->tensors[i] = apply(in->tape, g->ops[i].kind, in->tensors[g->ops[i].a], in->tensors[g->ops[i].b]);
        if (!in->tensors[i]) fail_with("%s", au_last_error());
    }
}

static au_tensor *build_loss(const graph *g, const instance *in, int i) {
    au_tape *tape = in->tape;
    au_tensor *probe = au_input(tape, AU_SHAPE(SIDE, SIDE), g->probes[i]);
    au_tensor *score = au_mean_all(tape, au_multiply(tape, in->tensors[g->scored[i]], probe));
    return au_add(tape, score, au_mean_all(tape, au_square(tape, in->tensors[i])));
}

static double total_loss_at(const graph *g, instance *in, int weight, int element, float step) {
    float moved[SIZE];
    memcpy(moved, g->weights[weight], sizeof moved);
    moved[element] += step;
    au_tape_clear(in->tape);
    au_write(in->params.engine, in->tensors[weight], moved);
    run_forward(g, in, true);
    double total = 0;
    for (int i = 0; i < LOSSES; i++) {
        float loss = NAN;
        assert_ok(au_read(in->tape, build_loss(g, in, i), &loss));
        total += (double)LOSS_WEIGHTS[i] * loss;
    }
    au_write(in->params.engine, in->tensors[weight], g->weights[weight]);
    return total;
}

/* Fills g->values too. */
static void central_differences(graph *g, double expected[WEIGHTS][SIZE]) {
    AU_SCOPE(scope);
    const float step = 1.0f / 256;
    instance in;
    open_instance(&scope, "ref", g, &in);
    run_forward(g, &in, false);
    for (int i = 0; i < TENSORS; i++) assert_ok(au_read(in.tape, in.tensors[i], g->values[i]));
    for (int w = 0; w < WEIGHTS; w++) {
        for (int e = 0; e < SIZE; e++)
            expected[w][e] = (total_loss_at(g, &in, w, e, step) - total_loss_at(g, &in, w, e, -step)) / (2 * step);
    }
}

/* Whatever can still be read must hold what the forward pass gave. */
static void assert_nothing_stale(const graph *g, const instance *in) {
    for (int i = 0; i < TENSORS; i++) {
        float values[SIZE];
        if (au_read(in->tape, in->tensors[i], values) != AU_OK) {
            assert_non_null(strstr(au_last_error(), "au_retain"));
            continue;
        }
        for (int e = 0; e < SIZE; e++) assert_near(values[e], g->values[i][e], 1e-4);
    }
}

/* Adam's first step is rate g / (|g| + epsilon). With rate = epsilon, the gradient is epsilon step / (epsilon -
 * |step|). */
static void find_gradients(const graph *g, const char *device, order when, float found[WEIGHTS][SIZE]) {
    AU_SCOPE(scope);
    const float epsilon = 100;
    instance in;
    au_optimiser adam;
    au_tensor *losses[LOSSES];
    open_instance(&scope, device, g, &in);
    assert_ok(au_optimiser_open(&adam, &in.params, "", (au_adam_options){epsilon, 0.9, 0.999, epsilon}));
    in.tape->recording = true;
    run_forward(g, &in, false);
    for (int i = 0; when != EACH_BEFORE_ITS_PASS && i < LOSSES; i++) losses[i] = build_loss(g, &in, i);
    for (int i = 0; i < LOSSES; i++) {
        bool last = i == LOSSES - 1;
        in.tape->retain_graph = when == EACH_BEFORE_ITS_PASS && !last;
        if (when == EACH_BEFORE_ITS_PASS) losses[i] = build_loss(g, &in, i);
        assert_ok(when == WITH_ADAM ? au_minimise(&adam, in.tape, losses[i], LOSS_WEIGHTS[i], last)
                                    : au_backward(in.tape, losses[i], LOSS_WEIGHTS[i]));
        if (when != WITH_ADAM) assert_nothing_stale(g, &in);
    }
    for (int w = 0; w < WEIGHTS; w++) {
        for (int e = 0; e < SIZE; e++) {
            float step = g->weights[w][e] - in.tensors[w]->data[e];
            found[w][e] = when == WITH_ADAM ? epsilon * step / (epsilon - fabsf(step)) : in.tensors[w]->grad[e];
        }
    }
    int held = in.params.engine->taken;
    au_tape_clear(in.tape);
    assert_true(in.params.engine->taken < held);
}

TEST(gradients_of_random_graphs_match_finite_differences) {
    for (int seed = 0; seed < GRAPHS; seed++) {
        graph g;
        double expected[WEIGHTS][SIZE];
        draw_graph(seed, &g);
        central_differences(&g, expected);
        for (int run = 0; run < 6; run++) {
            const char *device = run % 2 ? "cpu" : "ref";
            float found[WEIGHTS][SIZE];
            find_gradients(&g, device, (order)(run / 2), found);
            for (int i = 0; i < WEIGHTS * SIZE; i++) {
                double wanted = expected[i / SIZE][i % SIZE];
                double got = found[i / SIZE][i % SIZE];
                if (!(fabs(got - wanted) <= 5e-4 + 2e-3 * fabs(wanted)))
                    fail_with("graph %d on %s, order %d, value %d: %g, expected %g", seed, device, run / 2, i, got,
                              wanted);
            }
        }
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(gradients_of_random_graphs_match_finite_differences)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
