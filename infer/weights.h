/* The part of a checkpoint that every reader needs: the config and the named tensors. */
#ifndef AU_INFER_WEIGHTS_H
#define AU_INFER_WEIGHTS_H

#include "base/store.h"
#include "models/model.h"

#define AU_CHECKPOINT_FORMAT "Auricle checkpoint"
enum { AU_CHECKPOINT_VERSION = 1 };
#define AU_AVERAGES_GROUP "ema" /* in last.h5, beside "weights", if optimiser.ema_decay is set */
#define AU_FEATURE_RATE                                                                          \
    "sample_rate" /* as text; of the stock upsampler's features, which need not be in the config \
                   */

/* `path` is a checkpoint, or a run folder, which means its best one. The config comes back unresolved. */
au_status au_checkpoint_open(au_arena *arena, const char *path, au_store **store, au_config *config);

/* Moves `group`/NAME between a store and device memory of the tensor's size. */
au_status au_tensor_load(au_store *store, const char *group, au_model *model, const au_tensor *tensor, float *memory);
au_status au_tensor_save(au_store *store, const char *group, au_model *model, const au_tensor *tensor,
                         const float *memory);

/* Fails unless the checkpoint is of the network that the model's code declares now. */
au_status au_checkpoint_matches(au_store *store, const char *path, const au_model *model);

/* Declares the model of a run, a checkpoint or a .safetensors file, and loads none of it. */
au_status au_model_peek(au_arena *arena, const char *path, au_model **model, bool *resumable);

/* Loads only what prediction needs, from any of those. */
au_status au_model_load(au_arena *arena, const char *path, const char *device, au_model **model);

/* Gives each of the model's tensors the values of the one with its name and shape in any of those, if there is one, and
 * lists it in model->inherited. Fails if no layer's weights fit. */
au_status au_model_warm_start(au_model *model, const char *path);

/* Keeps the job's outputs off a model's file, or off both checkpoints of a run. */
au_status au_record_model_input(const char *path);

#endif
