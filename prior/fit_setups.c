/* Learns each set-up's offsets: the mean of its listeners' residuals, at its own directions, shrunk since a mean of
 * few listeners still holds some of each. */
#include "dsp/median.h"
#include "prior/prior.h"

#include <string.h>

static const float SHRINKAGE = 4; /* the ears' mean is taken as if this many more listeners had none */
static const float DROPOUT_DB =
    20; /* a response this far from the expected level failed, as some in public databases did */
static const double MIRROR_ANGLE = 2 * AU_DEGREE; /* within which a direction stands for another's mirror image */

au_status au_listener_residuals(const au_prior *prior, const au_prior_listener *listener, float *residuals,
                                float *equalisation) {
    au_magnitudes l = listener->magnitudes;
    long rows = 2L * l.count;
    au_listener_fit fit;
    AU_TRY(au_fit_listener(&prior->mean, listener->locations, l.count, l.magnitude_db, listener->valid_bins, &fit));
    memset(equalisation, 0, (size_t)l.bins * sizeof(float));
    for (long d = 0; d < l.count; d++)
        au_mean_listener_at(&prior->mean, &listener->locations[d], &fit, residuals + 2 * d * l.bins);
    for (long row = 0; row < rows; row++) {
        for (long k = 0; k < l.bins; k++) {
            long i = row * l.bins + k;
            residuals[i] = k < listener->valid_bins ? l.magnitude_db[i] - residuals[i] : 0;
            equalisation[k] += residuals[i] / (float)rows;
        }
    }
    for (long row = 0; row < rows; row++) {
        float *own = residuals + row * l.bins;
        for (long k = 0; k < l.bins; k++) own[k] -= equalisation[k];
        if (fabsf(au_broadband_level(prior->mean.features, own, 1)) > DROPOUT_DB)
            memset(own, 0, (size_t)l.bins * sizeof(float));
    }
    return AU_OK;
}

/* Sums over one set-up's listeners. */
typedef struct {
    const au_prior_listener *first;
    int count;
    int *mirrors;                          /* [directions]: each one's mirror image, or -1 */
    float *residuals;                      /* [directions, 2, bins] */
    float *asymmetries;                    /* [bins]: of the squared half difference of the ears, over all directions */
    float *equalisations, *detail_squares; /* [bins] */
    float *itds;                           /* [directions, 2 × listeners]: each listener's, and their mirror image's */
} setup_sums;

static au_status find_mirrors(const au_prior_listener *listener, int *mirrors) {
    AU_SCOPE(scope);
    au_directions directions;
    AU_TRY(au_magnitudes_directions(&scope, listener->magnitudes, &directions));
    for (int d = 0; d < directions.count; d++) {
        au_direction image = au_mirrored(directions.at[d]);
        mirrors[d] = au_nearest(directions, image);
        if (au_angle(directions.at[mirrors[d]], image) > MIRROR_ANGLE) mirrors[d] = -1;
    }
    return AU_OK;
}

static au_status add_listener(const au_prior *prior, const au_prior_listener *listener, long member, setup_sums *sums) {
    AU_SCOPE(scope);
    au_magnitudes l = listener->magnitudes;
    long width = 2L * l.bins;
    AU_NEW(&scope, float, residuals, l.count *width);
    AU_NEW(&scope, float, equalisation, l.bins);
    AU_TRY(au_listener_residuals(prior, listener, residuals, equalisation));
    for (long i = 0; i < l.count * width; i++) sums->residuals[i] += residuals[i];
    for (long d = 0; d < l.count; d++) {
        long image = sums->mirrors[d];
        if (image >= 0) {
            for (long k = 0; k < l.bins; k++)
                sums->asymmetries[k] += powf((residuals[d * width + k] - residuals[image * width + l.bins + k]) / 2, 2);
        }
        float *itds = sums->itds + 2 * (d * sums->count + member);
        itds[0] = l.rest[2 * d + AU_TIMING_ITD];
        itds[1] = image < 0 ? itds[0] : -l.rest[2 * image + AU_TIMING_ITD];
    }
    float level = au_broadband_level(prior->mean.features, equalisation, 1);
    for (int k = 0; k < l.bins; k++)
        sums->equalisations[k] += equalisation[AU_MIN(k, listener->valid_bins - 1)] - level;
    au_keep_detail(equalisation, listener->valid_bins);
    for (int k = 0; k < l.bins; k++) sums->detail_squares[k] += equalisation[k] * equalisation[k];
    return AU_OK;
}

static void write_heading(const au_prior *prior, const setup_sums *sums, float *heading) {
    int valid_bins = sums->first->valid_bins;
    int bins = prior->mean.features.bins;
    float detail[AU_PRIOR_MAX_BINS];
    float variance = 0;
    for (int k = 0; k < bins; k++)
        detail[k] = heading[AU_SETUP_COLUMNS + k] = sums->equalisations[k] / (float)sums->count;
    au_keep_detail(detail, valid_bins);
    for (int k = 0; k < valid_bins; k++)
        variance += sums->detail_squares[k] / (float)sums->count - detail[k] * detail[k];
    heading[AU_SETUP_DIRECTIONS] = (float)sums->first->magnitudes.count;
    heading[AU_SETUP_SPREAD] = sqrtf(fmaxf(variance / (float)valid_bins, 0));
}

/* What the two ears do not share is kept by a Wiener gain: in each bin, by how far its power passes twice that which
 * the listeners' own asymmetries leave in their mean. */
static void write_offsets(const setup_sums *sums, float *rows) {
    au_magnitudes l = sums->first->magnitudes;
    long width = 2L * l.bins;
    float n = (float)sums->count;
    for (long k = 0; k < l.bins; k++) {
        float power = 1e-9f;
        for (long d = 0; d < l.count; d++) {
            long image = sums->mirrors[d];
            if (image >= 0)
                power +=
                    powf((sums->residuals[d * width + k] - sums->residuals[image * width + l.bins + k]) / (2 * n), 2);
        }
        float gain = fmaxf(1 - 2 * (sums->asymmetries[k] / n - power) / (n - 1) / power, 0);
        for (long row = 0; row < 2L * l.count; row++) {
            long image = sums->mirrors[row / 2];
            float own = sums->residuals[row * l.bins + k];
            float other = image < 0 ? own : sums->residuals[(2 * image + 1 - row % 2) * l.bins + k];
            rows[row / 2 * (AU_SETUP_COLUMNS + width) + AU_SETUP_COLUMNS + row % 2 * l.bins + k] =
                ((own + other) / 2 + gain * (own - other) / 2) / (n + SHRINKAGE);
        }
    }
}

/* The ITD's offset is a median, since the measured ITD jumps where the far ear has two arrivals. */
static au_status fit_setup(const au_prior *prior, const au_prior_listener *listeners, int count, int setup,
                           float **table) {
    AU_SCOPE(scope);
    setup_sums sums = {0};
    for (int i = count - 1; i >= 0; i--) {
        if (listeners[i].setup == setup) sums.first = &listeners[i];
        sums.count += listeners[i].setup == setup;
    }
    if (!sums.first) return AU_OK;
    au_magnitudes l = sums.first->magnitudes;
    long width = AU_SETUP_COLUMNS + 2L * l.bins;
    AU_ALLOC(&scope, sums.mirrors, l.count);
    AU_ALLOC(&scope, sums.residuals, 2L * l.count * l.bins);
    AU_ALLOC(&scope, sums.asymmetries, l.bins);
    AU_ALLOC(&scope, sums.equalisations, l.bins);
    AU_ALLOC(&scope, sums.detail_squares, l.bins);
    AU_ALLOC(&scope, sums.itds, 2L * l.count * sums.count);
    AU_TRY(find_mirrors(sums.first, sums.mirrors));
    for (int i = 0, member = 0; i < count; i++) {
        if (listeners[i].setup == setup) AU_TRY(add_listener(prior, &listeners[i], member++, &sums));
    }
    write_heading(prior, &sums, *table);
    float *rows = *table + width;
    write_offsets(&sums, rows);
    for (long d = 0; d < l.count; d++) {
        const au_location *location = &sums.first->locations[d];
        float *itds = sums.itds + 2 * d * sums.count;
        au_store_direction(location->direction, rows + d * width);
        rows[d * width + AU_SETUP_ITD] =
            au_median(itds, 2L * sums.count) - au_mean_timing(&prior->mean, location, AU_TIMING_ITD);
    }
    *table = rows + l.count * width;
    return AU_OK;
}

au_status au_fit_setups(const au_prior *prior, const au_prior_listener *listeners, int count, int setup_count) {
    float *table = prior->setup_table;
    memset(table, 0,
           (size_t)prior->setup_rows * (AU_SETUP_COLUMNS + 2 * (size_t)prior->mean.features.bins) * sizeof(float));
    for (int s = 0; s < setup_count; s++) AU_TRY(fit_setup(prior, listeners, count, s, &table));
    return AU_OK;
}
