/* Models from outside the tree. A plug-in is a shared library that fills an au_model_type, and ends with
 *
 *     AU_PLUGIN(&my_type)
 *
 * `--plugin FILE.so` then gives it the training loop, resuming, sweeps, MPI, reports, export and upsampling.
 * examples/new_model is a whole one. */
#ifndef AU_MODELS_PLUGIN_H
#define AU_MODELS_PLUGIN_H

#include "auricle_version.h"
#include "models/model.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The first three fields keep their places in every version, so that any plug-in can be told that it does not fit. */
typedef struct {
    const char *version; /* the AU_VERSION that it was built against */
    size_t type_size, model_size;
    const char *(*last_error)(void);   /* tells which copy of the library it calls */
    const au_model_type *const *types; /* ends with NULL */
} au_plugin;

#ifdef __cplusplus
#define AU_PLUGIN_LINKAGE extern "C"
#else
#define AU_PLUGIN_LINKAGE
#endif

/* Takes the addresses of one or more types. */
#define AU_PLUGIN(...)                                                                           \
    static const au_model_type *const au_plugin_types[] = {__VA_ARGS__, NULL};                   \
    AU_PLUGIN_LINKAGE __attribute__((visibility("default"))) const au_plugin au_plugin_entry = { \
        AU_VERSION, sizeof(au_model_type), sizeof(au_model), au_last_error, au_plugin_types};

/* Adds a type that the program itself defines, having checked that it has all that is required. What it points to must
 * last as long as the process. Call this, and au_load_plugin, before any other thread uses the library. */
au_status au_register_model_type(const au_model_type *type);

/* That call is compiled into this one. It passes on the size of the type in these headers, since the type grows. */
au_status au_register_sized_model_type(const au_model_type *type, size_t size);
#define au_register_model_type(...) au_register_sized_model_type(__VA_ARGS__, sizeof(au_model_type))

#ifdef __cplusplus
}
#endif

#endif
