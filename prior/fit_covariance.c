/* Learns how listeners differ from the mean. Let z be an ear's residual as a complex log-spectrum. In each band,
 *
 *     covariance[a, b] = mean over the ears and the band's bins of z(cell a) conj(z(cell b))
 *
 * Its imaginary part says which way the notches move between two directions. What is kept is each cell's variance,
 * and the leading eigenvectors of the correlation, as loadings. */
#include "prior/complex_matrix.h"
#include "prior/prior.h"

#include <lapacke.h>

enum { CELLS = AU_COVARIANCE_CELLS, POOLED_BINS = AU_BAND_SPAN, STRIP = CELLS / 5 };
static const float MIN_VARIANCE = 0.02f; /* dB² */

typedef struct {
    float complex *products; /* [bands, cells, cells], the lower triangle by rows */
    float *squares;          /* [bands, cells] */
    float *weights;          /* [bands, cells] */
} sums;

/* Adds one ear. spectra: [directions, 2, bins]. Variances come from the nearest measurement, since blending lowers
 * them. */
static au_status add_ear(const au_prior *prior, const float complex *spectra, int valid_bins,
                         const au_cell_weights *map, long ear, const sums *sum) {
    AU_SCOPE(scope);
    long bins = prior->mean.features.bins;
    AU_NEW(&scope, float complex, pooled, CELLS *POOLED_BINS);
    for (long band = 0; band < prior->bands && band * AU_BAND_BINS < valid_bins; band++) {
        long first = au_band_first_bin(prior, band);
        for (long c = 0; c < CELLS; c++) {
            const au_barycentric_weights *blend = &map->blends[ear * CELLS + c];
            float weight = map->weight[ear * CELLS + c] * map->weight[ear * CELLS + c];
            float root = sqrtf(weight / POOLED_BINS);
            for (long k = 0; k < POOLED_BINS; k++) {
                float complex *value = pooled + c * POOLED_BINS + k;
                *value = 0;
                for (int i = 0; i < 3; i++) {
                    float complex z = spectra[(2L * blend->index[i] + ear) * bins + first + k];
                    *value += root * blend->weight[i] * z;
                    sum->squares[band * CELLS + c] +=
                        root * root * blend->weight[i] * (crealf(z) * crealf(z) + cimagf(z) * cimagf(z));
                }
            }
            sum->weights[band * CELLS + c] += weight;
        }
        for (long c = 0; c < CELLS; c += STRIP) {
            au_matrix strip = {pooled + c * POOLED_BINS, POOLED_BINS};
            au_complex_product(STRIP, (int)c + STRIP, POOLED_BINS, strip, (au_matrix){pooled, POOLED_BINS},
                               (au_matrix){sum->products + (band * CELLS + c) * CELLS, CELLS},
                               AU_ADJOINT | AU_ACCUMULATE);
        }
    }
    return AU_OK;
}

static au_status add_listener(const au_prior *prior, const au_prior_listener *listener, const au_cell_weights *map,
                              const sums *sum) {
    AU_SCOPE(scope);
    au_magnitudes l = listener->magnitudes;
    long width = 2L * l.bins;
    AU_NEW(&scope, float, residuals, l.count *width);
    AU_NEW(&scope, float, equalisation, l.bins);
    AU_NEW(&scope, float complex, spectra, l.count *width);
    AU_TRY(au_listener_residuals(prior, listener, residuals, equalisation));
    if (listener->setup >= 0) {
        for (long d = 0; d < l.count; d++) {
            const float *offset =
                prior->setups[listener->setup].rows + d * (AU_SETUP_COLUMNS + width) + AU_SETUP_COLUMNS;
            for (long k = 0; k < width; k++) residuals[d * width + k] -= offset[k];
        }
    }
    AU_TRY(au_log_spectra(prior, residuals, 2 * l.count, spectra));
    for (long ear = 0; ear < 2; ear++) AU_TRY(add_ear(prior, spectra, listener->valid_bins, map, ear, sum));
    return AU_OK;
}

/* LAPACK reads by columns, so it sees the conjugate matrix, and gives conjugate eigenvectors. */
static au_status keep_band(const au_prior *prior, const sums *sum, long band) {
    AU_SCOPE(scope);
    float complex *correlation = sum->products + band * CELLS * CELLS;
    float variances[CELLS];
    float norms[CELLS];
    float eigenvalues[CELLS];
    lapack_int support[2 * AU_RANK];
    lapack_int found = 0;
    AU_NEW(&scope, float complex, eigenvectors, AU_RANK *CELLS);
    for (long c = 0; c < CELLS; c++) {
        float weight = sum->weights[band * CELLS + c] + 1e-9f;
        variances[c] = sum->squares[band * CELLS + c] / weight + MIN_VARIANCE;
        norms[c] = sqrtf(weight * variances[c]);
        for (long j = 0; j <= c; j++) correlation[c * CELLS + j] /= norms[c] * norms[j];
    }
    if (LAPACKE_cheevr(LAPACK_COL_MAJOR, 'V', 'I', 'U', CELLS, correlation, CELLS, 0, 0, CELLS - AU_RANK + 1, CELLS, 0,
                       &found, eigenvalues, eigenvectors, CELLS, support))
        return au_fail(
            "the listeners' covariance has no eigenvectors; one of them may hold values that are not finite");
    for (long c = 0; c < CELLS; c++) {
        au_band_basis *basis = &prior->covariance[c * prior->bands + band];
        for (long j = 0; j < found; j++)
            basis->loadings[j] = conjf(eigenvectors[j * CELLS + c]) * sqrtf(fmaxf(eigenvalues[j], 0) * variances[c]);
        basis->variance = variances[c];
    }
    return AU_OK;
}

au_status au_fit_covariance(const au_prior *prior, const au_prior_listener *listeners, int count) {
    AU_SCOPE(scope);
    sums sum;
    au_cell_weights map;
    AU_ALLOC(&scope, sum.products, (long)prior->bands * CELLS * CELLS);
    AU_ALLOC(&scope, sum.squares, prior->bands * CELLS);
    AU_ALLOC(&scope, sum.weights, prior->bands * CELLS);
    for (int i = 0; i < count; i++) {
        if (!i || listeners[i].locations != listeners[i - 1].locations)
            AU_TRY(au_map_to_cells(&scope, listeners[i].magnitudes, CELLS, &map));
        AU_TRY(add_listener(prior, &listeners[i], &map, &sum));
    }
    for (long band = 0; band < prior->bands; band++) AU_TRY(keep_band(prior, &sum, band));
    return AU_OK;
}
