/* Upsampling from any directions, as shipped. A Gaussian process whose covariance was learned from the listeners gives
 * a first estimate. A network attends to the nearest measurements, corrects that estimate, and says how far off it
 * expects to be. A "row" is one ear in one direction: row r is ear r % 2 at site r / 2. */
#ifndef AU_MODELS_ANYGRID_ANYGRID_H
#define AU_MODELS_ANYGRID_ANYGRID_H

#include "models/anygrid/training.h"
#include "models/prefetch.h"
#include "prior/fitted_listener.h"

extern const au_model_type au_anygrid_type;

enum {
    AU_MAX_BLOCKS = 12,
    AU_ATTENDED = 8,         /* measured rows that the network reads for each wanted one */
    AU_ATTENDED_SPECTRA = 2, /* spectra that describe each measured row */
    AU_GEOMETRY = 14,        /* values that say where that row lies; the last is its attention's bias */
    AU_DIRECTION_ORDER = 5,  /* of the harmonics that give the wanted direction */
    AU_CONDITIONS = 8,       /* the context's other values; the first is the gate */
    AU_ROW_CONTEXT = AU_CONDITIONS + (AU_DIRECTION_ORDER + 1) * (AU_DIRECTION_ORDER + 1)
};

/* What the network is told about each bin of a row. The order is part of the weights' format. */
enum {
    AU_FEATURE_IN_BAND,            /* 1 within the file's band, and 0 above it */
    AU_FEATURE_RESIDUAL,           /* the Gaussian process's estimate of the residual */
    AU_FEATURE_RESIDUAL_PHASE,     /* and of its minimum phase */
    AU_FEATURE_CANCELLATION,       /* how the estimate changes when spectra are interpolated, and not logarithms */
    AU_FEATURE_MIRRORED_RESIDUAL,  /* the estimate from the other ear's measurements */
    AU_FEATURE_OTHER_EAR_RESIDUAL, /* the other ear's estimate in this direction */
    AU_FEATURE_MEAN,               /* the fitted mean listener */
    AU_FEATURE_MEAN_SLOPE,         /* in dB a bin */
    AU_FEATURE_SETUP_OFFSET,       /* the recognised set-up's part of that mean */
    AU_FEATURE_DETAIL,             /* the fine detail of the equalisation */
    AU_FEATURE_UNSUPPORTED_DETAIL, /* the share of that detail which no near measurement bears out */
    AU_FEATURE_DEVIATION,          /* the posterior's */
    AU_FEATURE_SPREAD,             /* of the measurements' residuals */
    AU_FEATURE_NOISE_SHARE,        /* of the measurements' power */
    AU_FEATURE_NOISY_EXCESS,       /* the equalisation's excess, where it may be noise */
    AU_FEATURE_BELOW_NOISE,        /* how far the estimate lies under the noise */
    AU_BIN_FEATURES
};

/* The network's inputs, and the estimate that it corrects. */
typedef struct {
    float *features; /* [rows, bins, AU_BIN_FEATURES] */
    float *attended; /* [rows, AU_ATTENDED, bins, AU_ATTENDED_SPECTRA] */
    float *geometry; /* [rows, AU_ATTENDED, AU_GEOMETRY] */
    float *context;  /* [rows, AU_ROW_CONTEXT] */
    float *base;     /* [rows, bins], dB */
} au_network_rows;

typedef struct {
    au_layer conv, gate, condition, out;
} au_gated_block;

typedef struct {
    au_prior prior;
    au_tensor *mean_buffer, *timing_buffer, *covariance_buffer, *setups_buffer;
    int depth, heads;
    au_layer context[2], key[2], query, stem, squeeze, mixer[2], expand, gains, error[2];
    au_tensor *frequency_embedding; /* [patches, channels] */
    au_gated_block blocks[AU_MAX_BLOCKS];

    /* In training: */
    struct au_training_grid **grids; /* [listeners] */
    au_network_rows rows[2];         /* a batch, and the next */
    float *targets[2];
    au_prefetch prefetch;
} au_anygrid;

/* features.c */

au_status au_network_rows_open(au_arena *arena, int bins, long count, au_network_rows *rows);

/* Fills two rows for each wanted site, from row `first`. */
au_status au_describe_rows(const au_fitted_listener *listener, const au_site *wanted, int count,
                           const au_network_rows *rows, long first);

/* network.c */
void au_anygrid_declare(au_model *model);
int au_anygrid_ports(const au_model *model, int size, au_port *ports);
void au_anygrid_upload(au_model *model, const au_network_rows *rows, int count, au_tensor **inputs);

/* -> [rows, bins + 1]: the correction in dB, and then the LSD that is expected of the result. */
au_tensor *au_anygrid_forward(au_model *model, au_tensor *const *inputs);

/* sharpen.c */

/* Deepens the peaks and notches of a prediction. expected_lsd: [count], magnitude_db: [count, 2, bins] */
au_status au_sharpen_cues(const au_fitted_listener *listener, const au_site *wanted, int count,
                          const float *expected_lsd, float *magnitude_db);

/* predict.c */
enum { AU_DIRECTIONS_PER_PASS = 64 };

/* Reads the prior back to the host, once. */
au_status au_anygrid_prior(au_model *model, const au_prior **prior);

/* -> magnitude_db: [count, 2, bins], and expected_lsd: [count] unless that is NULL. */
au_status au_anygrid_predict(au_model *model, const au_fitted_listener *listener, const au_site *wanted, int count,
                             float *magnitude_db, float *expected_lsd);

au_status au_anygrid_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                              au_hrtf *dense, float *expected_lsd);

/* dataset.c */
au_status au_anygrid_load_data(au_model *model, const au_sources *sources);
au_status au_anygrid_prepare(au_model *model, bool fresh);
au_status au_anygrid_train_step(au_model *model, au_batch *batch);
au_status au_anygrid_validate(au_model *model, au_metrics *metrics);
au_status au_anygrid_baselines(au_model *model, au_metrics *metrics);

#endif
