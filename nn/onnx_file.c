/* Writes a traced graph as an ONNX file. Field numbers are those of onnx.proto. */
#include "base/files.h"
#include "base/internal/protobuf.h"
#include "include/auricle_version.h"
#include "nn/internal/graph.h"

#include <limits.h>

enum { IR_VERSION = 8, OPSET = 17 };

static void put_port(au_string *graph, int field, const au_port *port) {
    au_string shape = {.arena = graph->arena};
    au_string tensor = shape;
    au_string type = shape;
    au_string info = shape;
    for (int axis = 0; axis < port->shape.rank; axis++) {
        au_string size = {.arena = graph->arena};
        if (port->free_axes[axis])
            au_proto_text(&size, 2, port->free_axes[axis]);
        else
            au_proto_integer(&size, 1, port->shape.size[axis]);
        au_proto_message(&shape, 1, &size);
    }
    au_proto_integer(&tensor, 1, AU_ONNX_FLOAT);
    au_proto_message(&tensor, 2, &shape);
    au_proto_message(&type, 1, &tensor);
    au_proto_text(&info, 1, port->name);
    au_proto_message(&info, 2, &type);
    au_proto_message(graph, field, &info);
}

static void put_model_head(au_string *model, const au_list *metadata) {
    au_string opset = {.arena = model->arena};
    au_proto_integer(model, 1, IR_VERSION);
    au_proto_text(model, 2, "Auricle");
    au_proto_text(model, 3, AU_VERSION);
    au_proto_integer(&opset, 2, OPSET);
    au_proto_message(model, 8, &opset);
    for (int i = 0; i + 1 < metadata->count; i += 2) {
        au_string entry = {.arena = model->arena};
        au_proto_text(&entry, 1, metadata->items[i]);
        au_proto_text(&entry, 2, metadata->items[i + 1]);
        au_proto_message(model, 14, &entry);
    }
}

/* All of a constant's entry in the graph but for its values, which follow. */
static au_string head_of(au_arena *arena, const au_onnx_constant *c) {
    au_string tensor = {.arena = arena};
    au_string head = {.arena = arena};
    for (int axis = 0; axis < c->shape.rank; axis++) au_proto_integer(&tensor, 1, c->shape.size[axis]);
    au_proto_integer(&tensor, 2, c->type);
    au_proto_text(&tensor, 8, c->name);
    au_proto_length(&tensor, 9, au_onnx_constant_bytes(c));
    au_proto_length(&head, 5, tensor.length + au_onnx_constant_bytes(c));
    if (!tensor.failed) au_append_bytes(&head, tensor.text, tensor.length);
    head.failed |= tensor.failed;
    return head;
}

au_status au_graph_write(au_graph *g, const char *path, const au_port *ports, int input_count,
                         const au_list *metadata) {
    AU_SCOPE(scope);
    au_proto_text(&g->nodes, 2, "auricle");
    for (int i = 0; i <= input_count; i++) put_port(&g->nodes, i < input_count ? 11 : 12, &ports[i]);
    AU_NEED(!g->failed && !g->nodes.failed);
    AU_NEW(&scope, au_bytes, pieces, 2 + 2 * g->constants.count);
    int count = 2; /* after the model's head and the nodes */
    size_t size = g->nodes.length;
    for (int i = 0; i < g->constants.count; i++) {
        const au_onnx_constant *c = g->constants.items[i];
        if (c->is_computed) continue;
        au_string head = head_of(&scope, c);
        AU_NEED(!head.failed);
        pieces[count++] = (au_bytes){head.text, head.length};
        pieces[count++] = (au_bytes){c->values, au_onnx_constant_bytes(c)};
        size += head.length + au_onnx_constant_bytes(c);
    }
    if (size > INT_MAX - (1 << 24))
        return au_fail("%s: the model needs %.1f GB, and ONNX holds 2; export it as .safetensors", path,
                       (double)size / 1e9);
    au_string model = {.arena = &scope};
    put_model_head(&model, metadata);
    au_proto_length(&model, 7, size);
    AU_NEED(!model.failed);
    pieces[0] = (au_bytes){model.text, model.length};
    pieces[1] = (au_bytes){g->nodes.text, g->nodes.length};
    return au_file_write_pieces(path, pieces, count);
}

au_status au_onnx_write(const char *path, au_tape *tape, au_tensor *const *inputs, const au_tensor *output,
                        const au_port *ports, int input_count, const au_list *metadata) {
    AU_SCOPE(scope);
    au_graph g = {&scope, tape};
    AU_TRY(au_graph_trace(&g, inputs, output, ports, input_count));
    return au_graph_write(&g, path, ports, input_count, metadata);
}
