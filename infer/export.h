/* A trained model, for other programs. */
#ifndef AU_INFER_EXPORT_H
#define AU_INFER_EXPORT_H

#include "models/model.h"

/* The name's ending, .onnx or .safetensors, picks the format. */
au_status au_export(au_model *model, const char *path);

/* Writes random inputs of the ONNX graph, and what Auricle makes of them, as .safetensors: a check for any runtime.
 * Their free axes have other sizes than those that the graph was traced with. */
au_status au_export_example(au_model *model, const char *path);

#endif
