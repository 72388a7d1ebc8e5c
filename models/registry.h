/* The table of model types, and the config keys that they all have. */
#ifndef AU_MODELS_REGISTRY_H
#define AU_MODELS_REGISTRY_H

#include "models/model.h"

/* The earlier release whose plug-ins still load. Its type and its au_model end before these fields. */
#define AU_COMPATIBLE_VERSION "0.3.0"
#define AU_COMPATIBLE_TYPE_SIZE offsetof(au_model_type, upsample_with_error)
#define AU_COMPATIBLE_MODEL_SIZE offsetof(au_model, optimisers)

extern const au_key au_common_keys[]; /* all but model.name */

/* Those that came after version 0.3.0. A plug-in may have had keys of these names before, and they stay its own. */
extern const au_key au_later_keys[];

/* The value of one of those, which is its default if the type has a key of that name. */
const char *au_later_setting(const au_config *config, const au_model_type *type, const char *name);

/* Whether the type's code has that version's layout of au_model. */
bool au_was_compiled_for_0_3(const au_model_type *type);

/* Fails, with the nearest name, unless a parameter's name begins with the prefix. */
au_status au_check_prefix(const au_params *params, const char *prefix);

/* In any letter case; NULL if there is none. */
const au_model_type *au_find_model_type(const char *name);

/* "srgan|restorer|...", with any that were registered. */
const char *au_model_type_names(void);

#endif
