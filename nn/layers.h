/* Named parameters, and the layers made of them. A network is declared first, which takes no device memory, so
 * that its size can be checked before anything is allocated. */
#ifndef AU_NN_LAYERS_H
#define AU_NN_LAYERS_H

#include "nn/ops.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    enum { AU_CONSTANT, AU_NORMAL, AU_UNIFORM, AU_GIVEN } kind;
    float size;          /* the value, the deviation or the bound */
    const float *values; /* AU_GIVEN: host memory that lasts until au_params_create */
} au_initialiser;

/* The tensors of a model, in the order of their declaration. A failed declaration gives NULL and sets `failed`. */
typedef struct {
    au_engine *engine;
    au_list tensors, initials;
    bool failed;
} au_params;

/* Names are paths, such as "generator/head/weight". */
au_tensor *au_parameter(au_params *params, au_shape shape, au_initialiser initial, const char *format, ...)
    AU_PRINTF(4);
au_tensor *au_buffer(au_params *params, au_shape shape, au_initialiser initial, const char *format, ...) AU_PRINTF(4);

/* Allocates the tensors whose names begin with `prefix`. With `seed`, also gives them their initial values. */
au_status au_params_create(au_params *params, const char *prefix, const uint64_t *seed);

/* The number of learned values under `prefix`. */
double au_params_count(const au_params *params, const char *prefix);

bool au_has_prefix(const au_tensor *tensor, const char *prefix);

/* Copies host values into a parameter or buffer. */
void au_write(au_engine *engine, au_tensor *tensor, const float *values);

typedef struct {
    au_tensor *weight, *bias;
} au_layer;

typedef enum {
    AU_KAIMING, /* normal with variance 2 / fan-in; zero bias */
    AU_FAN_IN,  /* uniform within 1 / sqrt(fan-in), the bias too: PyTorch's default */
    AU_ZEROS
} au_init_scheme;

/* `shape` is the weight's, with the outputs first; `biases` is their number, or 0 for none. */
au_layer au_layer_new(au_params *params, au_shape shape, int biases, au_init_scheme scheme, const char *format, ...)
    AU_PRINTF(5);
au_layer au_cube_layer_new(au_params *params, int in, int out, bool bias, au_init_scheme scheme, const char *format,
                           ...) AU_PRINTF(6);

/* Declares a linear layer of `out` units with a bias, as torch.nn.Linear does. */
au_layer au_linear_new(au_params *params, int in, int out, const char *format, ...) AU_PRINTF(4);

/* Applies it. x: [..., in] -> [..., out] */
au_tensor *au_linear_layer(au_tape *tape, au_layer layer, au_tensor *x);

/* The scale (as `weight`) and the shift (as `bias`) of a layer norm or a group norm. */
au_layer au_layer_norm_new(au_params *params, int channels, const char *format, ...) AU_PRINTF(3);

/* The same for a batch norm, with its running statistics. */
au_norm_layer au_norm_layer_new(au_params *params, int channels, const char *format, ...) AU_PRINTF(3);

/* One direction of one layer of torch.nn.LSTM or torch.nn.GRU, with their initial values. */
au_recurrent_layer au_lstm_new(au_params *params, int in, int units, const char *format, ...) AU_PRINTF(4);
au_recurrent_layer au_gru_new(au_params *params, int in, int units, const char *format, ...) AU_PRINTF(4);

#ifdef __cplusplus
}
#endif

#ifndef AU_NO_CALL_SITES
#define au_linear_layer(...) AU_CALL_OP(au_linear_layer, __VA_ARGS__)
#endif

#endif
