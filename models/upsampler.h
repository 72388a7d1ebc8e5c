/* Ready-made callbacks for a network that reads log-magnitudes at any known directions, and predicts them at any
 * others. Such a model needs only `build`, `predict` and `loss` of its own. Its tensors are
 *
 *     inputs[0]  known directions, unit vectors   [batch, known, 3]
 *     inputs[1]  their log-magnitudes, dB         [batch, known, 2 bins]     the left ear's bins, then the right's
 *     inputs[2]  wanted directions                [batch, wanted, 3]
 *     result     their log-magnitudes             [batch, wanted, 2 bins]    in training, inputs[3] is the measured
 *
 * Each listener is brought to a mean of 0 dB first, and back afterwards. Phase is minimum, with a spherical head's ITD.
 *
 * With `reads_itd`, inputs[1] has one more channel after the bins: the ITD, as the milliseconds by which the left ear
 * is later. With `predicts_itd`, the result and inputs[3] have that channel, and `upsample` uses the predicted ITD. */
#ifndef AU_MODELS_UPSAMPLER_H
#define AU_MODELS_UPSAMPLER_H

#include "data/magnitudes.h"
#include "models/model.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The model's state must begin with this. */
typedef struct {
    au_features features;
    int known, wanted;          /* random directions of a training listener, in each example */
    bool interpolate_residuals; /* add what the network misses at the known directions, interpolated */
    bool reads_itd, predicts_itd;
} au_upsampler;

/* Each listener is one example. The config needs AU_AUGMENTATION_KEYS. */
au_status au_upsampler_load_data(au_model *model, const au_sources *sources);
au_status au_upsampler_train_step(au_model *model, au_batch *batch);

/* For `predict` and `loss`: [batch], each example's index in model->data.train, for an embedding or to leave a listener
 * out of its own retrieval. It is -1 outside training, where the listener is none of those. */
au_tensor *au_upsampler_listeners(au_model *model, au_tensor *const *inputs);

/* The LSD from the model's `layout`; beside it, barycentric interpolation's, kriging's and the mean listener's. */
au_status au_upsampler_validate(au_model *model, au_metrics *metrics);
au_status au_upsampler_baselines(au_model *model, au_metrics *metrics);

au_status au_upsampler_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                                au_hrtf *dense);
int au_upsampler_ports(const au_model *model, int size, au_port *ports);
au_status au_upsampler_describe(au_model *model, cJSON *json);

/* All of those, for the initialiser of an au_model_type. */
#define AU_UPSAMPLER_CALLBACKS                                                                                     \
    .score_name = "val_lsd_db", .score_label = "Validation LSD, dB", .load_data = au_upsampler_load_data,          \
    .train_step = au_upsampler_train_step, .validate = au_upsampler_validate, .baselines = au_upsampler_baselines, \
    .upsample = au_upsampler_upsample, .ports = au_upsampler_ports, .describe = au_upsampler_describe

#ifdef __cplusplus
}
#endif

#endif
