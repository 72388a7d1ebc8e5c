/* The table of model types, and the config keys that they all have. */
#ifndef AU_MODELS_REGISTRY_H
#define AU_MODELS_REGISTRY_H

#include "models/model.h"

extern const au_key au_common_keys[]; /* all but model.name */

/* Those that came after version 0.3.0. A plug-in may have had keys of these names before, and they stay its own. */
extern const au_key au_later_keys[];

/* The value of one of those, which is its default if the type has a key of that name. */
const char *au_later_setting(const au_config *config, const au_model_type *type, const char *name);

/* As au_register_sized_model_type. It replaces a type of the same name and the same origin, such as a plug-in's path.
 * `origin` must last as long as the process. */
au_status au_register_from(const au_model_type *type, size_t size, const char *origin);

/* In any letter case; NULL if there is none. */
const au_model_type *au_find_model_type(const char *name);

/* "srgan|restorer|...", with any that were registered. */
const char *au_model_type_names(void);

#endif
