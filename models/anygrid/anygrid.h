/* Upsampling from any directions. A Gaussian process about a learned mean, stretched in frequency to fit the listener,
 * gives a first estimate. A network weighs the nearest measurements bin by bin, and corrects it across frequency.
 * A right ear is handled as a left one in the mirrored direction, so a "row" is one ear in one direction. */
#ifndef AU_MODELS_ANYGRID_ANYGRID_H
#define AU_MODELS_ANYGRID_ANYGRID_H

#include "data/magnitudes.h"
#include "data/spectra.h"
#include "models/model.h"
#include "sphere/barycentric.h"

extern const au_model_type au_anygrid_type;

enum {
    AU_PRIOR_CELLS = 2000, /* evenly spread directions, about 4.5 degrees apart */
    AU_ANYGRID_MAX_KNOWN = 2000,
    AU_ANYGRID_MAX_LAYERS = 12,
    AU_ANYGRID_MAX_BINS = 512,
    AU_NEIGHBOURS = 10,   /* measured rows that the network reads for each wanted one */
    AU_ESTIMATES = 4,     /* spectra that describe a row */
    AU_HEADS = 4,         /* and those that describe each of its neighbours */
    AU_RELATIONS = 13,    /* values that say where a neighbour lies */
    AU_CONTEXT_ORDER = 5, /* of the harmonics that give the wanted direction */
    AU_SETUPS = 3,        /* measuring set-ups whose own offsets are learned */
    AU_CONTEXT = 3 + AU_SETUPS + (AU_CONTEXT_ORDER + 1) * (AU_CONTEXT_ORDER + 1)
};

/* Columns of the prior's timing. Times are in milliseconds. */
enum { AU_TIMING_ITD, AU_TIMING_ARRIVAL, AU_TIMING_COVERAGE, AU_TIMING_COLUMNS };

/* A direction, and where it and its mirror image lie among the prior's cells. */
typedef struct {
    au_direction direction;
    au_barycentric_weights cells[2];
} au_location;

typedef struct {
    au_features features;
    int scored_bins; /* those up to 20 kHz */
    int depth;
    au_layer summary[2], context[2], relation[2], attention, stem, convs[AU_ANYGRID_MAX_LAYERS],
        gains[AU_ANYGRID_MAX_LAYERS], out;
    au_tensor *frequency_embedding; /* [bins, channels]: tells the convolutions the frequency */
    au_tensor *mean_buffer, *timing_buffer, *setup_offsets_buffer;
    float *setup_offsets;    /* [AU_SETUPS, cells, bins], dB: what a set-up adds to all its listeners */
    float *mean, *timing;    /* on the host: [cells, bins] in dB, and [cells, AU_TIMING_COLUMNS] */
    au_location **locations; /* in training: [listeners][directions] */
    int *setups;             /* [listeners]; -1 for one of too few to learn from */
} au_anygrid;

/* How the mean is fitted to one listener. */
typedef struct {
    double stretch;          /* of every frequency */
    float setups[AU_SETUPS]; /* how likely it is that each measured them; what is left of 1 is for any other */
} au_listener_fit;

/* prior.c. A training listener's log-magnitudes are followed by what au_measure_timing gives. */
au_status au_anygrid_fit_prior(au_model *model);

/* Reads the prior back to the host, once. */
au_status au_anygrid_ready(au_model *model);
au_status au_locate(au_arena *arena, au_directions directions, au_location **locations);

/* listener_fit.c */

/* The mean listener's [2, bins] at a location. */
void au_anygrid_mean(const au_anygrid *a, const au_location *location, const au_listener_fit *listener_fit,
                     float *pair);

/* Adds `weight` times one set-up's offset. */
void au_anygrid_add_setup_offset(const au_anygrid *a, const au_location *location, int setup, float weight,
                                 float *pair);

/* What best explains given: [count, 2, bins], up to an equalisation, below bin `valid_bins`. */
au_status au_anygrid_fit_listener(const au_anygrid *a, const au_location *locations, int count, const float *given,
                                  int valid_bins, au_listener_fit *listener_fit);

/* process.c */

/* The Gaussian process between measured and wanted directions. */
typedef struct {
    const au_location *known, *wanted;
    int known_count, wanted_count;
    double *weights;      /* [wanted, known] */
    double *variance;     /* [wanted]: 0 at a measurement, and near 1 far from all */
    double *mean_weights; /* [known]: give the mean of a set of measurements */
} au_residual_process;

/* Points are numbered as au_gaussian_process has them: the known ones, and then the wanted ones. */
static inline const au_location *au_process_location(const au_residual_process *p, int point) {
    return point < p->known_count ? &p->known[point] : &p->wanted[point - p->known_count];
}

/* Fills in the weights and the variance, from the locations. */
au_status au_process_solve(au_arena *arena, au_residual_process *p);

/* The same process for `count` of its wanted directions. */
au_residual_process au_process_slice(const au_residual_process *p, int first, int count);

/* Takes equalisation: [bins] out of residuals: [known, 2, bins], and interpolates the rest to [wanted, 2, bins]. */
void au_process_interpolate(const au_residual_process *p, int bins, float *residuals, float *equalisation,
                            float *interpolated);

/* features.c */

/* The network's inputs, and the estimate that it corrects. */
typedef struct {
    float *estimates; /* [rows, bins, AU_ESTIMATES] */
    float *heads;     /* [rows, AU_NEIGHBOURS, bins, AU_HEADS] */
    float *relations; /* [rows, AU_NEIGHBOURS, AU_RELATIONS] */
    float *context;   /* [rows, AU_CONTEXT] */
    float *base;      /* [rows, bins], dB */
} au_anygrid_rows;

au_status au_anygrid_rows_open(au_arena *arena, int bins, long count, au_anygrid_rows *rows);

/* Fills two rows for each wanted direction, from row `first`. Bins of `given` from `valid_bins` up are not read. */
au_status au_anygrid_describe_rows(const au_anygrid *a, const au_residual_process *p, const float *given,
                                   int valid_bins, const au_listener_fit *listener_fit, const au_anygrid_rows *rows,
                                   long first);

/* network.c */
void au_anygrid_declare(au_model *model);
int au_anygrid_ports(const au_model *model, int size, au_port *ports);
void au_anygrid_upload(au_model *model, const au_anygrid_rows *rows, int count, au_tensor **inputs);

/* -> the correction in dB: [rows, bins] */
au_tensor *au_anygrid_forward(au_model *model, au_tensor *const *inputs);

/* predict.c */
au_status au_anygrid_open_process(au_arena *arena, au_model *model, au_directions known, au_directions wanted,
                                  au_residual_process *p);

/* given: [known, 2, bins] -> magnitude_db: [wanted, 2, bins] */
au_status au_anygrid_predict(au_model *model, au_directions known, const float *given, au_directions wanted,
                             float *magnitude_db);

/* The same on a file's own bins. magnitude_db: [wanted, 2, measured->bins] */
au_status au_anygrid_predict_file(au_model *model, const au_residual_process *p, const au_hrtf *sparse,
                                  const au_spectra *measured, float *magnitude_db);

/* timing.c. timing: [directions, 2], the ITD and the ears' mean arrival. */
au_status au_measure_timing(const au_hrtf *hrtf, float *timing);
au_status au_anygrid_predict_timing(const au_anygrid *a, const au_residual_process *p, const au_hrtf *sparse,
                                    float *timing);
float au_prior_timing(const au_anygrid *a, const au_location *location, int column);

/* synthesis.c: fills the responses of `dense`, but for those at measured directions. */
au_status au_anygrid_synthesise(const au_hrtf *sparse, const au_spectra *measured, const float *magnitude_db,
                                const float *timing, const au_hrtf *dense);

/* upsample.c */
au_status au_anygrid_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                              au_hrtf *dense);

/* dataset.c */
au_status au_anygrid_load_data(au_model *model, const au_sources *sources);
au_status au_anygrid_prepare(au_model *model, bool fresh);
au_status au_anygrid_train_step(au_model *model, au_batch *batch);
au_status au_anygrid_validate(au_model *model, au_metrics *metrics);
au_status au_anygrid_baselines(au_model *model, au_metrics *metrics);

#endif
