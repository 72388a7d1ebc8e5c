/* Interpolates a listener's residuals from the mean listener. Each ear has a complex Gaussian process in each band.
 * Between two directions a and b, its covariance has a learned part and a local one:
 *
 *     k(a, b) = loadings(a) · conj(loadings(b)) + local_deviation(a) local_deviation(b) local_correlation(a, b)
 *
 * With k_known between the measured directions, and k_cross from the wanted ones to those,
 *
 *     k_known      += the measurements' noise, on its diagonal
 *     whitening     = the inverse of k_known's Cholesky factor, so that k_known⁻¹ = whiteningᴴ · whitening
 *     coefficients  = k_known⁻¹ · values                                          [known, columns]
 *     results       = k_cross · coefficients                                      [wanted, columns]
 *     unexplained   = 1 - rowsum(|k_cross · whiteningᴴ|²) / k(wanted, wanted)     [wanted]
 *
 * The columns of `values` are of three kinds. The first is z, the logarithm of the residual's minimum-phase spectrum,
 * in each of the band's bins. The second is exp(z) - 1, whose interpolation shows where two measurements' spectra
 * cancel. The third is a single column of ones. Bands overlap, so a bin's result is a blend of its two bands' results.
 *
 * The loudspeaker and the microphones add the same spectrum to both ears in every direction. That equalisation is found
 * first, by generalised least squares, and is taken out of the residuals. It is then never interpolated:
 *
 *     equalisation = sum over the ears of Re(k_known⁻¹ · 1) · residuals / sum over the ears of Re(1ᵀ k_known⁻¹ 1)
 *
 * tests/prior/test_band_process.c solves the same equations densely, in double precision. */
#include "prior/band_process.h"

#include "dsp/decibels.h"
#include "prior/complex_matrix.h"

/* Where each kind of column begins. */
enum { LOG_SPECTRA = 0, SPECTRA = AU_BAND_SPAN, ONES = 2 * AU_BAND_SPAN, COLUMNS };

/* The shipped network was trained on the estimates that these give. */
static const float LEARNED_SHARE = 0.9f;   /* of the variance that the training listeners gave the loadings */
static const float MIN_LOCAL_SHARE = 0.1f; /* of a direction's variance */
static const float LOCAL_SCALE = 0.13f;    /* radians */

static const float MIN_LOCAL_VARIANCE = 1e-6f; /* dB²: keeps k_known definite in a band that no listener had */
static const float JITTER = 1e-4f;             /* as a share of the variance, since two directions may coincide */
static const float MAX_RESIDUAL_DB = 20;       /* in exp(z), where one far-off measurement would drown the others */
static const float MIN_POWER = 0.003f;         /* of interpolated spectra, beside the mean listener's */
static const float NEPERS_PER_DB = (float)AU_NEPERS_PER_DB;

static float squared_norm(const float complex *values, int count) {
    const float *parts = (const float *)values;
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int j = 0; j < 2 * count; j++) sum += parts[j] * parts[j];
    return sum;
}

/* The local part gets whatever variance the loadings leave, and at least MIN_LOCAL_SHARE of it. */
void au_band_bases_at(const au_prior *prior, const au_site *site, int ear, au_band_basis *bases) {
    long floats = prior->bands * (long)(sizeof *bases / sizeof(float));
    au_barycentric_interpolate(site->covariance_cells[ear], (const float *)prior->covariance, floats, (float *)bases);
    for (int band = 0; band < prior->bands; band++) {
        au_band_basis *basis = &bases[band];
        for (int j = 0; j < AU_RANK; j++) basis->loadings[j] *= sqrtf(LEARNED_SHARE);
        float learned = squared_norm(basis->loadings, AU_RANK);
        float local = fmaxf(fmaxf(basis->variance - learned, MIN_LOCAL_SHARE * basis->variance), MIN_LOCAL_VARIANCE);
        basis->variance = learned + local;
        basis->local_deviation = sqrtf(local);
    }
}

/* exp(-chord / LOCAL_SCALE). At this scale the chord is the angle. */
float au_local_correlation(au_direction a, au_direction b) {
    return expf(-sqrtf((float)fmax(2 - 2 * au_dot(a, b), 0)) / LOCAL_SCALE);
}

static au_status find_points(au_arena *arena, const au_prior *prior, const au_site *sites, int count,
                             au_band_points *points) {
    points->count = 2 * count;
    AU_ALLOC(arena, points->directions, points->count);
    AU_ALLOC(arena, points->bases, (long)points->count * prior->bands);
    for (int ear = 0; ear < 2; ear++) {
        for (long site = 0; site < count; site++) {
            long point = (long)ear * count + site;
            points->directions[point] = au_row_direction(sites, 2 * site + ear);
            au_band_bases_at(prior, &sites[site], ear, points->bases + point * prior->bands);
        }
    }
    return AU_OK;
}

static au_band_points points_of_ear(const au_prior *prior, au_band_points both, long ear) {
    int count = both.count / 2;
    return (au_band_points){count, both.directions + ear * count, both.bases + ear * count * prior->bands};
}

/* correlation: [a, b]. It is the same in every band. */
static void fill_local_correlation(au_band_points a, au_band_points b, float *correlation) {
    for (long i = 0; i < a.count; i++) {
        for (long j = 0; j < b.count; j++)
            correlation[i * b.count + j] = au_local_correlation(a.directions[i], b.directions[j]);
    }
}

/* k: [a, b], by the first equation. */
static void fill_covariance(const au_prior *prior, long band, au_band_points a, au_band_points b,
                            const float *local_correlation, float complex *k) {
    long bands = prior->bands;
    au_matrix a_loadings = {a.bases[band].loadings, bands * AU_BASIS_SIZE};
    au_matrix b_loadings = {b.bases[band].loadings, bands * AU_BASIS_SIZE};
    au_complex_product(a.count, b.count, AU_RANK, a_loadings, b_loadings, (au_matrix){k, b.count}, AU_ADJOINT);

    float b_deviations[AU_PRIOR_MAX_KNOWN];
    for (long j = 0; j < b.count; j++) b_deviations[j] = b.bases[j * bands + band].local_deviation;
    for (long i = 0; i < a.count; i++) {
        float a_deviation = a.bases[i * bands + band].local_deviation;
        for (long j = 0; j < b.count; j++)
            k[i * b.count + j] += a_deviation * b_deviations[j] * local_correlation[i * b.count + j];
    }
}

au_status au_band_covariance(const au_prior *prior, const au_site *sites, int count, int ear, int band,
                             float complex *k) {
    AU_SCOPE(scope);
    au_band_points both;
    AU_TRY(find_points(&scope, prior, sites, count, &both));
    AU_NEW(&scope, float, local_correlation, (long)count *count);
    au_band_points points = points_of_ear(prior, both, ear);
    fill_local_correlation(points, points, local_correlation);
    fill_covariance(prior, band, points, points, local_correlation, k);
    return AU_OK;
}

/* [known, known], lower triangular */
static au_matrix whitening_of(const au_band_process *p, long ear, long band) {
    return (au_matrix){p->whitening + (ear * p->prior->bands + band) * p->count * p->count, p->count};
}

/* [COLUMNS, known]: the adjoint, so that the products run along its rows. */
static au_matrix coefficients_of(const au_band_process *p, long ear, long band) {
    return (au_matrix){p->coefficients + (ear * p->prior->bands + band) * COLUMNS * p->count, p->count};
}

/* A measurement's noise is its mean over the band's central bins. It counts twice, since the phase has as much noise as
 * the magnitude. */
static void add_noise(const au_band_process *p, long ear, long band, const float *noise, au_matrix k_known) {
    long bins = p->prior->mean.features.bins;
    for (long i = 0; i < p->count; i++) {
        const float *variances = noise + (2 * i + ear) * bins + band * AU_BAND_BINS;
        for (long k = 0; k < AU_BAND_BINS; k++) k_known.at[i * k_known.stride + i] += 2 * variances[k] / AU_BAND_BINS;
    }
}

au_status au_band_process_open(au_arena *arena, const au_prior *prior, const au_site *sites, int count,
                               const float *noise, au_band_process *p) {
    AU_SCOPE(scope);
    long n = count;
    *p = (au_band_process){prior, count};
    AU_TRY(find_points(arena, prior, sites, count, &p->known));
    AU_ALLOC(arena, p->whitening, 2 * n * n * prior->bands);
    AU_ALLOC(arena, p->coefficients, 2 * n * COLUMNS * prior->bands);
    AU_NEW(&scope, float, local_correlation, n *n);
    AU_NEW(&scope, float complex, work, n *n);

    /* Mirroring keeps every angle, so the left ear's correlation serves the right ear too. */
    au_band_points left = points_of_ear(prior, p->known, 0);
    fill_local_correlation(left, left, local_correlation);
    for (long ear = 0; ear < 2; ear++) {
        au_band_points known = points_of_ear(prior, p->known, ear);
        for (long band = 0; band < prior->bands; band++) {
            au_matrix k_known = whitening_of(p, ear, band); /* which it becomes, in place */
            fill_covariance(prior, band, known, known, local_correlation, k_known.at);
            for (long i = 0; i < n; i++) k_known.at[i * n + i] *= 1 + JITTER;
            if (noise) add_noise(p, ear, band, noise, k_known);
            if (!au_invert_cholesky(count, k_known, work))
                return au_fail("the covariance of the %d known directions is singular", count);
        }
    }
    return AU_OK;
}

/* weights: [known] = conj(k_known⁻¹ · 1) = sum over whitening's rows of conj(the row's sum) · row */
static void solve_for_ones(au_matrix whitening, long count, float complex *weights) {
    float *weight_parts = (float *)weights; /* real and imaginary in turn, which lets the loops vectorise */
    for (long j = 0; j < count; j++) weights[j] = 0;
    for (long i = 0; i < count; i++) {
        const float *row = (const float *)(whitening.at + i * whitening.stride);
        float sum_real = 0;
        float sum_imaginary = 0;
#pragma omp simd reduction(+ : sum_real, sum_imaginary)
        for (long j = 0; j <= i; j++) {
            sum_real += row[2 * j];
            sum_imaginary += row[2 * j + 1];
        }
#pragma omp simd
        for (long j = 0; j <= i; j++) {
            weight_parts[2 * j] += sum_real * row[2 * j] + sum_imaginary * row[2 * j + 1];
            weight_parts[2 * j + 1] += sum_real * row[2 * j + 1] - sum_imaginary * row[2 * j];
        }
    }
}

/* Adds one band's share of the equalisation. Its weights are the coefficients of the column of ones, which it fills. */
static void add_band_equalisation(const au_band_process *p, long band, const float *residuals, float *equalisation) {
    long bins = p->prior->mean.features.bins;
    int first_bin = au_band_first_bin(p->prior, band);
    float weighted_sums[AU_BAND_SPAN] = {0};
    float total_weight = 0;
    for (long ear = 0; ear < 2; ear++) {
        float complex *weights = coefficients_of(p, ear, band).at + (long)ONES * p->count;
        solve_for_ones(whitening_of(p, ear, band), p->count, weights);
        for (long i = 0; i < p->count; i++) {
            const float *own = residuals + (2 * i + ear) * bins + first_bin;
            total_weight += crealf(weights[i]);
            for (int k = 0; k < AU_BAND_SPAN; k++) weighted_sums[k] += crealf(weights[i]) * own[k];
        }
    }
    for (int k = 0; k < AU_BAND_SPAN; k++) {
        float share = au_band_share(p->prior->bands, (int)band, first_bin + k);
        equalisation[first_bin + k] += share * weighted_sums[k] / total_weight;
    }
}

/* Fills the other columns: coefficientsᴴ = valuesᴴ · whiteningᴴ · whitening.
 * log_spectra and spectra: [known, 2, bins]. whitened: [ONES, known], to work in. */
static void solve_band(const au_band_process *p, long ear, long band, const float complex *log_spectra,
                       const float complex *spectra, au_matrix whitened) {
    long bins = p->prior->mean.features.bins;
    au_matrix values = coefficients_of(p, ear, band); /* which they become, in place */
    for (long i = 0; i < p->count; i++) {
        long first = (2 * i + ear) * bins + au_band_first_bin(p->prior, band);
        for (long k = 0; k < AU_BAND_SPAN; k++) {
            values.at[(LOG_SPECTRA + k) * values.stride + i] = conjf(log_spectra[first + k]);
            values.at[(SPECTRA + k) * values.stride + i] = conjf(spectra[first + k]);
        }
    }
    au_complex_product(ONES, p->count, p->count, values, whitening_of(p, ear, band), whitened, AU_ADJOINT);
    au_complex_product(ONES, p->count, p->count, whitened, whitening_of(p, ear, band), values, AU_PLAIN);
}

au_status au_band_process_observe(const au_band_process *p, float *residuals, float *equalisation) {
    AU_SCOPE(scope);
    long bins = p->prior->mean.features.bins;
    long rows = 2L * p->count;
    for (long k = 0; k < bins; k++) equalisation[k] = 0;
    for (long band = 0; band < p->prior->bands; band++) add_band_equalisation(p, band, residuals, equalisation);
    for (long row = 0; row < rows; row++) {
        for (long k = 0; k < bins; k++) residuals[row * bins + k] -= equalisation[k];
    }

    AU_NEW(&scope, float complex, log_spectra, rows *bins);
    AU_NEW(&scope, float complex, spectra, rows *bins);
    AU_TRY(au_log_spectra(p->prior, residuals, (int)rows, log_spectra));
    for (long i = 0; i < rows * bins; i++) {
        float magnitude = expf(NEPERS_PER_DB * AU_MIN(residuals[i], MAX_RESIDUAL_DB));
        float phase = NEPERS_PER_DB * cimagf(log_spectra[i]);
        spectra[i] = magnitude * cosf(phase) - 1 + I * (magnitude * sinf(phase));
    }

    AU_NEW(&scope, float complex, whitened, (long)ONES * p->count);
    for (long ear = 0; ear < 2; ear++) {
        for (long band = 0; band < p->prior->bands; band++)
            solve_band(p, ear, band, log_spectra, spectra, (au_matrix){whitened, p->count});
    }
    return AU_OK;
}

/* What a prediction works on. Each ear's process predicts at the wanted points of both ears. */
typedef struct {
    const au_band_process *process;
    int sites;
    au_band_points wanted;   /* 2 × sites */
    float complex *k_cross;  /* [2, sites, known] */
    float complex *results;  /* [2, sites, COLUMNS] */
    float complex *whitened; /* [sites, known] */
    float complex *spectra;  /* [sites, 2, bins]: the interpolated exp(z) - 1 */
    const au_band_estimates *estimates;
} prediction;

/* Adds the band's share of the results. Those at the ear's own points are its estimates. Those at the other ear's
 * points are what this ear, by symmetry, says of the other. */
static void blend_results(const prediction *w, long ear, long band) {
    const au_prior *prior = w->process->prior;
    const au_band_estimates *e = w->estimates;
    long bins = prior->mean.features.bins;
    long other_ear = 1 - ear;
    int first_bin = au_band_first_bin(prior, band);
    float shares[AU_BAND_SPAN];
    for (int k = 0; k < AU_BAND_SPAN; k++) shares[k] = au_band_share(prior->bands, (int)band, first_bin + k);
    for (long site = 0; site < w->sites; site++) {
        const float complex *own = w->results + (ear * w->sites + site) * COLUMNS;
        const float complex *other = w->results + (other_ear * w->sites + site) * COLUMNS;
        long own_first = (2 * site + ear) * bins + first_bin;
        long other_first = (2 * site + other_ear) * bins + first_bin;
        for (int k = 0; k < AU_BAND_SPAN; k++) {
            e->log_spectra[own_first + k] += shares[k] * own[LOG_SPECTRA + k];
            w->spectra[own_first + k] += shares[k] * own[SPECTRA + k];
            e->weight_sums[own_first + k] += shares[k] * crealf(own[ONES]);
            e->mirrored[other_first + k] += shares[k] * crealf(other[LOG_SPECTRA + k]);
        }
    }
}

/* One band's unexplained share stands for its whole group of AU_BANDS_PER_VARIANCE. The magnitude has half of a complex
 * value's variance, so
 *
 *     deviation = sqrt(unexplained · k(wanted, wanted) / 2) */
static void find_deviations(const prediction *w, long ear, long band) {
    const au_band_process *p = w->process;
    long bands = p->prior->bands;
    long bins = p->prior->mean.features.bins;
    long first_band = band - band % AU_BANDS_PER_VARIANCE;
    long end_band = AU_MIN(first_band + AU_BANDS_PER_VARIANCE, bands);
    au_matrix k_cross = {w->k_cross + ear * w->sites * p->count, p->count};
    au_matrix whitened = {w->whitened, p->count};
    au_complex_product(w->sites, p->count, p->count, k_cross, whitening_of(p, ear, band), whitened, AU_ADJOINT);
    for (long site = 0; site < w->sites; site++) {
        const au_band_basis *bases = points_of_ear(p->prior, w->wanted, ear).bases + site * bands;
        long row = 2 * site + ear;
        float explained = squared_norm(whitened.at + site * whitened.stride, p->count);
        float unexplained = fmaxf(1 - explained / bases[band].variance, 0);
        w->estimates->unexplained[row] += unexplained * (float)(end_band - first_band) / (float)bands;
        for (long k = first_band * AU_BAND_BINS; k < end_band * AU_BAND_BINS; k++)
            w->estimates->deviations[row * bins + k] = sqrtf(unexplained * bases[k / AU_BAND_BINS].variance / 2);
    }
}

static au_status open_estimates(au_arena *arena, long rows, long bins, au_band_estimates *e) {
    AU_ALLOC(arena, e->log_spectra, rows * bins);
    AU_ALLOC(arena, e->of_spectra, rows * bins);
    AU_ALLOC(arena, e->mirrored, rows * bins);
    AU_ALLOC(arena, e->weight_sums, rows * bins);
    AU_ALLOC(arena, e->deviations, rows * bins);
    AU_ALLOC(arena, e->unexplained, rows);
    return AU_OK;
}

au_status au_band_process_predict(au_arena *arena, const au_band_process *p, const au_site *sites, int count,
                                  au_band_estimates *estimates) {
    enum { BAND_FOR_VARIANCE = 1 }; /* of each group; there is one, since the bands are even in number */
    AU_SCOPE(scope);
    long rows = 2L * count;
    long bins = p->prior->mean.features.bins;
    prediction w = {p, count, .estimates = estimates};
    AU_TRY(open_estimates(arena, rows, bins, estimates));
    AU_TRY(find_points(&scope, p->prior, sites, count, &w.wanted));
    AU_ALLOC(&scope, w.k_cross, rows * p->count);
    AU_ALLOC(&scope, w.results, rows * COLUMNS);
    AU_ALLOC(&scope, w.whitened, (long)count * p->count);
    AU_ALLOC(&scope, w.spectra, rows * bins);
    AU_NEW(&scope, float, local_correlation, rows * p->count);

    for (long ear = 0; ear < 2; ear++) {
        au_band_points known = points_of_ear(p->prior, p->known, ear);
        fill_local_correlation(w.wanted, known, local_correlation);
        for (long band = 0; band < p->prior->bands; band++) {
            fill_covariance(p->prior, band, w.wanted, known, local_correlation, w.k_cross);
            au_complex_product((int)rows, COLUMNS, p->count, (au_matrix){w.k_cross, p->count},
                               coefficients_of(p, ear, band), (au_matrix){w.results, COLUMNS}, AU_ADJOINT);
            blend_results(&w, ear, band);
            if (band % AU_BANDS_PER_VARIANCE == BAND_FOR_VARIANCE) find_deviations(&w, ear, band);
        }
    }

    /* of_spectra = 10 log10(|1 + the interpolated (exp(z) - 1)|² + MIN_POWER) */
    for (long i = 0; i < rows * bins; i++) {
        float real = 1 + crealf(w.spectra[i]);
        float imaginary = cimagf(w.spectra[i]);
        estimates->of_spectra[i] = logf(real * real + imaginary * imaginary + MIN_POWER) / (2 * NEPERS_PER_DB);
    }
    return AU_OK;
}
