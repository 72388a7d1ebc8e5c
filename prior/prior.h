/* What is known before any measurement: the mean listener, how listeners differ from it, and what each measuring
 * set-up adds. All of it is averages over the training listeners, in host memory. */
#ifndef AU_PRIOR_PRIOR_H
#define AU_PRIOR_PRIOR_H

#include "prior/mean_listener.h"

#include <complex.h>

enum {
    AU_BAND_BINS = 8,          /* between the centres of the bands, each of which has a covariance of its own */
    AU_COVARIANCE_CELLS = 500, /* evenly spread directions, about 9 degrees apart */
    AU_RANK = 24               /* of the learned part of a covariance */
};

/* The parts of one band's covariance in one direction. The weights hold these, so the layout is part of their format.
 */
typedef struct {
    float complex loadings[AU_RANK]; /* dB: the leading eigenvectors, each scaled by its deviation */
    float variance;                  /* dB² */
    float local_deviation;           /* dB: of what the loadings leave. It is 0 in the table, and found for each site */
} au_band_basis;

enum { AU_BASIS_SIZE = sizeof(au_band_basis) / sizeof(float complex) }; /* as a step in a complex matrix */

/* Columns of the table of set-ups, which 2 × bins more follow. A set-up has a heading row, whose bins hold its
 * equalisation, and then a row for each of its directions, whose bins hold both ears' offsets. Unused rows are 0. */
enum { AU_SETUP_DIRECTIONS, AU_SETUP_SPREAD };
enum { AU_SETUP_ITD = 3, AU_SETUP_COLUMNS }; /* after x, y and z */

typedef struct {
    au_directions directions;
    float spread;              /* dB: of the fine detail of its listeners' own equalisations, which a DTF lacks */
    const float *equalisation; /* [bins], dB, with a broadband level of 0 */
    const float *rows;         /* [directions, AU_SETUP_COLUMNS + 2 bins] */
} au_setup;

typedef struct {
    au_mean_listener mean;
    int bands;
    au_band_basis *covariance; /* [cells, bands] */
    float *setup_table;        /* [setup_rows, AU_SETUP_COLUMNS + 2 bins] */
    int setup_rows;
    au_setup *setups; /* views of that table */
    int setup_count;
    float *hilbert; /* [bins, bins]: takes log-magnitudes to their minimum phase, in the same unit */
} au_prior;

/* A direction, and where it lies in all that the prior holds. */
typedef struct {
    au_location location;
    au_barycentric_weights covariance_cells[2]; /* of it, and of its mirror image */
    const au_barycentric_weights *setups;       /* [setup_count]; their weights fade outside a set-up's directions */
} au_site;

/* prior.c */
au_status au_prior_open(au_arena *arena, au_features features, int setup_rows, au_prior *prior);

/* Finds the set-ups in their table. */
au_status au_prior_read_setups(au_arena *arena, au_prior *prior);
au_status au_find_sites(au_arena *arena, const au_prior *prior, au_directions directions, au_site **sites);

/* A bin's share in a band. Bands are triangles, and the shares sum to 1. */
static inline float au_band_share(int bands, int band, int bin) {
    float position = AU_CLAMP(((float)bin + 0.5f) / AU_BAND_BINS - 0.5f, 0, (float)(bands - 1));
    return fmaxf(1 - fabsf(position - (float)band), 0);
}

enum { AU_BAND_SPAN = 2 * AU_BAND_BINS }; /* bins that hold all of a band */

static inline int au_band_first_bin(const au_prior *prior, long band) {
    return (int)AU_CLAMP(band * AU_BAND_BINS - AU_BAND_BINS / 2, 0, prior->mean.features.bins - AU_BAND_SPAN);
}

/* The logarithm of the minimum-phase spectrum, in dB: magnitude_db + i phase. Both are [rows, bins]. */
au_status au_log_spectra(const au_prior *prior, const float *magnitude_db, int rows, float complex *spectra);

/* Takes the smooth part, such as a loudspeaker's tilt, out of the first `count` values. */
void au_keep_detail(float *values, int count);

/* setups.c */

/* Adds `weight` times a set-up's offset to pair: [2, bins]. */
void au_add_offset(const au_prior *prior, const au_site *site, int setup, float weight, float *pair);

/* The ITD's offset in ms, by probabilities: [setup_count]. */
float au_itd_offset(const au_prior *prior, const au_site *site, const float *probabilities);

/* magnitude_db: [count, 2, bins], and noise, its variances in dB² or NULL -> log_odds: [setup_count], of each set-up
 * against one that the prior does not know. */
au_status au_recognise_setups(const au_prior *prior, const au_site *sites, int count, const float *magnitude_db,
                              const float *noise, int valid_bins, float *log_odds);

/* A training listener, as the fits take one. */
typedef struct {
    au_magnitudes magnitudes; /* `rest` begins with the timing */
    const au_location *locations;
    int setup;      /* listeners of one set-up have the same directions; -1 for none */
    int valid_bins; /* those within its file's band */
} au_prior_listener;

/* fit_setups.c */

/* A listener less the stretched mean, and less their equalisation: [bins]. residuals: [directions, 2, bins] */
au_status au_listener_residuals(const au_prior *prior, const au_prior_listener *listener, float *residuals,
                                float *equalisation);

/* Fills the table from the listeners of the set-ups 0 to setup_count - 1, which must fit it. */
au_status au_fit_setups(const au_prior *prior, const au_prior_listener *listeners, int count, int setup_count);

/* fit_covariance.c */
au_status au_fit_covariance(const au_prior *prior, const au_prior_listener *listeners, int count);

#endif
