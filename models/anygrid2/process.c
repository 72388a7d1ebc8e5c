/* The first estimate. For one ear in one band, with the loadings u that were learned, and the deviation s that they
 * leave of each direction's variance,
 *
 *     k(a, b)    = 0.9 u(a) · conj(u(b)) + s(a) s(b) exp(-angle / 0.13 rad)
 *     prediction = k_cross · k_known⁻¹ · z
 *
 * z is the residual's complex log-spectrum. The same weights also interpolate exp(z), which shows where two
 * measurements' spectra cancel. A bin's result is a blend of its two bands'.
 *
 * First the equalisation is taken out: the constant that both ears share in each bin, as generalised least squares
 * give it. So that of the loudspeaker and the microphones passes straight to the output. */
#include "models/anygrid2/process.h"

#include "models/anygrid2/complex_matrix.h"

/* Columns of the values: z in the band's bins, exp(z) - 1 in those, and ones. */
enum { SPAN = AU_BAND_SPAN, ONES = 2 * SPAN, COLUMNS };

static const float LEARNED_SHARE = 0.9f;
static const float MIN_LOCAL_SHARE = 0.1f; /* of a direction's variance */
static const float LOCAL_SCALE = 0.13f;    /* radians */
static const float JITTER = 1e-4f;         /* as a share of the variance */
static const float MAX_RESIDUAL_DB = 20;   /* in exp(z), where one far-off measurement would drown the others */
static const float MIN_POWER = 0.003f;     /* of interpolated spectra, beside the mean listener's */
static const float NEPERS = (float)(M_LN10 / 20);

void au_band_basis(const au_prior *prior, const au_site *site, int ear, float complex *basis) {
    au_barycentric_interpolate(site->covariance_cells[ear], prior->covariance, 2L * prior->bands * AU_BASIS,
                               (float *)basis);
    float scale = sqrtf(LEARNED_SHARE);
    for (int band = 0; band < prior->bands; band++, basis += AU_BASIS) {
        float *loadings = (float *)basis;
        float learned = 0;
#pragma omp simd reduction(+ : learned)
        for (int j = 0; j < 2 * AU_RANK; j++) {
            loadings[j] *= scale;
            learned += loadings[j] * loadings[j];
        }
        float variance = crealf(basis[AU_RANK]);
        float local = fmaxf(fmaxf(variance - learned, MIN_LOCAL_SHARE * variance), 1e-6f);
        basis[AU_RANK] = learned + local + I * sqrtf(local);
    }
}

/* By the chord, which at this scale is the angle. */
float au_local_correlation(au_direction a, au_direction b) {
    return expf(-sqrtf((float)fmax(2 - 2 * au_dot(a, b), 0)) / LOCAL_SCALE);
}

/* Rows of one ear, or of both. */
typedef struct {
    int count;
    const au_direction *directions;
    float complex *bases; /* [count, bands, AU_BASIS] */
} row_set;

static row_set known_rows(const au_band_process *p, long ear) {
    return (row_set){p->count, p->directions + ear * p->count, p->bases + ear * p->count * p->prior->bands * AU_BASIS};
}

/* local: [a, b] */
static void correlate(row_set a, row_set b, float *local) {
    for (long i = 0; i < a.count; i++) {
        for (long j = 0; j < b.count; j++)
            local[i * b.count + j] = au_local_correlation(a.directions[i], b.directions[j]);
    }
}

/* k: [a, b] */
static void fill_covariance(const au_prior *prior, long band, row_set a, row_set b, const float *local,
                            float complex *k) {
    float deviations[AU_ANYGRID_MAX_KNOWN];
    int stride = prior->bands * AU_BASIS;
    float complex *left = a.bases + band * AU_BASIS;
    float complex *right = b.bases + band * AU_BASIS;
    au_complex_product(a.count, b.count, AU_RANK, (au_matrix){left, stride}, (au_matrix){right, stride},
                       (au_matrix){k, b.count}, AU_ADJOINT);
    for (long j = 0; j < b.count; j++) deviations[j] = au_local_deviation(right + j * stride);
    for (long i = 0; i < a.count; i++) {
        float deviation = au_local_deviation(left + i * stride);
        float *parts = (float *)(k + i * b.count);
        for (long j = 0; j < b.count; j++) parts[2 * j] += deviation * deviations[j] * local[i * b.count + j];
    }
}

/* For both ears at each site, or for one. */
static au_status describe_sites(au_arena *arena, const au_prior *prior, const au_site *sites, int count, int ears,
                                int first_ear, row_set *rows) {
    long width = (long)prior->bands * AU_BASIS;
    AU_NEW(arena, au_direction, directions, ears * count);
    *rows = (row_set){ears * count, directions};
    AU_ALLOC(arena, rows->bases, rows->count * width);
    for (long i = 0; i < rows->count; i++) {
        long row = i / ears * 2 + i % ears + first_ear;
        directions[i] = au_row_direction(sites, row);
        au_band_basis(prior, &sites[row / 2], (int)(row % 2), rows->bases + i * width);
    }
    return AU_OK;
}

au_status au_band_covariance(const au_prior *prior, const au_site *sites, int count, int ear, int band,
                             float complex *k) {
    AU_SCOPE(scope);
    row_set rows;
    AU_TRY(describe_sites(&scope, prior, sites, count, 1, ear, &rows));
    AU_NEW(&scope, float, local, (long)count *count);
    correlate(rows, rows, local);
    fill_covariance(prior, band, rows, rows, local, k);
    return AU_OK;
}

static au_matrix factor_of(const au_band_process *p, long ear, long band) {
    return (au_matrix){p->factors + (ear * p->prior->bands + band) * p->count * p->count, p->count};
}

static au_matrix coefficients_of(const au_band_process *p, long ear, long band) {
    return (au_matrix){p->coefficients + (ear * p->prior->bands + band) * p->count * COLUMNS, p->count};
}

/* The phase has as much noise as the magnitude. */
static au_status factorise(const au_band_process *p, long ear, long band, const float *local, const float *noise,
                           float complex *work) {
    long n = p->count;
    float complex *k = factor_of(p, ear, band).at;
    fill_covariance(p->prior, band, known_rows(p, ear), known_rows(p, ear), local, k);
    for (long i = 0; i < n; i++) {
        k[i * n + i] *= 1 + JITTER;
        for (long j = 0; noise && j < AU_BAND_BINS; j++)
            k[i * n + i] +=
                2 * noise[(2 * i + ear) * p->prior->mean.features.bins + band * AU_BAND_BINS + j] / AU_BAND_BINS;
    }
    if (au_invert_cholesky(p->count, factor_of(p, ear, band), work)) return AU_OK;
    return au_fail("the covariance of the %d known directions is singular", p->count);
}

au_status au_band_process_open(au_arena *arena, const au_prior *prior, const au_site *sites, int count,
                               const float *noise, au_band_process *p) {
    AU_SCOPE(scope);
    long n = count;
    long bands = prior->bands;
    *p = (au_band_process){prior, count};
    AU_ALLOC(arena, p->directions, 2 * n);
    AU_ALLOC(arena, p->bases, 2 * n * bands * AU_BASIS);
    AU_ALLOC(arena, p->factors, 2 * bands * n * n);
    AU_ALLOC(arena, p->coefficients, 2 * bands * n * COLUMNS);
    for (long i = 0; i < 2 * n; i++) {
        p->directions[i] = au_row_direction(sites, i % n * 2 + i / n);
        au_band_basis(prior, &sites[i % n], (int)(i / n), p->bases + i * bands * AU_BASIS);
    }
    AU_NEW(&scope, float, local, n *n);
    AU_NEW(&scope, float complex, work, n *n);
    correlate(known_rows(p, 0), known_rows(p, 0), local);
    for (long i = 0; i < 2 * bands; i++) AU_TRY(factorise(p, i / bands, i % bands, local, noise, work));
    return AU_OK;
}

/* weights: [known] = k_known⁻¹ · 1, conjugated. */
static void solve_for_ones(au_matrix factor, long count, float complex *weights) {
    for (long j = 0; j < count; j++) weights[j] = 0;
    for (long i = 0; i < count; i++) {
        const float *row = (const float *)(factor.at + i * count);
        float *parts = (float *)weights;
        float real = 0;
        float imaginary = 0;
#pragma omp simd reduction(+ : real, imaginary)
        for (long j = 0; j <= i; j++) {
            real += row[2 * j];
            imaginary += row[2 * j + 1];
        }
#pragma omp simd
        for (long j = 0; j <= i; j++) {
            parts[2 * j] += real * row[2 * j] + imaginary * row[2 * j + 1];
            parts[2 * j + 1] += real * row[2 * j + 1] - imaginary * row[2 * j];
        }
    }
}

/* Its weights are k_known⁻¹ · 1, over their sum. */
static void add_band_equalisation(const au_band_process *p, long band, const float *residuals, float *equalisation) {
    int first = au_band_first_bin(p->prior, band);
    float sums[SPAN] = {0};
    float total = 0;
    for (long ear = 0; ear < 2; ear++) {
        float complex *ones = coefficients_of(p, ear, band).at + (long)ONES * p->count;
        solve_for_ones(factor_of(p, ear, band), p->count, ones);
        for (long i = 0; i < p->count; i++) {
            float weight = crealf(ones[i]);
            total += weight;
            for (int k = 0; k < SPAN; k++)
                sums[k] += weight * residuals[(2 * i + ear) * p->prior->mean.features.bins + first + k];
        }
    }
    for (int k = 0; k < SPAN; k++)
        equalisation[first + k] += au_band_share(p->prior->bands, (int)band, first + k) * sums[k] / total;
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
    AU_NEW(&scope, float complex, logarithms, 2 * rows * bins);
    float complex *spectra = logarithms + rows * bins;
    AU_TRY(au_log_spectra(p->prior, residuals, (int)rows, logarithms));
    for (long i = 0; i < rows * bins; i++) {
        float magnitude = expf(NEPERS * AU_MIN(residuals[i], MAX_RESIDUAL_DB));
        float phase = NEPERS * cimagf(logarithms[i]);
        spectra[i] = magnitude * cosf(phase) - 1 + I * (magnitude * sinf(phase));
    }
    AU_NEW(&scope, float complex, halfway, (long)ONES * p->count);
    for (long i = 0; i < 2L * p->prior->bands; i++) {
        au_matrix values = coefficients_of(p, i % 2, i / 2);
        for (long row = i % 2; row < rows; row += 2) {
            long first = row * bins + au_band_first_bin(p->prior, i / 2);
            for (long k = 0; k < SPAN; k++) {
                values.at[k * p->count + row / 2] = conjf(logarithms[first + k]);
                values.at[(SPAN + k) * p->count + row / 2] = conjf(spectra[first + k]);
            }
        }
        au_matrix factor = factor_of(p, i % 2, i / 2);
        au_complex_product(ONES, p->count, p->count, values, factor, (au_matrix){halfway, p->count}, AU_ADJOINT);
        au_complex_product(ONES, p->count, p->count, (au_matrix){halfway, p->count}, factor, values, AU_PLAIN);
    }
    return AU_OK;
}

/* Adds one ear's process in one band to the estimates. results: [rows, COLUMNS] */
static void add_results(const au_prior *prior, long ear, long band, long rows, const float complex *results,
                        const au_band_estimates *e, float complex *spectra) {
    float shares[SPAN];
    int first = au_band_first_bin(prior, band);
    for (int k = 0; k < SPAN; k++) shares[k] = au_band_share(prior->bands, (int)band, first + k);
    for (long row = 0; row < rows; row++, results += COLUMNS) {
        long at = row * prior->mean.features.bins + first;
        for (int k = 0; k < SPAN && row % 2 != ear; k++) e->mirrored[at + k] += shares[k] * crealf(results[k]);
        for (int k = 0; k < SPAN && row % 2 == ear; k++) {
            e->log_spectra[at + k] += shares[k] * results[k];
            spectra[at + k] += shares[k] * results[SPAN + k];
            e->weight_sums[at + k] += shares[k] * crealf(results[ONES]);
        }
    }
}

/* From one band to the group of bands that it stands for. k_cross: [rows, known], and as much again. */
static void find_deviations(const au_band_process *p, long ear, long band, row_set wanted, float complex *k_cross,
                            const au_band_estimates *e) {
    long bands = p->prior->bands;
    long first = band - band % AU_BANDS_PER_VARIANCE;
    long end = AU_MIN(first + AU_BANDS_PER_VARIANCE, bands);
    au_matrix whitened = {k_cross + (long)wanted.count * p->count, p->count};
    au_complex_product(wanted.count / 2, p->count, p->count, (au_matrix){k_cross + ear * p->count, 2L * p->count},
                       factor_of(p, ear, band), whitened, AU_ADJOINT);
    for (long row = ear; row < wanted.count; row += 2) {
        const float complex *variances = wanted.bases + row * bands * AU_BASIS + AU_RANK;
        const float *parts = (const float *)(whitened.at + row / 2 * p->count);
        float explained = 0;
#pragma omp simd reduction(+ : explained)
        for (int j = 0; j < 2 * p->count; j++) explained += parts[j] * parts[j];
        float share = fmaxf(1 - explained / crealf(variances[band * AU_BASIS]), 0);
        e->unexplained[row] += share * (float)(end - first) / (float)bands;
        for (long k = first * AU_BAND_BINS; k < end * AU_BAND_BINS; k++)
            e->deviations[row * bands * AU_BAND_BINS + k] =
                sqrtf(share * crealf(variances[k / AU_BAND_BINS * AU_BASIS]) / 2);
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
                                  au_band_estimates *e) {
    AU_SCOPE(scope);
    long rows = 2L * count;
    long bins = p->prior->mean.features.bins;
    long bands = p->prior->bands;
    AU_TRY(open_estimates(arena, rows, bins, e));
    row_set wanted;
    AU_TRY(describe_sites(&scope, p->prior, sites, count, 2, 0, &wanted));
    AU_NEW(&scope, float, local, rows * p->count);
    AU_NEW(&scope, float complex, k_cross, 2 * rows * p->count);
    AU_NEW(&scope, float complex, results, rows *COLUMNS);
    AU_NEW(&scope, float complex, spectra, rows *bins);
    for (long ear = 0; ear < 2; ear++) {
        correlate(wanted, known_rows(p, ear), local);
        for (long band = 0; band < bands; band++) {
            fill_covariance(p->prior, band, wanted, known_rows(p, ear), local, k_cross);
            au_complex_product(wanted.count, COLUMNS, p->count, (au_matrix){k_cross, p->count},
                               coefficients_of(p, ear, band), (au_matrix){results, COLUMNS}, AU_ADJOINT);
            add_results(p->prior, ear, band, rows, results, e, spectra);
            if (band % AU_BANDS_PER_VARIANCE == 1) find_deviations(p, ear, band, wanted, k_cross, e);
        }
    }
    for (long i = 0; i < rows * bins; i++) {
        float real = 1 + crealf(spectra[i]);
        e->of_spectra[i] = logf(real * real + cimagf(spectra[i]) * cimagf(spectra[i]) + MIN_POWER) / (2 * NEPERS);
    }
    return AU_OK;
}
