/* The table of model types, and the config keys that they all have. */
#ifndef AU_MODELS_REGISTRY_H
#define AU_MODELS_REGISTRY_H

#include "models/model.h"

extern const au_key au_common_keys[]; /* all but model.name */

/* In any letter case; NULL if there is none. */
const au_model_type *au_find_model_type(const char *name);

/* "srgan|restorer|...", with any that were registered. */
const char *au_model_type_names(void);

#endif
