/* An ONNX graph in the making. Each op has a form (au_node.onnx) that adds standard operators for one traced node.
 * Values are known by their names. After a failure `failed` is set, and the rest does nothing. */
#ifndef AU_NN_ONNX_H
#define AU_NN_ONNX_H

#include "base/text.h"
#include "nn/tape.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const char *name;
    au_shape shape;
    const char *free_axes[AU_MAX_AXES]; /* by axis, a name for one of any size */
} au_port;

struct au_graph {
    au_arena *arena;
    au_tape *tape;
    au_string nodes; /* encoded */
    au_list constants, known;
    int names;
    bool failed;
    struct au_traced *traced; /* [tape->count], by node */
    bool plain_sizes;         /* sizes are written as numbers, for the export to find how they follow the inputs' */
    au_call_site site;        /* of the op that is being traced */
    au_list origins;
};

typedef struct {
    const char *name;
    int count; /* 0 for one integer; -1 for one float */
    long values[AU_MAX_AXES];
    float real;
} au_onnx_attribute;

#define AU_INTS(key, ...) ((au_onnx_attribute){key, (int)(sizeof((long[]){__VA_ARGS__}) / sizeof(long)), {__VA_ARGS__}})
#define AU_INT(key, value) ((au_onnx_attribute){key, 0, {value}})

/* Both lists end with an empty entry. Returns the name of the result. */
const char *au_onnx_add(au_graph *g, const char *op, const char *const *inputs, const au_onnx_attribute *attributes);
#define AU_ONNX(g, op, ...) au_onnx_add(g, op, (const char *const[]){__VA_ARGS__, NULL}, NULL)
#define AU_ONNX_WITH(g, op, inputs, ...) au_onnx_add(g, op, inputs, (const au_onnx_attribute[]){__VA_ARGS__, {0}})
#define AU_NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Constants. The values of au_onnx_floats must last as long as the graph. */
const char *au_onnx_floats(au_graph *g, au_shape shape, const float *values);
const char *au_onnx_number(au_graph *g, float value);
const char *au_onnx_longs(au_graph *g, int count, const long *values);
#define AU_ONNX_LONGS(g, ...) \
    au_onnx_longs(g, (int)(sizeof((long[]){__VA_ARGS__}) / sizeof(long)), (long[]){__VA_ARGS__})

/* Whether a tensor depends on the graph's inputs. False for NULL. */
bool au_onnx_varies(const au_graph *g, const au_tensor *tensor);

/* Fails the export with a reason. Returns an empty name. */
const char *au_onnx_refuse(au_graph *g, const char *reason);

/* A traced tensor. One that does not depend on the inputs becomes a constant. */
const char *au_onnx_value(au_graph *g, const au_tensor *tensor);

/* Copies a tensor to the host, or gives zeros if the tensor is NULL. It fails and returns NULL if the tensor depends on
 * the graph's inputs. */
float *au_onnx_read(au_graph *g, const au_tensor *tensor, long count);

/* Reshapes x to `shape`, but keeps the size of its first axis. `free_axis` takes whatever remains, and 0 means that no
 * axis is free. */
const char *au_onnx_reshape(au_graph *g, const char *x, au_shape shape, int free_axis);
const char *au_onnx_slice(au_graph *g, const char *x, int axis, long first, long end);
const char *au_onnx_leaky(au_graph *g, const char *x, float slope);

/* [batch, rows_in, width] -> [batch, count, width] */
const char *au_onnx_gather(au_graph *g, const char *x, const au_index *index, int width);

/* The node that alone reads this one's result; NULL if there is none, or the result is the graph's output. */
const au_node *au_onnx_sole_reader(const au_graph *g, const au_node *node);

/* If nothing but a batch norm reads `node`, this gives that norm's factors and shifts: [2, channels]. Otherwise it
 * gives NULL. */
const float *au_onnx_following_norm(au_graph *g, const au_node *node);

/* Writes what the tape holds between `inputs` and `output`, trusting the ports' free axes. `ports` has the inputs' and
 * then the output's. `metadata` is keys and values in turn. */
au_status au_onnx_write(const char *path, au_tape *tape, au_tensor *const *inputs, const au_tensor *output,
                        const au_port *ports, int input_count, const au_list *metadata);

#ifdef __cplusplus
}
#endif

#endif
