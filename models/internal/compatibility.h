/* What lets the plug-ins of an earlier release load without being built again. */
#ifndef AU_MODELS_INTERNAL_COMPATIBILITY_H
#define AU_MODELS_INTERNAL_COMPATIBILITY_H

#include "models/model.h"

/* The earlier release whose plug-ins still load. Its type and its au_model end before these fields. */
#define AU_COMPATIBLE_VERSION "0.3.0"
#define AU_COMPATIBLE_TYPE_SIZE offsetof(au_model_type, upsample_with_error)
#define AU_COMPATIBLE_MODEL_SIZE offsetof(au_model, optimisers)

/* Whether the type's code has that version's layout of au_model. */
bool au_was_compiled_for_0_3(const au_model_type *type);

#endif
