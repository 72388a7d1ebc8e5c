/* What the network is told about each row: the Gaussian process's estimates, the nearest measurements, and where they
 * lie. The scales bring each input near a size of 1; the shipped weights depend on every one of them. */
#include "models/anygrid/anygrid.h"
#include "models/anygrid/neighbours.h"
#include "sphere/harmonics.h"

static const float DB_UNIT = 4;
static const double CHORD_FLOOR = 0.03; /* keeps the logarithm of a chord finite */
static const float HALF_GATE = 0.08f;   /* the unexplained share at which half of the correction is applied */
static const float MAX_COUNT = 200;     /* of directions: the network learns from no more */

au_status au_network_rows_open(au_arena *arena, int bins, long count, au_network_rows *rows) {
    AU_ALLOC(arena, rows->features, count * bins * AU_BIN_FEATURES);
    AU_ALLOC(arena, rows->attended, count * AU_ATTENDED * bins * AU_ATTENDED_SPECTRA);
    AU_ALLOC(arena, rows->geometry, count * AU_ATTENDED * AU_GEOMETRY);
    AU_ALLOC(arena, rows->context, count * AU_ROW_CONTEXT);
    AU_ALLOC(arena, rows->base, count * bins);
    return AU_OK;
}

typedef struct {
    const au_fitted_listener *listener;
    const au_site *wanted;
    long bins;
    au_band_estimates estimates;
    float *means, *offsets; /* [wanted, 2, bins]: the fitted mean, and the set-up's part of it */
} spectra;

/* x while it is small, and never beyond `limit`. */
static float saturate(float x, float limit) { return x / sqrtf(1 + x * x / (limit * limit)); }

/* geometry: [AU_GEOMETRY]. Attention fades out over the last third of the way to the first row that is left out, so
 * that the result is continuous over the sphere. */
static void describe_geometry(const spectra *s, long row, const au_neighbours *n, int j, float *geometry) {
    long known_row = AU_MAX(n->rows[j], 0);
    au_direction from = au_row_direction(s->wanted, row);
    au_direction to = au_row_direction(s->listener->measured.sites, known_row);
    au_direction step = {to.x - from.x, to.y - from.y, to.z - from.z};
    double chord = sqrt(au_dot(step, step));
    double scale = 2 / (chord + 0.1); /* makes the step nearly a bearing of length 2 */
    double fade = n->rows[j] < 0 ? 0 : fmin(3 * (1 - n->distances[j] / (n->distances[AU_ATTENDED] + 1e-9)), 1);
    const double values[AU_GEOMETRY] = {
        2 * to.x,
        2 * to.y,
        2 * to.z,
        scale * step.x,
        scale * step.y,
        scale * step.z,
        fabs(scale * step.x),
        fabs(scale * step.y),
        fabs(scale * step.z),
        chord,
        log(chord + CHORD_FLOOR) + 1,
        known_row % 2 == row % 2 ? 1 : -1,
        log(n->distances[0] + CHORD_FLOOR) - log(n->distances[j] + CHORD_FLOOR), /* beside the nearest */
        log(fade + 1e-5),
    };
    for (int k = 0; k < AU_GEOMETRY; k++) geometry[k] = (float)values[k];
}

/* attended: [bins, AU_ATTENDED_SPECTRA]: how a measured row differs from this one's estimate, and how their means do.
 */
static void describe_measurement(const spectra *s, long row, long known_row, float *attended) {
    const float *residuals = s->listener->residuals + known_row * s->bins;
    const float *known_mean = s->listener->means + known_row * s->bins;
    const float *estimate = (const float *)(s->estimates.log_spectra + row * s->bins);
    const float *mean = s->means + row * s->bins;
#pragma omp simd
    for (long k = 0; k < s->bins; k++) {
        attended[2 * k] = (residuals[k] - estimate[2 * k]) / DB_UNIT;
        attended[2 * k + 1] = (known_mean[k] - mean[k]) / (2 * DB_UNIT);
    }
}

/* features: [bins, AU_BIN_FEATURES], base: [bins] */
static void describe_bins(const spectra *s, long row, float *features, float *base) {
    const au_fitted_listener *l = s->listener;
    const au_band_estimates *e = &s->estimates;
    const float *mean = s->means + row * s->bins;
    for (long k = 0; k < s->bins; k++, features += AU_BIN_FEATURES) {
        long i = row * s->bins + k;
        float residual = crealf(e->log_spectra[i]);
        float noise_share = l->noise_db ? l->noise_shares[k] : 0;
        base[k] = mean[k] + residual + l->equalisation[k];
        features[AU_FEATURE_IN_BAND] = k < l->valid_bins;
        features[AU_FEATURE_RESIDUAL] = saturate(residual / DB_UNIT, 6);
        features[AU_FEATURE_RESIDUAL_PHASE] = saturate(cimagf(e->log_spectra[i]) / DB_UNIT, 6);
        features[AU_FEATURE_CANCELLATION] = saturate(2 * (e->of_spectra[i] - residual) / DB_UNIT, 4);
        features[AU_FEATURE_MIRRORED_RESIDUAL] = saturate(e->mirrored[i] / DB_UNIT, 6);
        features[AU_FEATURE_OTHER_EAR_RESIDUAL] =
            saturate(crealf(e->log_spectra[(row ^ 1) * s->bins + k]) / DB_UNIT, 6);
        features[AU_FEATURE_MEAN] = mean[k] / (2 * DB_UNIT);
        features[AU_FEATURE_MEAN_SLOPE] = (mean[AU_MIN(k + 1, s->bins - 1)] - mean[AU_MAX(k - 1, 0)]) / 2;
        features[AU_FEATURE_SETUP_OFFSET] = s->offsets[i];
        features[AU_FEATURE_DETAIL] = saturate(2 * l->detail[k] / DB_UNIT, 3);
        features[AU_FEATURE_UNSUPPORTED_DETAIL] = 2 * features[AU_FEATURE_DETAIL] * (1 - e->weight_sums[i]);
        features[AU_FEATURE_DEVIATION] = 2 * e->deviations[i] / DB_UNIT - 1;
        features[AU_FEATURE_SPREAD] = saturate(l->spread[k] / DB_UNIT, 4);
        features[AU_FEATURE_NOISE_SHARE] = 3 * noise_share;
        features[AU_FEATURE_NOISY_EXCESS] = noise_share * saturate(l->excess[k] / DB_UNIT, 12);
        features[AU_FEATURE_BELOW_NOISE] =
            l->noise_db && noise_share > 0 ? 4 / (1 + expf(fminf((base[k] - l->noise_db[k]) / DB_UNIT, 50))) : 0;
    }
}

/* context: [AU_ROW_CONTEXT] */
static void describe_context(const spectra *s, long row, float *context) {
    const au_fitted_listener *l = s->listener;
    float unexplained = s->estimates.unexplained[row];
    float recognised = 0;
    float spread = 0;
    float noise = 0;
    float detail = 0;
    for (int i = 0; i < l->prior->setup_count; i++) {
        recognised += l->setups[i];
        spread += l->setups[i] * l->prior->setups[i].spread;
    }
    for (int k = 0; k < l->valid_bins; k++) {
        noise += l->noise_db ? l->noise_shares[k] / (float)l->valid_bins : 0;
        detail += fabsf(l->detail[k]) / (float)l->valid_bins;
    }
    const float conditions[AU_CONDITIONS] = {
        DB_UNIT * unexplained / (unexplained + HALF_GATE),
        4 * unexplained - 2,
        logf(fminf((float)l->measured.count, MAX_COUNT) / 20),
        (float)(10 * log(l->stretch)),
        2 * recognised - 1,
        saturate(spread, 4),
        4 * sqrtf(noise),
        saturate(detail, 4),
    };
    for (int k = 0; k < AU_CONDITIONS; k++) context[k] = conditions[k];
    au_direction_code(AU_DIRECTION_ORDER, au_row_direction(s->wanted, row), context + AU_CONDITIONS);
}

au_status au_describe_rows(const au_fitted_listener *l, const au_site *wanted, int count, const au_network_rows *rows,
                           long first) {
    AU_SCOPE(scope);
    long bins = l->prior->mean.features.bins;
    spectra s = {l, wanted, bins};
    AU_ALLOC(&scope, s.means, 2 * bins * count);
    AU_ALLOC(&scope, s.offsets, 2 * bins * count);
    AU_TRY(au_band_process_predict(&scope, &l->process, wanted, count, &s.estimates));
    for (long w = 0; w < count; w++) {
        au_fitted_mean(l, &wanted[w], s.means + 2 * w * bins);
        for (int i = 0; i < l->prior->setup_count; i++)
            au_add_offset(l->prior, &wanted[w], i, l->setups[i], s.offsets + 2 * w * bins);
    }
    for (long row = 0; row < 2L * count; row++) {
        long slot = first + row;
        describe_bins(&s, row, rows->features + slot * bins * AU_BIN_FEATURES, rows->base + slot * bins);
        describe_context(&s, row, rows->context + slot * AU_ROW_CONTEXT);
        au_neighbours n = au_find_neighbours(l->process.known.directions, l->measured.count,
                                             wanted[row / 2].location.direction, (int)(row % 2), AU_ATTENDED);
        for (int j = 0; j < AU_ATTENDED; j++) {
            long entry = slot * AU_ATTENDED + j;
            describe_geometry(&s, row, &n, j, rows->geometry + entry * AU_GEOMETRY);
            describe_measurement(&s, row, AU_MAX(n.rows[j], 0), rows->attended + entry * bins * AU_ATTENDED_SPECTRA);
        }
    }
    return AU_OK;
}
