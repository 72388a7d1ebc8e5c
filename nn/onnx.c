/* The graph, and its encoding. ONNX needs only two of the protocol buffers' wire types, and writing them here lets
 * the weights go straight to the file. Field numbers are those of onnx.proto. */
#include "nn/onnx.h"

#include "base/files.h"
#include "include/auricle_version.h"

#include <limits.h>
#include <string.h>

enum { IR_VERSION = 8, OPSET = 17, FLOAT = 1, INT64 = 7 };

typedef struct {
    au_string head; /* the whole message but for its values */
    const void *values;
    size_t bytes;
} constant;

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

static void put_varint(au_string *s, uint64_t value) {
    do au_append_bytes(s, &(unsigned char){(unsigned char)((value & 127) | (value > 127 ? 128 : 0))}, 1);
    while (value >>= 7);
}

static void put_number(au_string *s, int field, long value) {
    put_varint(s, (uint64_t)field << 3);
    put_varint(s, (uint64_t)value);
}
static void put_length(au_string *s, int field, size_t length) {
    put_varint(s, (uint64_t)field << 3 | 2);
    put_varint(s, length);
}

static void put_text(au_string *s, int field, const char *text) {
    put_length(s, field, strlen(text));
    au_append_bytes(s, text, strlen(text));
}

static void put_message(au_string *s, int field, const au_string *message) {
    put_length(s, field, message->length);
    if (message->length) au_append_bytes(s, message->text, message->length);
    s->failed |= message->failed;
}

static const char *new_name(au_graph *g, const char *kind) {
    const char *name = au_format(g->arena, "%s_%d", kind, g->names++);
    g->failed |= !name;
    return name ? name : "";
}

static void put_attribute(au_string *node, const au_onnx_attribute *a) {
    au_string m = {.arena = node->arena};
    put_text(&m, 1, a->name);
    if (a->count < 0) {
        put_varint(&m, 2 << 3 | 5);
        au_append_bytes(&m, &a->real, sizeof a->real);
    }
    if (!a->count) put_number(&m, 3, a->values[0]);
    for (int i = 0; i < a->count; i++) put_number(&m, 8, a->values[i]);
    put_number(&m, 20, a->count < 0 ? 1 : a->count ? 7 : 2);
    put_message(node, 5, &m);
}

static const char *add_node(au_graph *g, const char *op, const char *const *inputs, const au_onnx_attribute *attributes,
                            const char *name) {
    au_string node = {.arena = g->arena};
    for (; *inputs; inputs++) put_text(&node, 1, *inputs);
    put_text(&node, 2, name);
    put_text(&node, 4, op);
    for (; attributes && attributes->name; attributes++) put_attribute(&node, attributes);
    put_message(&g->nodes, 1, &node);
    return name;
}

const char *au_onnx_add(au_graph *g, const char *op, const char *const *inputs, const au_onnx_attribute *attributes) {
    return add_node(g, op, inputs, attributes, new_name(g, op));
}

static const char *add_constant(au_graph *g, au_shape shape, int type, const void *values) {
    const char *name = new_name(g, "constant");
    constant c = {
        {.arena = g->arena}, values, (size_t)au_shape_count(shape) * (type == FLOAT ? sizeof(float) : sizeof(long))};
    for (int axis = 0; axis < shape.rank; axis++) put_number(&c.head, 1, shape.size[axis]);
    put_number(&c.head, 2, type);
    put_text(&c.head, 8, name);
    put_length(&c.head, 9, c.bytes);
    g->failed |=
        !values || c.head.failed || au_list_add(g->arena, &g->constants, au_clone(g->arena, &c, sizeof c)) != AU_OK;
    return name;
}

const char *au_onnx_floats(au_graph *g, au_shape shape, const float *values) {
    return add_constant(g, shape, FLOAT, values);
}
const char *au_onnx_number(au_graph *g, float value) {
    return add_constant(g, (au_shape){0}, FLOAT, au_clone(g->arena, &value, sizeof value));
}

const char *au_onnx_longs(au_graph *g, int count, const long *values) {
    return add_constant(g, AU_SHAPE(count), INT64, au_clone(g->arena, values, (size_t)count * sizeof(long)));
}

const char *au_onnx_refuse(au_graph *g, const char *reason) {
    if (!g->failed) au_set_error("cannot export to ONNX: %s", reason);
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

const char *au_onnx_value(au_graph *g, const au_tensor *tensor) {
    /* A constant that was stretched to the traced batch's size must not be stored at that size. */
    if (tensor->on_tape && ((const au_node *)tensor)->is_expansion) tensor = ((const au_node *)tensor)->in[0];
    struct au_traced *node = traced(g, tensor);
    const known_value *known = node ? NULL : find(g, tensor);
    if (known) return known->name;
    if (node && node->name) return node->name;
    const char *name = au_onnx_floats(g, tensor->shape, au_onnx_read(g, tensor, tensor->count));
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
    const char *table = add_constant(g, AU_SHAPE(index->count), INT64, sources);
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

/* What depends on no input is not traced: whoever reads it stores its values as a constant. */
static au_status trace(au_graph *g, const au_tensor *output) {
    find_dependencies(g, output);
    for (int i = 0; i < g->tape->count && !g->failed; i++) {
        const au_node *node = g->tape->nodes.items[i];
        struct au_traced *t = &g->traced[i];
        if (!t->needed || !t->varies || t->name) continue;
        t->name = node->onnx
                      ? node->onnx(g, node)
                      : au_onnx_refuse(g, "the network uses an op that serves training only, and has no ONNX form");
    }
    return g->failed ? AU_FAILED : AU_OK;
}

static void put_port(au_string *graph, int field, const au_port *port) {
    au_string shape = {.arena = graph->arena};
    au_string tensor = shape;
    au_string type = shape;
    au_string info = shape;
    for (int axis = 0; axis < port->shape.rank; axis++) {
        au_string size = {.arena = graph->arena};
        if (port->free_axes[axis])
            put_text(&size, 2, port->free_axes[axis]);
        else
            put_number(&size, 1, port->shape.size[axis]);
        put_message(&shape, 1, &size);
    }
    put_number(&tensor, 1, FLOAT);
    put_message(&tensor, 2, &shape);
    put_message(&type, 1, &tensor);
    put_text(&info, 1, port->name);
    put_message(&info, 2, &type);
    put_message(graph, field, &info);
}

static void put_model_head(au_string *model, const au_list *metadata) {
    au_string opset = {.arena = model->arena};
    put_number(model, 1, IR_VERSION);
    put_text(model, 2, "Auricle");
    put_text(model, 3, AU_VERSION);
    put_number(&opset, 2, OPSET);
    put_message(model, 8, &opset);
    for (int i = 0; i + 1 < metadata->count; i += 2) {
        au_string entry = {.arena = model->arena};
        put_text(&entry, 1, metadata->items[i]);
        put_text(&entry, 2, metadata->items[i + 1]);
        put_message(model, 14, &entry);
    }
}

au_status au_onnx_write(const char *path, au_tape *tape, au_tensor *const *inputs, const au_tensor *output,
                        const au_port *ports, int input_count, const au_list *metadata) {
    AU_SCOPE(scope);
    AU_NEED(output);
    au_graph g = {&scope, tape, {.arena = &scope}};
    AU_ALLOC(&scope, g.traced, tape->count);
    for (int i = 0; i < input_count; i++) {
        if (traced(&g, inputs[i]))
            *traced(&g, inputs[i]) = (struct au_traced){ports[i].name, true};
        else
            remember(&g, (known_value){inputs[i], ports[i].name, true});
    }
    AU_TRY(trace(&g, output));
    add_node(&g, "Identity", AU_NAMES(au_onnx_value(&g, output)), NULL, ports[input_count].name);
    put_text(&g.nodes, 2, "auricle");
    for (int i = 0; i <= input_count; i++) put_port(&g.nodes, i < input_count ? 11 : 12, &ports[i]);

    AU_NEW(&scope, au_bytes, pieces, 2 + 2 * g.constants.count);
    size_t size = g.nodes.length;
    for (int i = 0; i < g.constants.count; i++) {
        const constant *c = g.constants.items[i];
        au_string head = {.arena = &scope};
        put_length(&head, 5, c->head.length + c->bytes);
        au_append_bytes(&head, c->head.text, c->head.length);
        pieces[2 + 2 * i] = (au_bytes){head.text, head.length};
        pieces[3 + 2 * i] = (au_bytes){c->values, c->bytes};
        size += head.length + c->bytes;
        g.failed |= head.failed;
    }
    if (size > INT_MAX - (1 << 24))
        return au_fail("%s: the model needs %.1f GB, and ONNX holds 2; export it as .safetensors", path,
                       (double)size / 1e9);
    au_string model = {.arena = &scope};
    put_model_head(&model, metadata);
    put_length(&model, 7, size);
    AU_NEED(!g.failed && !g.nodes.failed && !model.failed);
    pieces[0] = (au_bytes){model.text, model.length};
    pieces[1] = (au_bytes){g.nodes.text, g.nodes.length};
    return au_file_write_pieces(path, pieces, 2 + 2 * g.constants.count);
}
