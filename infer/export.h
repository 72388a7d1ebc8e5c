/* A trained model, for other programs. */
#ifndef AU_INFER_EXPORT_H
#define AU_INFER_EXPORT_H

#include "models/model.h"

/* The name's ending, .onnx or .safetensors, picks the format. Unless `example` is NULL, that file gets random inputs of
 * the ONNX graph and what Auricle makes of them, as .safetensors: a check for any runtime. */
au_status au_export(au_model *model, const char *path, const char *example);

#endif
