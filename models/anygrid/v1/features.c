/* What the network is told about each row, which is one ear in one wanted direction: the Gaussian process's estimate,
 * the nearest measurements, and where they lie. The scales are chosen to bring each input near a size of 1; the shipped
 * weights depend on every one of them. */
#include "models/anygrid/neighbours.h"
#include "models/anygrid/v1/anygrid.h"
#include "sphere/harmonics.h"

static const float DB_UNIT = 5;               /* log-magnitudes enter and leave the network in these */
static const double CHORD_FLOOR = 0.03;       /* keeps the logarithm of a chord finite */
static const double HALF_GATE_VARIANCE = 0.1; /* the process's variance at which half of the correction is applied */
static const float OUTLIER_DB = 3;            /* where the fourth head begins to saturate */

au_status au_anygrid_v1_rows_open(au_arena *arena, int bins, long count, au_anygrid_v1_rows *rows) {
    AU_ALLOC(arena, rows->estimates, count * bins * AU_ESTIMATES);
    AU_ALLOC(arena, rows->heads, count * AU_NEIGHBOURS * bins * AU_HEADS);
    AU_ALLOC(arena, rows->relations, count * AU_NEIGHBOURS * AU_RELATIONS);
    AU_ALLOC(arena, rows->context, count * AU_CONTEXT);
    AU_ALLOC(arena, rows->base, count * bins);
    return AU_OK;
}

/* One listener's spectra in dB. */
typedef struct {
    const au_residual_process *process;
    long bins;
    float *known_means, *residuals; /* [known, 2, bins]: the mean listener, and the measurements less that */
    float *means, *interpolated;    /* [wanted, 2, bins]: the mean listener, and the interpolated residuals */
    float *equalisation;            /* [bins] */
} spectra;

/* Row r is ear r % 2 at site r / 2. A right ear is taken as a left one in the mirrored direction. */
static au_direction row_direction(const au_location *locations, long row) {
    return row % 2 ? au_mirrored(locations[row / 2].direction) : locations[row / 2].direction;
}

/* relations: [AU_RELATIONS], of the j-th neighbour. */
static void describe_geometry(const au_residual_process *p, long row, const au_neighbours *n, int j, float *relations) {
    long known_row = AU_MAX(n->rows[j], 0);
    bool same_ear = known_row % 2 == row % 2;
    au_direction from = row_direction(p->wanted, row);
    au_direction to = row_direction(p->known, known_row);
    au_direction step = {to.x - from.x, to.y - from.y, to.z - from.z};
    double chord = sqrt(au_dot(step, step));
    double scale = 2 / (chord + 0.1); /* makes the step nearly a bearing of length 2 */
    const double values[AU_RELATIONS] = {
        to.x,
        to.y,
        to.z,
        scale * step.x,
        scale * step.y,
        scale * step.z,
        fabs(scale * step.y),
        fabs(scale * step.z),
        chord,
        log(chord + CHORD_FLOOR) + 1,
        same_ear ? 4 * p->weights[row / 2 * p->known_count + known_row / 2] : 0, /* its weight in the process */
        same_ear ? 1 : -1,
        log(n->distances[0] + CHORD_FLOOR) - log(n->distances[j] + CHORD_FLOOR), /* beside the nearest */
    };
    for (int k = 0; k < AU_RELATIONS; k++) relations[k] = (float)values[k];
}

/* heads: [bins, AU_HEADS], of the j-th neighbour. It fades out over the last third of the way to the first row that is
 * left out, so that the result is continuous over the sphere. */
static void describe_spectrum(const spectra *s, long row, const au_neighbours *n, int j, float *heads) {
    long known_row = AU_MAX(n->rows[j], 0);
    double fade = n->rows[j] < 0 ? 0 : fmin(3 * (1 - n->distances[j] / (n->distances[AU_NEIGHBOURS] + 1e-9)), 1);
    float gain = (float)fade / DB_UNIT;
    for (long k = 0; k < s->bins; k++, heads += AU_HEADS) {
        float residual = s->residuals[known_row * s->bins + k];
        float excess = residual - s->interpolated[row * s->bins + k];
        heads[0] = gain * excess;
        heads[1] = gain * residual;
        heads[2] = gain * (s->known_means[known_row * s->bins + k] - s->means[row * s->bins + k]);
        heads[3] = 2 * gain * excess / (1 + fabsf(excess) / OUTLIER_DB); /* with the first, outliers can count less */
    }
}

/* estimates: [bins, AU_ESTIMATES], base: [bins] */
static void describe_estimate(const spectra *s, long row, float *estimates, float *base) {
    const float *mean = s->means + row * s->bins;
    const float *own_ear = s->interpolated + row * s->bins;
    const float *other_ear = s->interpolated + (row ^ 1) * s->bins;
    for (long k = 0; k < s->bins; k++, estimates += AU_ESTIMATES) {
        estimates[0] = own_ear[k] / DB_UNIT;
        estimates[1] = mean[k] / DB_UNIT / 2;
        estimates[2] = other_ear[k] / DB_UNIT;
        estimates[3] = (mean[AU_MIN(k + 1, s->bins - 1)] - mean[AU_MAX(k - 1, 0)]) / 2; /* the slope, dB a bin */
        base[k] = mean[k] + own_ear[k] + s->equalisation[k];
    }
}

/* context: [AU_CONTEXT] */
static void describe_context(const au_residual_process *p, long row, const au_listener_fit *fit, float *context) {
    double variance = p->variance[row / 2];
    context[0] = (float)(DB_UNIT * variance / (variance + HALF_GATE_VARIANCE)); /* 0 at a measurement */
    context[1] = logf((float)p->known_count / 20);
    context[2] = (float)(10 * log(fit->stretch));
    for (int i = 0; i < AU_SETUPS; i++) context[3 + i] = 2 * fit->setups[i];
    au_direction_code(AU_CONTEXT_ORDER, row_direction(p->wanted, row), context + 3 + AU_SETUPS);
}

au_status au_anygrid_v1_describe_rows(const au_anygrid_v1 *a, const au_residual_process *p, const float *given,
                                      int valid_bins, const au_listener_fit *fit, const au_anygrid_v1_rows *rows,
                                      long first) {
    AU_SCOPE(scope);
    long bins = a->features.bins;
    long width = 2 * bins;
    spectra s = {p, bins};
    AU_ALLOC(&scope, s.known_means, width * p->known_count);
    AU_ALLOC(&scope, s.residuals, width * p->known_count);
    AU_ALLOC(&scope, s.means, width * p->wanted_count);
    AU_ALLOC(&scope, s.interpolated, width * p->wanted_count);
    AU_ALLOC(&scope, s.equalisation, bins);
    AU_NEW(&scope, au_direction, known, p->known_count);
    for (long i = 0; i < p->known_count; i++) known[i] = p->known[i].direction;
    for (long i = 0; i < p->known_count; i++)
        au_mean_listener_at(&a->mean, &p->known[i], fit, s.known_means + i * width);
    for (long w = 0; w < p->wanted_count; w++) au_mean_listener_at(&a->mean, &p->wanted[w], fit, s.means + w * width);
    for (long row = 0; row < 2L * p->known_count; row++) {
        for (long k = 0; k < valid_bins; k++)
            s.residuals[row * bins + k] = given[row * bins + k] - s.known_means[row * bins + k];
    }
    au_process_interpolate(p, (int)bins, s.residuals, s.equalisation, s.interpolated);
    for (long row = 0; row < 2L * p->wanted_count; row++) {
        long slot = first + row;
        describe_estimate(&s, row, rows->estimates + slot * bins * AU_ESTIMATES, rows->base + slot * bins);
        describe_context(p, row, fit, rows->context + slot * AU_CONTEXT);
        au_neighbours n =
            au_find_neighbours(known, p->known_count, p->wanted[row / 2].direction, (int)(row % 2), AU_NEIGHBOURS);
        for (int j = 0; j < AU_NEIGHBOURS; j++) {
            describe_geometry(p, row, &n, j, rows->relations + (slot * AU_NEIGHBOURS + j) * AU_RELATIONS);
            describe_spectrum(&s, row, &n, j, rows->heads + (slot * AU_NEIGHBOURS + j) * bins * AU_HEADS);
        }
    }
    return AU_OK;
}
