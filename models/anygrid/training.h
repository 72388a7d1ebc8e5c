/* What both versions of anygrid train with: their listeners, random layouts, loss and scores. */
#ifndef AU_MODELS_ANYGRID_TRAINING_H
#define AU_MODELS_ANYGRID_TRAINING_H

#include "eval/held_out.h"
#include "models/model.h"
#include "prior/mean_listener.h"

enum { AU_MIN_IN_SETUP = 6 }; /* listeners, to learn a set-up's offset from */

// clang-format off
#define AU_ANYGRID_KEYS \
    AU_REAL_KEY("loss.ild_weight", 1, 0, 1e6, "Weight of the broadband ILD error beside the LSD"), \
    AU_REAL_KEY("loss.auditory_weight", 0, 0, 1e6, "Weight of the absolute error, averaged on an auditory frequency scale"), \
    AU_INT_KEY("data.sample_rate", 48000, 32000, 192000, "Rate of the features, in Hz; files are resampled to it"), \
    AU_INT_KEY("data.bins", 128, 16, AU_PRIOR_MAX_BINS, "Frequency bins for each ear"), \
    AU_INT_KEY("data.layouts", 100, 1, 10000, "Random layouts of each listener in an epoch"), \
    AU_INT_KEY("data.max_known", 200, 3, AU_PRIOR_MAX_KNOWN, "Directions of the largest random layout"), \
    AU_INT_KEY("data.targets", 8, 1, 4096, "Directions that are predicted from each layout"), \
    AU_REAL_KEY("data.frequency_scaling", 0, 0, 0.5, "Scale each example's frequencies by up to this fraction, either way")
// clang-format on

/* Reads those keys that shape the features. */
au_status au_anygrid_features(au_model *model, au_features *features);

/* For an au_extractor whose context is the features: the log-magnitudes, and then the timing. */
long au_magnitudes_and_timing_size(const void *features, const au_hrtf *hrtf);
au_status au_extract_magnitudes_and_timing(const void *features, const au_hrtf *hrtf, float *values);

/* Of the largest pass: one for each ear in each wanted direction. */
long au_rows_in_batch(const au_model *model);

/* Log-uniform, from 3 to data.max_known or half of those `available`. */
int au_draw_layout_size(const au_model *model, int available, au_rng *rng);

/* Fills picks: [wanted + 1], and returns how many it found. */
int au_draw_layout(const au_location *locations, int available, int wanted, au_rng *rng, int *picks);

/* magnitude_db, truth: [directions × 2, bins] */
au_tensor *au_anygrid_loss(au_model *model, au_features features, au_tensor *magnitude_db, au_tensor *truth);

/* The layouts that a model is scored on, each with its metric's name. */
enum { AU_SCORED_LAYOUTS = 4 };
typedef struct {
    const char *layout, *metric;
} au_scored_layout;

/* The mean LSD over the layouts, and then each one's. The method's context is the model. */
au_status au_score_layouts(au_model *model, const au_scored_layout *layouts, au_magnitude_method *method,
                           au_metrics *metrics);

/* `score` is for au_model_cached, and calls au_score_baselines. */
au_status au_score_baselines(au_model *model, const au_scored_layout *layouts, float *scores);
au_status au_report_baselines(au_model *model, au_status (*score)(au_model *, float *), au_metrics *metrics);

#endif
