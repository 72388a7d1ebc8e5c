/* The parts of an ONNX graph that only the library uses: tracing and writing as separate steps, and the constants. */
#ifndef AU_NN_INTERNAL_GRAPH_H
#define AU_NN_INTERNAL_GRAPH_H

#include "nn/onnx.h"

typedef enum { AU_ONNX_FLOAT = 1, AU_ONNX_INT64 = 7, AU_ONNX_BOOL = 9 } au_onnx_type; /* as in onnx.proto */

/* An item of au_graph.constants. */
typedef struct {
    const char *name;
    au_shape shape;
    au_onnx_type type;
    const void *values;
    au_call_site site; /* of the op that reads it */
    bool is_computed;  /* operators give it instead, so it is not stored */
} au_onnx_constant;

static inline size_t au_onnx_constant_bytes(const au_onnx_constant *c) {
    return (size_t)au_shape_count(c->shape) * (c->type == AU_ONNX_FLOAT ? sizeof(float) : sizeof(long));
}

/* An item of au_graph.origins: the op whose operators end at this byte of au_graph.nodes. */
typedef struct {
    size_t end;
    au_call_site site;
} au_onnx_origin;

const char *au_onnx_cast(au_graph *g, const char *x, au_onnx_type type);

/* As au_onnx_add, for an operator with two results, of which it returns the second. */
const char *au_onnx_add_second_output(au_graph *g, const char *op, const char *const *inputs,
                                      const au_onnx_attribute *attributes);

/* Gives a value another name too. */
void au_onnx_name(au_graph *g, const char *value, const char *name);

/* The two halves of au_onnx_write. `g` comes with its arena, its tape and `plain_sizes` set. Once it is traced, it
 * does not need the tape. */
au_status au_graph_trace(au_graph *g, au_tensor *const *inputs, const au_tensor *output, const au_port *ports,
                         int input_count);
au_status au_graph_write(au_graph *g, const char *path, const au_port *ports, int input_count, const au_list *metadata);

#endif
