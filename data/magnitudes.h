/* A listener's log-magnitudes at its own directions, on a frequency grid that all listeners share. */
#ifndef AU_DATA_MAGNITUDES_H
#define AU_DATA_MAGNITUDES_H

#include "data/collection.h"
#include "data/features.h"

#include <complex.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A view of extracted values: the count, the directions, the log-magnitudes, and then whatever a model adds. */
typedef struct {
    int count, bins;
    const float *directions;   /* [count, 3] */
    const float *magnitude_db; /* [count, 2, bins], dB */
    const float *rest;
} au_magnitudes;

long au_magnitudes_size(au_features features, int directions);
au_magnitudes au_magnitudes_view(au_features features, const float *values);
au_status au_magnitudes_extract(const au_hrtf *hrtf, au_features features, float *values);

/* A collection of these, with nothing added. */
au_status au_magnitudes_load(au_arena *arena, const au_sources *sources, const au_features *features,
                             au_collection *collection);
au_status au_magnitudes_load_set(au_arena *arena, const au_list *paths, const au_features *features,
                                 au_collection *collection);

/* itd_ms: [directions], the milliseconds by which the left ear's response is later than the right's. */
au_status au_itds_of(const au_hrtf *hrtf, float *itd_ms);

/* A collection in which each listener's `rest` is those ITDs. */
au_status au_magnitudes_load_with_itds(au_arena *arena, const au_sources *sources, const au_features *features,
                                       au_collection *collection);

/* spectra: [directions, 2, bins], without Data.Delay. Bins above the file's band repeat the last within it. */
au_status au_feature_spectra(const au_hrtf *hrtf, au_features features, float _Complex *spectra);

static inline au_direction au_magnitudes_direction(au_magnitudes l, int d) {
    return au_direction_along(l.directions[3 * d], l.directions[3 * d + 1], l.directions[3 * d + 2]);
}

static inline const float *au_magnitudes_at(au_magnitudes l, int d) { return l.magnitude_db + 2L * d * l.bins; }

bool au_same_grid(au_magnitudes a, au_magnitudes b);
au_status au_magnitudes_directions(au_arena *arena, au_magnitudes l, au_directions *directions);

/* Copies one direction's [2, bins]. `mirror` swaps the ears; `scale` multiplies every frequency; `gain` is in dB. */
void au_augment_pair(const float *pair, int bins, bool mirror, double scale, float gain, float *out);

/* The number of bins from 200 Hz to 7 kHz, which any common sample rate holds. `first` is set to the lowest. */
int au_broadband_bins(au_features features, int *first);

/* The mean over those bins. rows: [count, bins] */
float au_broadband_level(au_features features, const float *rows, long count);

/* The mean listener: [directions, 2, bins], from each training listener's nearest measurement. */
au_status au_mean_magnitudes(const au_collection *data, au_features features, au_directions directions, float *mean);

/* Calls `score` for each validation listener with the mean listener at its directions, and gives the mean result. */
au_status au_score_mean_listener(const au_collection *data, au_features features,
                                 double (*score)(const float *, const float *, long rows, int width), double *result);

/* Responses like `sparse`'s from predicted magnitude_db: [wanted, 2, bins], with the delays of a fitted spherical head.
 * Frequencies that the features do not reach are interpolated. */
au_status au_magnitudes_to_hrtf(au_arena *arena, au_features features, const float *magnitude_db, const au_hrtf *sparse,
                                au_directions wanted, au_hrtf *dense);

/* The same with ITDs of one's own: [wanted], as au_itds_of gives them. With NULL they are the spherical head's. */
au_status au_magnitudes_and_itds_to_hrtf(au_arena *arena, au_features features, const float *magnitude_db,
                                         const float *itd_ms, const au_hrtf *sparse, au_directions wanted,
                                         au_hrtf *dense);

#ifdef __cplusplus
}
#endif

#endif
