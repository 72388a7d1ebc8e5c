/* The SRGAN on the cubed sphere (Hogg et al. 2024). Log-magnitudes are in dB, as [cells, 2 ears, bins]. */
#ifndef AU_MODELS_SRGAN_SRGAN_H
#define AU_MODELS_SRGAN_SRGAN_H

#include "data/cube_features.h"
#include "models/prefetch.h"
#include "sphere/cubed_sphere.h"

extern const au_model_type au_srgan_type;

enum { AU_SRGAN_MAX_BLOCKS = 64, AU_SRGAN_MAX_DOUBLINGS = 4, AU_DISCRIMINATOR_LAYERS = 8 };

typedef struct {
    au_layer head, trunk, tail, doublings[AU_SRGAN_MAX_DOUBLINGS];
    au_tensor *head_slope, *doubling_slopes[AU_SRGAN_MAX_DOUBLINGS];
    au_norm_layer trunk_norm;
    struct {
        au_layer first, second;
        au_norm_layer first_norm, second_norm;
        au_tensor *slope;
    } blocks[AU_SRGAN_MAX_BLOCKS];
    int block_count, doubling_count;
    float dropout;
} au_generator;

typedef struct {
    au_layer convs[AU_DISCRIMINATOR_LAYERS], hidden, logit;
    au_norm_layer norms[AU_DISCRIMINATOR_LAYERS];
} au_discriminator;

typedef struct {
    int heads; /* 0 for none */
    au_layer first, second, last, direction;
    au_tensor *bin_embedding; /* [bins, width] */
    au_tensor *gate;          /* [heads, 2 (same ear, other ear), harmonics] */
    float *weights;           /* [cells, 2 ears, 2 source ears, heads, inputs] */
    float *cell_harmonics;    /* [cells, 2 ears, 2 source ears, 2 (same ear, other ear), harmonics]; one half is 0 */
    float *input_harmonics;   /* [2 ears, inputs, harmonics] */
} au_mixer;

/* What is learned from the training set without gradients. The buffer "generator/statistics" holds it. */
typedef struct {
    float level; /* dB: the mean of the input cells, to which every input is brought */
    float lsd_mean, lsd_deviation, ild_mean, ild_deviation; /* between listeners */
} au_srgan_statistics;

typedef struct {
    au_generator generator;
    au_mixer mixer;
    au_discriminator discriminator;
    au_features features;
    int edge, inputs, channels; /* of the input grid; channels = 2 bins */
    bool in_decibels, residual, keeps_equalisation, adversarial;

    au_tensor *statistics_buffer, *prior_buffer;
    au_srgan_statistics statistics;
    float *prior;      /* [2, cells, channels]: mean and deviation over listeners; only with `residual` */
    float *gp_weights; /* [cells, inputs]: each input cell's weight in the interpolation */

    /* One batch on the host. */
    int capacity;
    float *given, *wanted; /* [capacity, inputs or cells, channels] */
    au_prefetch prefetch;
} au_srgan;

static inline long au_srgan_cube_size(const au_srgan *s) { return (long)AU_CUBE_CELLS * s->channels; }

/* network.c */
extern const int au_discriminator_strides[AU_DISCRIMINATOR_LAYERS];
void au_srgan_declare(au_model *model, au_srgan *s);

/* [batch, 5, edge, edge, channels] -> [batch, 5, 16, 16, channels], before the last activation. */
au_tensor *au_generate(au_tape *tape, const au_generator *g, au_tensor *x);

/* [batch, 5, 16, 16, channels] -> logits [batch, 1]. Those of `second`, if it is given, follow; batch norm keeps the
 * two apart. */
au_tensor *au_discriminate(au_tape *tape, const au_discriminator *d, au_tensor *first, au_tensor *second);

/* mixer.c */
void au_srgan_mixer_declare(au_params *params, au_srgan *s, int width);
au_status au_srgan_mixer_ready(au_model *model, au_srgan *s);

/* [batch, inputs, channels] -> [batch, cells, channels] */
au_tensor *au_srgan_mix(au_tape *tape, const au_srgan *s, au_tensor *residuals);

/* predict.c: what training and inference share. */

/* Reads the buffers back to the host, and makes room for batches of `capacity`. */
au_status au_srgan_ready(au_model *model, int capacity);

/* Copies the input cells out of a full cube. */
void au_srgan_pick_inputs(const au_srgan *s, const float *cube, float *inputs);

/* The mean level of the input cells from 200 Hz to 7 kHz, which any common sample rate holds. */
float au_srgan_level(const au_srgan *s, const float *inputs);

/* Runs the generator on log-magnitudes at the training set's level: [batch, inputs, channels].
 * The result is magnitudes, or decibels with `in_decibels`. */
au_tensor *au_srgan_forward(au_model *model, au_tensor *given);
au_tensor *au_srgan_to_db(au_model *model, au_tensor *generated);

/* The whole way at any level: [batch, inputs, 2, bins] -> [batch, cells, 2, bins] */
au_tensor *au_srgan_graph(au_model *model, au_tensor *const *inputs);

/* The same on the host, for `count` listeners from `given` to `wanted`. Predicting is generating, and then putting the
 * given values back at the input cells. */
au_status au_srgan_predict(au_model *model, int count);
au_status au_srgan_generate(au_model *model, int count);
void au_srgan_restore_input_cells(const au_srgan *s, int count);

/* upsample.c */
au_status au_srgan_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                            au_hrtf *dense);

/* dataset.c */
au_status au_srgan_load_data(au_model *model, const au_sources *sources);

/* statistics.c */

/* Comparing every pair would take quadratic time; beyond this many listeners, an even sample stands for them. */
enum { AU_SRGAN_MAX_PARTNERS = 48 };

/* Sums over a listener's partners, in dB and dB². */
typedef struct {
    double pairs, lsd, lsd_squared, ild, ild_squared;
} au_listener_distances;

/* One entry for each training listener, or NULL if memory ran out. */
au_listener_distances *au_srgan_compare_listeners(au_arena *arena, const au_model *model, bool with_ild);

/* Fills the buffers of statistics and of the prior. */
au_status au_srgan_calibrate(au_model *model);

/* baselines.c */
au_status au_srgan_baselines(au_model *model, au_metrics *metrics);

/* step.c */
au_status au_srgan_train_step(au_model *model, au_batch *batch);

#endif
