/* Calling a model's callbacks, so that a failure in one always comes with its own message. */
#ifndef AU_MODELS_INTERNAL_CALLBACK_H
#define AU_MODELS_INTERNAL_CALLBACK_H

#include "models/model.h"

typedef struct au_callback {
    const au_model_type *type;
    const au_model *model; /* NULL in `configure` */
    const char *name;
    unsigned long error_mark;
    const struct au_callback *outer; /* the one that called this one */
} au_callback;

void au_callback_begin(au_callback *callback);

/* As au_model_checked. A failure with no message of its own gets one, and leaves the tape clear for the next call. */
au_status au_callback_end(const au_callback *callback, au_status status);

/* Runs `call`, which gives a status, as the callback of that name. */
#define AU_AS_CALLBACK(type, model, name, call)      \
    __extension__({                                  \
        au_callback callback_ = {type, model, name}; \
        au_callback_begin(&callback_);               \
        au_callback_end(&callback_, call);           \
    })

/* AU_CALL_MODEL(model, validate, &metrics) */
#define AU_CALL_MODEL(model, callback, ...) \
    AU_AS_CALLBACK((model)->type, model, #callback, (model)->type->callback(model, ##__VA_ARGS__))

/* Gives the type's ports, checked, and the number of inputs among them. ports: [AU_MAX_PORTS] */
au_status au_model_ports(const au_model *model, int size, au_port *ports, int *input_count);

/* As au_model_random_inputs, with a seed, and from -bound to bound. */
au_status au_seeded_inputs(au_tape *tape, const au_port *ports, int count, uint64_t seed, double bound,
                           au_tensor **inputs);

/* Of a model that takes its data from the stock upsampler, the rate of its features in Hz; 0 for any other. */
double au_stock_feature_rate(const au_model *model);

/* Runs `predict`. It gets AU_MAX_PORTS inputs, of which those after the first `count` are NULL. */
au_status au_model_predict(au_model *model, au_tensor *const *inputs, int count, au_tensor **prediction);

/* For the handler of a signal: says which callback this thread was running when it read through a null pointer, and
 * what may have caused that. False if it was running none. */
bool au_describe_crash(char *text, size_t size);

#endif
