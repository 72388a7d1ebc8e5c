/* Training examples: a layout of one listener's directions, measured as people do at home. */
#ifndef AU_MODELS_ANYGRID_EXAMPLES_H
#define AU_MODELS_ANYGRID_EXAMPLES_H

#include "models/anygrid/anygrid.h"

enum { AU_MISPLACED_COPIES = 3, AU_PITCHED_COPIES = 7, AU_NAMED_LAYOUTS = 8 };

/* What the listeners of one grid share. */
typedef struct au_training_grid {
    au_directions directions;
    au_location *locations;
    int listeners, first_listener;
    int setup;          /* -1 for none */
    au_site *sites;     /* [directions] */
    au_site *misplaced; /* [AU_MISPLACED_COPIES, directions]: each one a few degrees off, by itself */
    au_site *pitched;   /* [AU_PITCHED_COPIES, directions]: all turned about the interaural axis */
    struct {
        int count, *picks;
    } named[AU_NAMED_LAYOUTS];
} au_training_grid;

/* A listener's values: the log-magnitudes, the timing, and then these. */
typedef struct {
    au_magnitudes magnitudes;
    double rate;         /* of the file */
    const float *phases; /* [directions, 2, bins], radians */
} au_training_listener;

au_extractor au_training_extractor(au_arena *arena, const au_features *features);
au_training_listener au_training_listener_view(au_features features, const float *values);

/* Finds the sites and the named layouts, once the prior has its set-ups. max_pitch is in radians. */
au_status au_training_grid_complete(au_arena *arena, const au_prior *prior, double max_pitch, au_training_grid *grid);

/* Fills 2 data.targets rows from row `first`, and as many of targets: [rows, 2 bins], which the loss takes. */
au_status au_draw_example(const au_model *model, int listener, au_rng rng, const au_network_rows *rows, float *targets,
                          long first);

/* simulated_setup.c */

/* magnitude_db: [count, 2, bins] */
au_status au_add_simulated_setup(const au_prior *prior, const au_site *sites, int count, au_rng *rng,
                                 float *magnitude_db);

/* faults.c */

/* Adds a sum of random cosines across the band, whose sizes fall with their order. */
void au_add_colour(int bins, int cosines, double deviation_db, au_rng *rng, float *gains_db);

/* What the equipment adds to every direction, each part with the probability `share`: a loudspeaker's colour, a lack of
 * bass, and unequal microphones. gains_db: [2, bins], zeros at first. */
void au_draw_equipment(au_features features, double share, au_rng *rng, float *gains_db);

/* Records the picked directions again, with noise or through a short gate or both, and takes the noise out as
 * `upsample` does. magnitude_db: [count, 2, bins], before and after. noise_db stays NULL if none is found. */
au_status au_record_badly(au_arena *arena, au_features features, const au_training_listener *listener, const int *picks,
                          int count, double share, au_rng *rng, float *magnitude_db, float **noise_db);

#endif
