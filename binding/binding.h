/* What only the Python package calls. The library exports these functions but installs no header for them, since the
 * package and the library are always of one version. python/auricle/nn/_native.py declares the same. */
#ifndef AU_BINDING_BINDING_H
#define AU_BINDING_BINDING_H

#include "include/auricle.h"
#include "models/model.h"

/* tensors.c. Every tensor that these make is a node of the tape, and lasts while it has holders. */

/* The tape of a new engine, which lasts as long as the process; NULL on failure. */
au_tape *au_py_open_tape(const char *device);

void au_py_set_mode(au_tape *tape, bool recording, bool training);
void au_py_seed(au_tape *tape, uint64_t seed);

/* After an op has failed: gives its message, and makes the tape fit for the next. */
const char *au_py_take_failure(au_tape *tape);

/* Adds `change` to the holders of each tensor. */
void au_py_hold(au_tensor *const *tensors, int count, int change);

/* Frees what is no longer held. Unless `now` is set, it waits until that is worth the walk along the tape. */
void au_py_collect(au_tape *tape, bool now);

/* While a tape is observed, these two go round each op, as the macros of tape.h do in C. */
int au_py_begin_op(au_tape *tape);
au_tensor *au_py_end_op(au_tape *tape, int first_node, au_tensor *result, const char *op, const char *file, int line);

/* A tensor with values of its own: the initialiser's, or a copy of x's. */
au_tensor *au_py_initialise(au_tape *tape, au_shape shape, const au_initialiser *initial, uint64_t seed);
au_tensor *au_py_copy_of(au_tape *tape, au_tensor *x);

/* Overwrites x's values, unrecorded. Both have one size. */
au_tensor *au_py_assign(au_tape *tape, au_tensor *x, au_tensor *source);

/* As au_read, but no export hears of it. */
au_status au_py_peek(au_tape *tape, const au_tensor *x, float *values);

bool au_py_requires_grad(const au_tensor *x);
void au_py_set_requires_grad(au_tensor *x, bool requires_grad);
bool au_py_has_gradient(const au_tensor *x);

/* A copy of x's gradient, which it must have. */
au_tensor *au_py_gradient(au_tape *tape, au_tensor *x);

/* `gradient` has x's size, or is NULL for none. */
au_tensor *au_py_set_gradient(au_tape *tape, au_tensor *x, au_tensor *gradient);

au_tensor *au_py_backward(au_tape *tape, au_tensor *loss, bool retain_graph);

typedef enum { AU_PY_ADAM, AU_PY_SGD, AU_PY_MUON } au_py_method;

/* One step, after `steps` earlier ones. tensors: [count, 3], a parameter with a gradient and then its two moments. As
 * in PyTorch, the gradients stay. */
au_status au_py_step(au_tape *tape, au_py_method method, const au_adam_options *options, long steps,
                     au_tensor *const *tensors, int count);

/* upsampler.c */

typedef struct {
    au_tape *tape;
    bool recording, training, observed, is_gpu;
} au_py_mode;

/* The package's side of every model that is written in Python. A failure sets the message. */
typedef struct {
    au_status (*build)(au_model *model, const char *name);
    au_status (*prepare)(au_model *model, const au_py_mode *mode, bool fresh);
    /* With a target as inputs[3] it gives the loss, and otherwise the prediction. */
    au_tensor *(*forward)(au_model *model, const au_py_mode *mode, au_tensor *const *inputs);
    void (*close)(au_model *model);
} au_py_callbacks;

/* Adds a model, or replaces the Python model of that name. The arguments must last as long as the process. */
au_status au_py_register(const char *name, const au_key *keys, const char *const *losses,
                         const au_py_callbacks *callbacks);

/* For `build`: */
const char *au_py_setting(const au_model *model, const char *key, double *number);
void au_py_configure(au_model *model, double rate, int bins, int known, int wanted, const char *layout_key,
                     bool interpolate_residuals, bool reads_itd, bool predicts_itd);
au_tensor *au_py_declare(au_model *model, const char *name, au_shape shape, const au_initialiser *initial,
                         bool is_buffer);

/* For `prepare`: */
typedef struct {
    const char *path;
    int count;
    const float *directions, *magnitude_db; /* as in au_magnitudes */
    const float *itd_ms;                    /* [count]; NULL unless the model works with ITDs */
    float level_db;                         /* that the network's inputs have had taken off */
} au_py_listener;

/* False if there is no training listener of that index. */
bool au_py_training_listener(const au_model *model, int index, au_py_listener *listener);

/* Of a loaded model: */
au_model *au_py_model_of(const au_trained *trained);
au_tape *au_py_tape_of(const au_model *model);

/* process.c */

/* OpenMP's threads do not survive a fork, and the child would wait for them. This ends the calling thread's. */
void au_py_before_fork(void);

#endif
