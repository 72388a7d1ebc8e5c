/* The mean listener, its fit to a few measurements, and its timing.
 * A right ear is handled as a left one in the mirrored direction. */
#ifndef AU_PRIOR_MEAN_LISTENER_H
#define AU_PRIOR_MEAN_LISTENER_H

#include "data/collection.h"
#include "data/magnitudes.h"
#include "data/synthesis.h"
#include "sphere/barycentric.h"

enum {
    AU_PRIOR_CELLS = 2000, /* evenly spread directions, about 4.5 degrees apart */
    AU_PRIOR_MAX_KNOWN = 2000,
    AU_PRIOR_MAX_BINS = 512,
    AU_SETUPS = 3 /* measuring set-ups whose offsets version 1 of anygrid learns on those cells */
};

/* The mean listener's timing also has the share of the ears that were measured near each cell. */
enum { AU_TIMING_COVERAGE = AU_TIMING_ARRIVAL + 1, AU_TIMING_COLUMNS };

/* A direction, and where it and its mirror image lie among the cells. */
typedef struct {
    au_direction direction;
    au_barycentric_weights cells[2];
} au_location;

/* In host memory. */
typedef struct {
    au_features features;
    float *magnitude_db;  /* [cells, bins] */
    float *timing;        /* [cells, AU_TIMING_COLUMNS] */
    float *setup_offsets; /* [AU_SETUPS, cells, bins], dB: what a set-up adds to all its listeners; or NULL */
} au_mean_listener;

/* How the mean is fitted to one listener. */
typedef struct {
    double stretch;          /* of every frequency */
    float setups[AU_SETUPS]; /* how likely it is that each measured them; what is left of 1 is for any other */
} au_listener_fit;

/* mean_listener.c */

/* blends: [2, directions]: where each direction, and then each mirror image, lies among `count` even cells. */
au_status au_blend_even_cells(au_arena *arena, int count, au_directions directions, au_barycentric_weights **blends);
au_status au_locate(au_arena *arena, au_directions directions, au_location **locations);

/* How a listener's directions reach some cells and their mirror images: [2, cells] of each. A cell's weight in an
 * average is 1 / (1 + (angle to the nearest measurement / AU_FAR_DIRECTION)²). */
typedef struct {
    au_barycentric_weights *blends;
    float *weight;
} au_cell_weights;

au_status au_map_to_cells(au_arena *arena, au_magnitudes listener, int count, au_cell_weights *mapping);

/* A training listener's log-magnitudes are followed by what au_measure_timing gives. locations:
 * [listeners][directions], the same pointer for the same grid. setups: [listeners], -1 for none; NULL if the mean has
 * no offsets. */
au_status au_fit_mean_listener(const au_mean_listener *mean, const au_collection *data, au_location *const *locations,
                               const int *setups);

/* The bins that the LSD counts. */
int au_scored_bins(au_features features);

/* Warns of directions that few training listeners were measured near. `kind` is "measured" or "wanted". */
void au_warn_of_unlearned(const au_mean_listener *mean, const char *path, const au_location *locations, int count,
                          const char *kind);

/* Fails for a file with more or fewer directions than the models take. */
au_status au_check_known_count(const au_hrtf *sparse);

/* listener_fit.c */

/* The mean listener's [2, bins] at a location. */
void au_mean_listener_at(const au_mean_listener *mean, const au_location *location, const au_listener_fit *listener_fit,
                         float *pair);

/* Adds `weight` times one set-up's offset. */
void au_add_setup_offset(const au_mean_listener *mean, const au_location *location, int setup, float weight,
                         float *pair);

/* What best explains given: [count, 2, bins], up to an equalisation, below bin `valid_bins`. */
au_status au_fit_listener(const au_mean_listener *mean, const au_location *locations, int count, const float *given,
                          int valid_bins, au_listener_fit *listener_fit);

/* timing.c */
float au_mean_timing(const au_mean_listener *mean, const au_location *location, int column);

/* How listeners' ITDs differ from the mean. k: [count, count], in ms². */
au_status au_itd_covariance(const au_mean_listener *mean, const au_location *locations, int count, float *k);

typedef struct {
    const au_location *locations; /* the known ones, and then the wanted ones */
    int known_count, wanted_count;
    const float *itd_offsets; /* [known + wanted], added to the mean listener's; or NULL */
    bool robust;              /* an ITD that the others contradict counts for less, under variances that were fitted */
} au_timing_task;

/* measured: [known, 2] -> timing: [wanted, 2] */
au_status au_interpolate_timing(const au_mean_listener *mean, const au_timing_task *task, const float *measured,
                                float *timing);

#endif
