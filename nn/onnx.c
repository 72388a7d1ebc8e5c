/* Traces the tape into an ONNX graph. Field numbers are those of onnx.proto. */
#include "base/internal/protobuf.h"
#include "nn/internal/graph.h"
#include "nn/internal/node.h"

typedef struct {
    const au_tensor *tensor;
    const char *name;
    bool varies; /* it is an input of the graph */
} known_value;   /* of a tensor that is not on the tape */

struct au_traced {
    const char *name; /* NULL until it is in the graph */
    bool varies;      /* with the inputs */
    bool needed;      /* by the output */
    int readers;
    const au_node *reader; /* one of them; NULL for the graph's output */
};

static const char *new_name(au_graph *g, const char *kind) {
    const char *name = au_format(g->arena, "%s_%d", kind, g->names++);
    g->failed |= !name;
    return name ? name : "";
}

static void put_attribute(au_string *node, const au_onnx_attribute *a) {
    au_string m = {.arena = node->arena};
    au_proto_text(&m, 1, a->name);
    if (a->count < 0) au_proto_float(&m, 2, a->real);
    if (!a->count) au_proto_integer(&m, 3, a->values[0]);
    for (int i = 0; i < a->count; i++) au_proto_integer(&m, 8, a->values[i]);
    au_proto_integer(&m, 20, a->count < 0 ? 1 : a->count ? 7 : 2);
    au_proto_message(node, 5, &m);
}

/* The lists of names end with NULL. Returns the last output. */
static const char *add_node(au_graph *g, const char *op, const char *const *inputs, const au_onnx_attribute *attributes,
                            const char *const *outputs) {
    au_string node = {.arena = g->arena};
    for (; *inputs; inputs++) au_proto_text(&node, 1, *inputs);
    const char *last = "";
    for (; *outputs; outputs++) {
        last = *outputs;
        au_proto_text(&node, 2, last);
    }
    au_proto_text(&node, 4, op);
    for (; attributes && attributes->name; attributes++) put_attribute(&node, attributes);
    au_proto_message(&g->nodes, 1, &node);
    return last;
}

const char *au_onnx_add(au_graph *g, const char *op, const char *const *inputs, const au_onnx_attribute *attributes) {
    return add_node(g, op, inputs, attributes, AU_NAMES(new_name(g, op)));
}

const char *au_onnx_add_second_output(au_graph *g, const char *op, const char *const *inputs,
                                      const au_onnx_attribute *attributes) {
    const char *unused = new_name(g, op);
    return add_node(g, op, inputs, attributes, AU_NAMES(unused, new_name(g, op)));
}

void au_onnx_name(au_graph *g, const char *value, const char *name) {
    add_node(g, "Identity", AU_NAMES(value), NULL, AU_NAMES(name));
}

const char *au_onnx_cast(au_graph *g, const char *x, au_onnx_type type) {
    return AU_ONNX_WITH(g, "Cast", AU_NAMES(x), AU_INT("to", type));
}

static const char *add_constant(au_graph *g, au_shape shape, au_onnx_type type, const void *values) {
    au_onnx_constant c = {new_name(g, "constant"), shape, type, values, g->site};
    g->failed |= !values || au_list_add(g->arena, &g->constants, au_clone(g->arena, &c, sizeof c)) != AU_OK;
    return c.name;
}

const char *au_onnx_floats(au_graph *g, au_shape shape, const float *values) {
    return add_constant(g, shape, AU_ONNX_FLOAT, values);
}
const char *au_onnx_number(au_graph *g, float value) {
    return add_constant(g, (au_shape){0}, AU_ONNX_FLOAT, au_clone(g->arena, &value, sizeof value));
}

const char *au_onnx_longs(au_graph *g, int count, const long *values) {
    return add_constant(g, AU_SHAPE(count), AU_ONNX_INT64, au_clone(g->arena, values, (size_t)count * sizeof(long)));
}

const char *au_onnx_refuse(au_graph *g, const char *reason) {
    if (!g->failed && g->site.op)
        au_set_error("%s:%d: %s: cannot export to ONNX: %s", g->site.file, g->site.line, g->site.op, reason);
    else if (!g->failed)
        au_set_error("cannot export to ONNX: %s", reason);
    g->failed = true;
    return "";
}

float *au_onnx_read(au_graph *g, const au_tensor *tensor, long count) {
    if (au_onnx_varies(g, tensor))
        au_onnx_refuse(g,
                       "an op's ONNX form would freeze a tensor that depends on the inputs; use au_onnx_value for it");
    if (g->failed) return NULL;
    float *values = au_alloc(g->arena, (size_t)count, sizeof(float));
    g->failed |= !values || (tensor && au_read(g->tape, tensor, values) != AU_OK);
    return g->failed ? NULL : values;
}

static const known_value *find(const au_graph *g, const au_tensor *tensor) {
    for (int i = 0; i < g->known.count; i++) {
        if (((const known_value *)g->known.items[i])->tensor == tensor) return g->known.items[i];
    }
    return NULL;
}

static const char *remember(au_graph *g, known_value value) {
    g->failed |= au_list_add(g->arena, &g->known, au_clone(g->arena, &value, sizeof value)) != AU_OK;
    return value.name;
}

static struct au_traced *traced(const au_graph *g, const au_tensor *tensor) {
    return tensor && tensor->on_tape ? &g->traced[((const au_node *)tensor)->index] : NULL;
}

bool au_onnx_varies(const au_graph *g, const au_tensor *tensor) {
    if (traced(g, tensor)) return traced(g, tensor)->varies;
    return tensor && find(g, tensor) && find(g, tensor)->varies;
}

/* A tensor of one value throughout, such as a first state or a mask, often has the size of a free axis. As that value
 * and a list of sizes, it can follow the axis. */
static const char *constant_of(au_graph *g, const au_tensor *tensor) {
    const float *values = au_onnx_read(g, tensor, tensor->count);
    bool uniform = values && g->plain_sizes && tensor->on_tape && tensor->count > 1;
    for (long i = 1; uniform && i < tensor->count; i++) uniform = values[i] == values[0];
    if (!uniform) return au_onnx_floats(g, tensor->shape, values);
    long sizes[AU_MAX_AXES] = {0};
    for (int axis = 0; axis < tensor->shape.rank; axis++) sizes[axis] = au_size(tensor, axis);
    return AU_ONNX(g, "Expand", au_onnx_number(g, values[0]), au_onnx_longs(g, tensor->shape.rank, sizes));
}

const char *au_onnx_value(au_graph *g, const au_tensor *tensor) {
    /* A constant that was stretched to the traced batch's size must not be stored at that size. */
    if (tensor->on_tape && ((const au_node *)tensor)->is_expansion) tensor = ((const au_node *)tensor)->in[0];
    struct au_traced *node = traced(g, tensor);
    const known_value *known = node ? NULL : find(g, tensor);
    if (known) return known->name;
    if (node && node->name) return node->name;
    const char *name = constant_of(g, tensor);
    if (!node) return remember(g, (known_value){tensor, name});
    node->name = name;
    return name;
}

const char *au_onnx_reshape(au_graph *g, const char *x, au_shape shape, int free_axis) {
    long sizes[AU_MAX_AXES] = {0};
    for (int axis = 1; axis < shape.rank; axis++) sizes[axis] = axis == free_axis ? -1 : shape.size[axis];
    return AU_ONNX(g, "Reshape", x, au_onnx_longs(g, shape.rank, sizes));
}

const char *au_onnx_slice(au_graph *g, const char *x, int axis, long first, long end) {
    return AU_ONNX(g, "Slice", x, AU_ONNX_LONGS(g, first), AU_ONNX_LONGS(g, end), AU_ONNX_LONGS(g, axis));
}

const char *au_onnx_leaky(au_graph *g, const char *x, float slope) {
    return slope == 1   ? x
           : slope == 0 ? AU_ONNX(g, "Relu", x)
                        : AU_ONNX_WITH(g, "LeakyRelu", AU_NAMES(x), {"alpha", -1, .real = slope});
}

const char *au_onnx_gather(au_graph *g, const char *x, const au_index *index, int width) {
    const int *rows =
        (const int *)au_onnx_read(g, &(au_tensor){.count = index->count, .data = (float *)index->source}, index->count);
    long *sources = au_alloc(g->arena, (size_t)index->count, sizeof(long));
    if (rows && sources) {
        for (int i = 0; i < index->count; i++) sources[i] = rows[i];
    }
    const char *table = add_constant(g, AU_SHAPE(index->count), AU_ONNX_INT64, sources);
    return AU_ONNX_WITH(g, "Gather", AU_NAMES(au_onnx_reshape(g, x, AU_SHAPE(0, index->rows_in, width), 0), table),
                        AU_INT("axis", 1));
}

const au_node *au_onnx_sole_reader(const au_graph *g, const au_node *node) {
    return g->traced[node->index].readers == 1 ? g->traced[node->index].reader : NULL;
}

/* Finds what depends on the inputs, and what the output depends on. */
static void find_dependencies(const au_graph *g, const au_tensor *output) {
    for (int i = 0; i < g->tape->count; i++) {
        const au_node *node = g->tape->nodes.items[i];
        g->traced[i].varies |= node->always_traced;
        for (int j = 0; j < AU_MAX_INPUTS; j++) g->traced[i].varies |= au_onnx_varies(g, node->in[j]);
    }
    if (output->on_tape) {
        struct au_traced *result = traced(g, output);
        result->needed = true;
        result->readers = 1;
    }
    for (int i = g->tape->count - 1; i >= 0; i--) {
        const au_node *node = g->tape->nodes.items[i];
        for (int j = 0; g->traced[i].needed && !g->traced[i].name && j < AU_MAX_INPUTS; j++) {
            if (!node->in[j] || !node->in[j]->on_tape) continue;
            struct au_traced *input = traced(g, node->in[j]);
            input->needed = true;
            input->readers++;
            input->reader = node;
        }
    }
}

static void add_origin(au_graph *g) {
    au_onnx_origin origin = {g->nodes.length, g->site};
    g->failed |= au_list_add(g->arena, &g->origins, au_clone(g->arena, &origin, sizeof origin)) != AU_OK;
}

/* What depends on no input is not traced: whoever reads it stores its values as a constant. */
au_status au_graph_trace(au_graph *g, au_tensor *const *inputs, const au_tensor *output, const au_port *ports,
                         int input_count) {
    AU_TRY(au_check_tensor(g->tape, output, "the export"));
    g->nodes.arena = g->arena;
    AU_ALLOC(g->arena, g->traced, g->tape->count);
    for (int i = 0; i < input_count; i++) {
        if (traced(g, inputs[i]))
            *traced(g, inputs[i]) = (struct au_traced){ports[i].name, true};
        else
            remember(g, (known_value){inputs[i], ports[i].name, true});
    }
    find_dependencies(g, output);
    for (int i = 0; i < g->tape->count && !g->failed; i++) {
        const au_node *node = g->tape->nodes.items[i];
        struct au_traced *t = &g->traced[i];
        if (!t->needed || !t->varies || t->name) continue;
        g->site = node->site;
        t->name = node->onnx
                      ? node->onnx(g, node)
                      : au_onnx_refuse(g, "the network uses an op that serves training only, and has no ONNX form");
        add_origin(g);
    }
    au_onnx_name(g, au_onnx_value(g, output), ports[input_count].name);
    return g->failed || g->nodes.failed ? AU_FAILED : AU_OK;
}
