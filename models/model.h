/* A model is a table entry. The loop, checkpoints, resuming and logging are shared. */
#ifndef AU_MODELS_MODEL_H
#define AU_MODELS_MODEL_H

#include "base/config.h"
#include "base/json.h"
#include "data/collection.h"
#include "data/features.h"
#include "data/renderer.h"
#include "nn/onnx.h"
#include "nn/optimiser.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { AU_MAX_METRICS = 16, AU_MAX_PORTS = 5 };
enum { AU_MAX_OPTIMISERS = 2 }; /* the limit of version 0.3.0; there is none now */

/* Named results. `name` is the JSON field, and `label` the row of the closing table. */
typedef struct {
    struct {
        const char *name, *label;
        double value;
    } at[AU_MAX_METRICS];
    int count;
} au_metrics;

void au_add_metric(au_metrics *metrics, const char *name, const char *label, double value);

/* The examples of one forward pass. An update is made of train.accumulate such passes. */
typedef struct au_batch {
    const int *examples;
    int count;
    long update; /* updates since the run began */
    int update_in_epoch;
    float share; /* of the update's examples */
    bool last;   /* of the update's passes */
    au_rng rng;  /* the update's; an example's draws must not depend on the rank or pass that it falls to */
    int first;   /* of the update's examples */
    int spare;   /* other ranks that have these same examples */
    const struct au_batch *next; /* the pass after this one, if the epoch has one; or NULL */
} au_batch;

static inline au_rng au_example_rng(const au_batch *batch, long i) {
    return au_rng_for(batch->rng.key, "example", (uint64_t)(batch->first + i));
}

typedef struct au_model au_model;
struct au_sampler;

/* What makes a model. Fields that are not marked as required may be left out. In training, the callbacks run in the
 * order configure, build, load_data, prepare, baselines, and then train_step and validate in every epoch. */
typedef struct {
    const char *name;             /* REQUIRED: what model.name calls it */
    const au_key *keys;           /* its own config keys, ending with {0} */
    const char *const *losses;    /* REQUIRED: the names of the training losses that it logs, ending with NULL */
    const char *inference_prefix; /* of the tensors that prediction needs, which alone are exported; all, by default */
    const char *score_name;       /* REQUIRED: the JSON field of the first metric that validation gives */
    const char *score_label;      /* its title in tables */
    bool fits_one_listener; /* then it takes any kind of file, and keeps its last epoch: no score chooses among them */

    /* Puts into the config those sizes that the data decide. */
    au_status (*configure)(au_config *, const au_sources *);
    /* REQUIRED. Sets `state` and declares the tensors, from the config alone: inference has no data. */
    au_status (*build)(au_model *);
    /* REQUIRED. Sets `examples` and `data`. */
    au_status (*load_data)(au_model *, const au_sources *);
    /* Opens the optimisers; if `fresh`, also fills the buffers that come from the training data. By default it is
     * au_model_optimise_all. */
    au_status (*prepare)(au_model *, bool fresh);
    /* REQUIRED. One forward and backward pass; most upload a batch and call au_model_step. */
    au_status (*train_step)(au_model *, au_batch *);
    /* What au_model_step minimises, from the network's inputs and then its target. */
    au_tensor *(*loss)(au_model *, au_tensor *const *inputs);
    /* REQUIRED. The first metric is the score that picks the best epoch. Lower is better. */
    au_status (*validate)(au_model *, au_metrics *);
    /* The same score for other methods, to stand beside the model's. */
    au_status (*baselines)(au_model *, au_metrics *);

    /* For `auricle upsample`. The result has the input's rate and length. */
    au_status (*upsample)(au_model *, au_arena *, const au_hrtf *sparse, au_directions wanted, au_hrtf *dense);
    /* For `auricle render`. The renderer does not need the model again. */
    au_status (*open_renderer)(au_model *, au_arena *, au_renderer *);

    /* For ONNX export, both or neither. `ports` gives the network's inputs and then its output, with free axes of
     * `size` items, and returns the number of inputs. `predict` runs the network on such inputs. */
    int (*ports)(const au_model *, int size, au_port *ports);
    au_tensor *(*predict)(au_model *, au_tensor *const *inputs);
    /* Adds to an export's metadata what a program needs to know to make and read those tensors. */
    au_status (*describe)(au_model *, cJSON *features);

    /* Adds pictures to the report. Without it, a validation listener is upsampled from the model's `layout`. */
    au_status (*plot)(au_model *, au_string *page);

    /* In place of `upsample`, for a model that predicts its own error. It also fills expected_lsd: [wanted] with the
     * LSD that it expects in each direction, in dB. The command prints that, and its page maps it. */
    au_status (*upsample_with_error)(au_model *, au_arena *, const au_hrtf *sparse, au_directions wanted,
                                     au_hrtf *dense, float *expected_lsd);
    /* For `auricle suggest`. Gives the `count` directions that would add most to those in `have`, which may be none. */
    au_status (*suggest)(au_model *, au_arena *, au_directions have, int count, au_directions *suggested);
    /* For `auricle sample`, which asks only the shipped model. Leave it out. */
    au_status (*open_sampler)(au_model *, au_arena *, struct au_sampler *);
} au_model_type; /* A new field goes at the end, so that plug-ins of earlier releases still load. */

struct au_model {
    const au_model_type *type;
    au_arena *arena;
    au_config config;
    au_engine *engine;
    au_tape *tape;
    au_params params;
    void *state;                          /* the type's own */
    const char *score_name, *score_label; /* the type's, unless load_data finds reason for others */
    const char *layout;                   /* the input that the report shows */
    double items;                         /* one example's size along the ports' free axis; 0 stands for 1 */

    /* In training: */
    au_collection data;
    int examples;     /* in an epoch */
    int update_every; /* train.updates counts every this-many-th update of an epoch, as of a GAN's generator */
    au_optimiser optimisers_of_0_3[AU_MAX_OPTIMISERS]; /* where a plug-in that was compiled for 0.3.0 finds them */
    int optimiser_count;
    au_list inherited; /* the tensors that train.init_from gave their values */
    float *loss_sums;  /* on the device: [AU_MAX_METRICS] */
    double loss_weights[AU_MAX_METRICS];
    bool examples_are_independent; /* `build` sets it if the size of a pass cannot change the gradient */
    int merged_passes;             /* of train.batch_size examples each, that then run as one; 0 stands for 1 */
    au_optimiser *optimisers;      /* [optimiser_count], in the order in which they were added */
    int optimiser_capacity;
    const au_batch *batch; /* while train_step runs, its batch; otherwise NULL */
};                         /* A new field goes at the end here too. */

/* Checks a config against the schemas of the model that it names. */
au_status au_model_resolve(au_config *config, const au_model_type **type);

/* Resolves the config, opens the device and declares the network. Its tensors have no memory yet. */
au_status au_model_open(au_arena *arena, au_config config, const char *device, au_model **model);

/* Returns a callback's status. It fails instead if the tape has failed, or if the callback has read a config key that
 * does not exist. */
au_status au_model_checked(const au_model *model, au_status status);

/* Whether train.init_from gave the tensor its values, so that `prepare` should leave them. */
bool au_model_inherited(const au_model *model, const au_tensor *tensor);

/* Adds an optimiser for the parameters whose names begin with `prefix`, with the config's [optimiser] settings. It is
 * an error if there are none. For au_model_step each optimiser is a parameter group: see au_minimise_groups. */
au_status au_model_add_optimiser(au_model *model, const char *prefix, double rate);

/* Counts a one-element loss towards the epoch's mean of losses[which], without waiting for the device. */
au_status au_model_log_loss(au_model *model, int which, const au_tensor *loss, const au_batch *batch);

/* One optimiser for all that the model learns, at the config's rate: the `prepare` of a model that needs no more. */
au_status au_model_optimise_all(au_model *model, bool fresh);

/* Minimises the type's loss on `inputs` with all the model's optimisers, and logs it as losses[0]. */
au_status au_model_step(au_model *model, const au_batch *batch, au_tensor *const *inputs);

/* Runs the type's `upsample` on the kind of data that it takes. Measured directions come out as they went in. */
au_status au_model_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                            au_hrtf *dense);

/* The same, and it also gives the LSD that the model expects in each wanted direction, in dB. `expected_lsd` is set to
 * NULL if the model does not predict that. */
au_status au_model_upsample_with_error(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                                       au_hrtf *dense, float **expected_lsd);

/* Runs the type's `suggest`, and checks what it gives. */
au_status au_model_suggest(au_model *model, au_arena *arena, au_directions have, int count, au_directions *suggested);

au_status au_model_open_renderer(au_model *model, au_arena *arena, au_renderer *renderer);

/* Downloads a prediction, and clears the tape whether or not that succeeds. */
au_status au_model_finish(au_model *model, const au_tensor *prediction, float *values);

#define AU_AUGMENTATION_KEYS                                                          \
    AU_FLAG_KEY("data.mirror", false, "Swap left and right in half of the examples"), \
        AU_REAL_KEY("data.frequency_scaling", 0, 0, 0.5,                              \
                    "Scale each example's frequencies by up to this fraction, either way")

typedef struct {
    bool mirror;
    double scale; /* of the frequencies */
} au_augmentation;

/* By those keys. Takes two draws. */
au_augmentation au_draw_augmentation(const au_model *model, au_rng *rng);

/* Seeded values from -1 to 1. */
au_status au_model_random_inputs(au_model *model, const au_port *ports, int count, au_tensor **inputs);

/* For `describe`: the rate, the FFT's size and the bins' frequencies; and a layout as pairs of azimuth and elevation.
 */
void au_describe_features(au_features features, cJSON *json);
au_status au_describe_layout(const char *name, const char *layout, cJSON *json);

/* Runs `compute`, and caches its values. They are read from the cache if the listeners and the config keys in `keys`
 * are the same as before. `keys` is a list with spaces between the names. */
au_status au_model_cached(au_model *model, const char *what, const char *keys, int count,
                          au_status (*compute)(au_model *, float *values), float *values);

#ifdef __cplusplus
}
#endif

#endif
