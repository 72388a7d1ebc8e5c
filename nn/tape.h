/* Tensors and the autograd tape. Ops run at once, and record their backward step.
 *
 * An op returns NULL on failure, and the failure sticks to the tape. Until the tape is cleared, every later op, read,
 * backward pass and export fails with the same message. So a model checks only its last result. Tensors that ops make
 * belong to the tape, and last until it is cleared. */
#ifndef AU_NN_TAPE_H
#define AU_NN_TAPE_H

#include "base/random.h"
#include "nn/engine.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { AU_MAX_AXES = 6, AU_MAX_INPUTS = 4 };

typedef struct {
    int rank, size[AU_MAX_AXES];
} au_shape;

#define AU_SHAPE(...) ((au_shape){(int)(sizeof((int[]){__VA_ARGS__}) / sizeof(int)), {__VA_ARGS__}})

/* float32, row-major, channels last. */
typedef struct au_tensor {
    au_shape shape;
    long count;
    float *data, *grad; /* on the device; grad is NULL until something has been added to it */
    bool requires_grad;
    int waiting;            /* recorded ops that read it, or a view of it, and whose backward steps are still to come */
    struct au_tensor *base; /* of a view, the tensor whose memory it shares */

    /* Of a parameter or buffer: */
    const char *name;
    bool is_buffer;       /* saved with the weights, but not learned */
    bool on_tape;         /* true only for an op's result, which is the `out` of an au_node */
    bool takes_muon;      /* Muon steps it, and not Adam */
    bool takes_sgd;       /* SGD does */
    unsigned version;     /* counts the changes to its values */
    float *mean, *square; /* Adam's moments; `mean` is also the momentum of Muon and SGD */
} au_tensor;

typedef struct au_tape au_tape;
typedef struct au_node au_node;
typedef struct au_graph au_graph;

/* Where a model's source called an op. All is zero if that is not known. */
typedef struct {
    const char *op, *file;
    int line;
} au_call_site;

struct au_node {
    au_tensor out, *in[AU_MAX_INPUTS];
    au_status (*backward)(au_tape *, au_node *);      /* NULL if nothing was recorded */
    const char *(*onnx)(au_graph *, const au_node *); /* its ONNX form; NULL for an op that serves training only */
    void *saved;                                      /* pool memory that the backward step reads */
    bool kept;                                        /* its backward step does not free its data */
    bool absorbs_norm;                                /* its ONNX form folds in a batch norm that follows */
    union {
        au_conv conv;
        au_norm norm;
        AU_RENAMED(au_batched_mlp batched_mlp, au_batched_mlp field);
        au_hyper hyper;
        au_stft_shape stft;
        au_unary unary;
        const au_index *index;
        int free_axis; /* of a view: the one whose size was left open */
        au_matmul_shape matmul;
        au_gather_shape gather;
        int axes[AU_MAX_AXES]; /* of a permutation */
        struct {
            au_broadcast shape;
            au_binary_op op;
            float scale;
            int axis; /* of a sum; -1 for all */
            bool is_mean;
        } broadcast;
        struct {
            long rows, width, stride, first;
            int axis;
        } part;
        struct {
            uint64_t key;
            float rate;
        } dropout;
        struct {
            bool is_gru, reverse;
        } recurrent;
        struct {
            const au_index *index;
            int size[2], stride[2], padding[2];
            bool is_max;
        } pooling;
    } with;
    bool ignores_values; /* its backward step does not read its inputs, so they may change before it runs */
    bool is_expansion;   /* it only stretches its input, which ONNX leaves to broadcasting */

    /* The tape's own: */
    int index;
    au_tensor *grad_base; /* of a view, the tensor whose gradient it shares; NULL if it was detached */
    au_node *next_view;   /* links the views of one tensor, starting from that tensor's node */
    unsigned input_versions[AU_MAX_INPUTS];
    bool differentiates[AU_MAX_INPUTS]; /* the input required a gradient when this was recorded */
    bool spent;                         /* a backward pass has run its step, and freed what that needs */
    bool reached;                       /* the loss of the present backward pass depends on it */
    bool shared;                        /* something else that is recorded does too */

    bool ignores_result; /* its backward step does not read out.data, so au_free_unsaved may free that */
    bool read_later;     /* au_free_unsaved has found another backward step that reads out.data */

    bool always_traced; /* an export keeps it as an operator, even if it depends on no input of the graph */
    au_call_site site;
    long call;   /* the nodes that one call of an op makes have one number */
    int holders; /* references to its result from a language that counts them */
};

struct au_tape {
    au_engine *engine;
    au_device *device;
    au_list nodes; /* reused from step to step; the first `count` are live */
    int count;
    bool recording;
    bool training; /* batch statistics and dropout */
    au_rng rng;    /* for dropout */

    /* If `whole` is set, this rank has `count` items from `first` of a batch that the ranks share. */
    struct {
        int first, count, whole;
    } share;

    /* If set, called during the backward pass for each parameter whose gradient has just become complete. */
    au_status (*on_gradient)(void *context, au_tensor *parameter);
    void *context;

    bool retain_graph;      /* a backward pass frees nothing, so that any later loss can go through the same ops */
    const au_node *current; /* whose backward step is running */

    /* If set, an op that alone reads a parameter may apply Adam itself, and store no gradient. The function says
     * whether that is allowed for the parameter, and gives the step. It is passed `context` too. */
    bool (*adam_step_for)(void *context, const au_tensor *parameter, au_adam_step *step);

    /* The tape's own: */
    char failure[1024]; /* the first since it was cleared; empty if there is none */
    au_call_site failure_site;
    unsigned long error_mark; /* taken at the last op, so that an older message is not mistaken for a cause */
    long calls;
    struct au_tape_observer *observer;
    int observed; /* nodes that the observer has seen */
};

/* The tape lives as long as its engine. */
au_status au_tape_open(au_engine *engine, au_tape **tape);

/* Frees every tensor that the tape owns, and forgets its failure. */
void au_tape_clear(au_tape *tape);

/* Fails, with the message of the tape's first failure, if it has had one. */
au_status au_tape_status(au_tape *tape);

/* Adds `weight` times the gradient of a one-element `loss` to the parameters and inputs behind it.
 *
 * Each activation is freed once its backward step has run, and reading it is then an error. It stays if it has one
 * element, or au_retain asked for it. The ops that another recorded loss depends on stay too, so build every loss of a
 * shared trunk before the first pass, or set tape->retain_graph.
 *
 * Fails, having changed nothing, if the loss depends on ops that an earlier pass freed, or on a weight that has changed
 * since the forward pass. */
au_status au_backward(au_tape *tape, au_tensor *loss, float weight);

/* While this is on, the first op that makes a NaN or an infinity, forward or backward, fails and says so. It looks at
 * every value, so it is slow. */
void au_detect_anomaly(au_tape *tape, bool on);

/* Keeps x's values readable through backward passes, until the tape is cleared. Returns x. */
au_tensor *au_retain(au_tensor *x);

/* Uploads a constant from the host. */
au_tensor *au_input(au_tape *tape, au_shape shape, const float *values);

/* Downloads all of a tensor. */
au_status au_read(au_tape *tape, const au_tensor *tensor, float *values);

/* Shows a tensor's shape, its range and its first and last values, as a note with a label. The commands print notes on
 * standard error. It takes NULL too, and returns x, so that it can wrap any call. */
au_tensor *au_print(au_tape *tape, const char *label, au_tensor *x);

/* The same values in the same memory, with no gradient flowing back. */
au_tensor *au_detach(au_tape *tape, au_tensor *x);

/* With recording off: frees the memory of all tensors made since tape->count was `mark`, except `keep`. */
au_tensor *au_free_intermediates(au_tape *tape, int mark, au_tensor *keep);

/* Frees the values of every tensor on the tape that no backward step will read, except `keep`, those of one element,
 * and those that au_retain asked for. It lowers a step's peak memory. Returns `keep`. */
au_tensor *au_free_unsaved(au_tape *tape, au_tensor *keep);

long au_shape_count(au_shape shape);
bool au_same_shape(au_shape a, au_shape b);

/* The size of an axis; -1 is the last. An axis that the tensor lacks gives 0. A NULL tensor gives 1, and fails this
 * thread's next op. */
int au_size(const au_tensor *tensor, int axis);

/* For writing ops. */

/* A node with memory for its result. It is recorded if an input wants a gradient. Inputs may be NULL. */
au_node *au_node_new(au_tape *tape, au_shape shape, au_status (*backward)(au_tape *, au_node *),
                     au_tensor *const in[AU_MAX_INPUTS]);
#define AU_INPUTS(...) ((au_tensor *const[AU_MAX_INPUTS]){__VA_ARGS__})

/* Sees x as [outer, the axis, inner], and makes a negative axis positive. False if x is NULL or lacks the axis. */
bool au_around_axis(const au_tensor *x, int *axis, au_broadcast *view);

/* Another shape for x's memory and gradient. */
au_tensor *au_view(au_tape *tape, au_tensor *x, au_shape shape);

/* The node that made a tensor; not for parameters. */
static inline au_node *au_node_of(au_tensor *tensor) { return (au_node *)tensor; }

/* Where to write a tensor's gradient; `data` is NULL if none is wanted. With `add`, it already holds a part. */
typedef struct {
    float *data;
    bool add;
} au_gradient;

au_status au_gradient_of(au_tape *tape, au_tensor *tensor, au_gradient *gradient);

/* Gives the gradient's memory to a kernel that can only add. It is zeroed when it is first asked for. */
au_status au_gradient_sum_of(au_tape *tape, au_tensor *tensor, float **gradient);

/* Adds the node's own gradient to that of a tensor of the same size. If the tensor has no gradient yet, it takes over
 * the memory, so this must be the last thing that a backward step does. */
au_status au_pass_gradient(au_tape *tape, au_node *node, au_tensor *tensor);

/* Fails for a shape that an op cannot take, and returns NULL. `other` may be NULL. The message names the parameter that
 * lies nearest behind the two tensors. */
au_tensor *au_shape_error(const char *op, const char *expected, const au_tensor *x, const au_tensor *other);

/* Makes the present message the tape's failure, unless it has one. Returns NULL. */
au_tensor *au_tape_fail(au_tape *tape);

/* Each op's name is also a macro, which puts these around the call. That is how a message knows the caller's file and
 * line. Define AU_NO_CALL_SITES before the first include to do without. */
typedef struct {
    au_tape *tape;
    int first_node;
} au_op_call;

au_op_call au_op_begin(au_tape *tape);
au_tensor *au_op_end(const au_op_call *call, au_tensor *result, const char *op, const char *file, int line);
au_node *au_node_made_at(au_node *node, const char *function, const char *file, int line);

#ifdef __cplusplus
}
#endif

/* `number` gives nested calls variables of their own. */
#define AU_CALL_OP(...) AU_CALL_OP_WITH(__COUNTER__, __VA_ARGS__)
#define AU_CALL_OP_WITH(number, ...) AU_CALL_OP_NUMBERED(number, __VA_ARGS__)
#define AU_CALL_OP_NUMBERED(number, op, on, ...)                                                         \
    __extension__({                                                                                      \
        const au_op_call au_call_##number = au_op_begin(on);                                             \
        au_op_end(&au_call_##number, (op)(au_call_##number.tape, __VA_ARGS__), #op, __FILE__, __LINE__); \
    })

#ifndef AU_NO_CALL_SITES
#define au_input(...) AU_CALL_OP(au_input, __VA_ARGS__)
#define au_detach(...) AU_CALL_OP(au_detach, __VA_ARGS__)
#define au_node_new(...) au_node_made_at((au_node_new)(__VA_ARGS__), __func__, __FILE__, __LINE__)
#endif

#endif
