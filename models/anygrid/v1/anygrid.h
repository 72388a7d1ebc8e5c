/* Version 1 of anygrid, which is kept so that its checkpoints open and its runs resume.
 * A Gaussian process about a learned mean, stretched in frequency to fit the listener,
 * gives a first estimate. A network weighs the nearest measurements bin by bin, and corrects it across frequency.
 * A right ear is handled as a left one in the mirrored direction, so a "row" is one ear in one direction. */
#ifndef AU_MODELS_ANYGRID_V1_ANYGRID_H
#define AU_MODELS_ANYGRID_V1_ANYGRID_H

#include "models/anygrid/training.h"
#include "models/prefetch.h"
#include "prior/residual_process.h"

extern const au_model_type au_anygrid_v1_type;

enum {
    AU_ANYGRID_MAX_LAYERS = 12,
    AU_NEIGHBOURS = 10,   /* measured rows that the network reads for each wanted one */
    AU_ESTIMATES = 4,     /* spectra that describe a row */
    AU_HEADS = 4,         /* and those that describe each of its neighbours */
    AU_RELATIONS = 13,    /* values that say where a neighbour lies */
    AU_CONTEXT_ORDER = 5, /* of the harmonics that give the wanted direction */
    AU_CONTEXT = 3 + AU_SETUPS + (AU_CONTEXT_ORDER + 1) * (AU_CONTEXT_ORDER + 1)
};

/* The network's inputs, and the estimate that it corrects. */
typedef struct {
    float *estimates; /* [rows, bins, AU_ESTIMATES] */
    float *heads;     /* [rows, AU_NEIGHBOURS, bins, AU_HEADS] */
    float *relations; /* [rows, AU_NEIGHBOURS, AU_RELATIONS] */
    float *context;   /* [rows, AU_CONTEXT] */
    float *base;      /* [rows, bins], dB */
} au_anygrid_v1_rows;

typedef struct {
    au_features features;
    int depth;
    au_layer summary[2], context[2], relation[2], attention, stem, convs[AU_ANYGRID_MAX_LAYERS],
        gains[AU_ANYGRID_MAX_LAYERS], out;
    au_tensor *frequency_embedding; /* [bins, channels]: tells the convolutions the frequency */
    au_tensor *mean_buffer, *timing_buffer, *setup_offsets_buffer;
    au_mean_listener mean;
    au_location **locations;    /* in training: [listeners][directions] */
    int *setups;                /* [listeners]; -1 for one of too few to learn from */
    au_anygrid_v1_rows rows[2]; /* a batch, and the next */
    float *truths[2];
    au_prefetch prefetch;
} au_anygrid_v1;

/* features.c */

au_status au_anygrid_v1_rows_open(au_arena *arena, int bins, long count, au_anygrid_v1_rows *rows);

/* Fills two rows for each wanted direction, from row `first`. Bins of `given` from `valid_bins` up are not read. */
au_status au_anygrid_v1_describe_rows(const au_anygrid_v1 *a, const au_residual_process *p, const float *given,
                                      int valid_bins, const au_listener_fit *listener_fit,
                                      const au_anygrid_v1_rows *rows, long first);

/* network.c */
void au_anygrid_v1_declare(au_model *model);
int au_anygrid_v1_ports(const au_model *model, int size, au_port *ports);
void au_anygrid_v1_upload(au_model *model, const au_anygrid_v1_rows *rows, int count, au_tensor **inputs);

/* -> the correction in dB: [rows, bins] */
au_tensor *au_anygrid_v1_forward(au_model *model, au_tensor *const *inputs);

/* predict.c */

/* Reads the mean listener back to the host, once. */
au_status au_anygrid_v1_ready(au_model *model);
au_status au_anygrid_v1_open_process(au_arena *arena, au_model *model, au_directions known, au_directions wanted,
                                     au_residual_process *p);

/* given: [known, 2, bins] -> magnitude_db: [wanted, 2, bins] */
au_status au_anygrid_v1_predict(au_model *model, au_directions known, const float *given, au_directions wanted,
                                float *magnitude_db);

/* The same on a file's own bins. magnitude_db: [wanted, 2, measured->bins] */
au_status au_anygrid_v1_predict_file(au_model *model, const au_residual_process *p, const au_hrtf *sparse,
                                     const au_spectra *measured, float *magnitude_db);

/* upsample.c */
au_status au_anygrid_v1_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                                 au_hrtf *dense);

/* dataset.c */
au_status au_anygrid_v1_load_data(au_model *model, const au_sources *sources);
au_status au_anygrid_v1_prepare(au_model *model, bool fresh);
au_status au_anygrid_v1_train_step(au_model *model, au_batch *batch);
au_status au_anygrid_v1_validate(au_model *model, au_metrics *metrics);
au_status au_anygrid_v1_baselines(au_model *model, au_metrics *metrics);

#endif
