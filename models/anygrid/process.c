/* The Gaussian process on the departures from the mean, and what the network is told about it. */
#include "sphere/gaussian_process.h"
#include "sphere/harmonics.h"
#include "baselines/kriging.h"
#include "models/anygrid/anygrid.h"

#include <string.h>

static const float DB_UNIT = 5;
static const double OTHER_EAR =
    0.35; /* radians: how much farther the other ear's mirrored measurements count as being */

au_status au_process_solve(au_arena *arena, au_process *p) {
    AU_SCOPE(scope);
    long n = p->known_count, size = p->wanted_count * n;
    AU_NEW(&scope, double, k_known, n *n);
    AU_NEW(&scope, double, across, size);
    AU_ALLOC(arena, p->weights, size + n);
    AU_ALLOC(arena, p->variance, p->wanted_count);
    for (long i = 0; i < n * n; i++)
        k_known[i] = au_residual_correlation(p->known[i / n].direction, p->known[i % n].direction) +
                   (i / n == i % n ? 1e-6 : 0);
    for (long i = 0; i < size; i++)
        p->weights[i] = across[i] = au_residual_correlation(p->wanted[i / n].direction, p->known[i % n].direction);
    for (long i = 0; i < n; i++) p->weights[size + i] = 1;
    AU_TRY(au_gaussian_solve(p->known_count, p->wanted_count + 1, k_known, p->weights));
    double total = 0;
    for (long i = 0; i < n; i++) total += p->weights[size + i];
    for (long i = 0; i < n; i++) p->weights[size + i] /= total;
    for (long i = 0; i < size; i++) p->variance[i / n] += p->weights[i] * across[i];
    for (int w = 0; w < p->wanted_count; w++) p->variance[w] = fmax(1 - p->variance[w], 0);
    return AU_OK;
}

static void mix(const double *weights, int count, const float *rows, long width, float *out) {
    memset(out, 0, (size_t)width * sizeof(float));
    for (long i = 0; i < count; i++) {
        float weight = (float)weights[i];
#pragma omp simd
        for (long k = 0; k < width; k++) out[k] += weight * rows[i * width + k];
    }
}

void au_process_spread(const au_process *p, int bins, float *residuals, float *common, float *spread) {
    long width = 2L * bins, n = p->known_count;
    mix(p->weights + p->wanted_count * n, p->known_count, residuals, width, spread);
    for (int k = 0; k < bins; k++) common[k] = (spread[k] + spread[bins + k]) / 2;
    for (long row = 0; row < 2 * n; row++) {
        for (int k = 0; k < bins; k++) residuals[row * bins + k] -= common[k];
    }
    for (long w = 0; w < p->wanted_count; w++)
        mix(p->weights + w * n, p->known_count, residuals, width, spread + w * width);
}

au_status au_anygrid_rows_open(au_arena *arena, int bins, long count, au_anygrid_rows *rows) {
    AU_ALLOC(arena, rows->estimates, count * bins * AU_ESTIMATES);
    AU_ALLOC(arena, rows->heads, count * AU_NEIGHBOURS * bins * AU_HEADS);
    AU_ALLOC(arena, rows->relations, count * AU_NEIGHBOURS * AU_RELATIONS);
    AU_ALLOC(arena, rows->context, count * AU_CONTEXT);
    AU_ALLOC(arena, rows->base, count * bins);
    return AU_OK;
}

/* One listener's spectra, as [directions, 2, bins]. */
typedef struct {
    const au_process *process;
    long bins;
    float *known_means, *residuals, *means, *spread;
} spectra;

static au_direction seen_by(long ear, au_direction d) { return ear ? au_mirrored(d) : d; }

/* The nearest measured rows, nearest first, and one more. Places that are left over get row -1. */
static void find_neighbours(const au_process *p, long row, int *rows, double *angles) {
    for (int j = 0; j <= AU_NEIGHBOURS; j++) rows[j] = -1, angles[j] = 2 * M_PI;
    au_direction d = seen_by(row % 2, p->wanted[row / 2].direction);
    for (int i = 0; i < 2 * p->known_count; i++) {
        double chord = sqrt(fmax(2 - 2 * au_dot(d, seen_by(i % 2, p->known[i / 2].direction)), 0));
        double angle = chord + (i % 2 == row % 2 ? 0 : OTHER_EAR);
        int j = AU_NEIGHBOURS + 1;
        for (; j > 0 && angles[j - 1] > angle; j--) {
            if (j <= AU_NEIGHBOURS) rows[j] = rows[j - 1], angles[j] = angles[j - 1];
        }
        if (j <= AU_NEIGHBOURS) rows[j] = i, angles[j] = angle;
    }
}

/* A neighbour fades out as the next one comes as near, so that the result is continuous over the sphere. */
static void describe_neighbours(const spectra *s, long row, float *heads, float *relations) {
    const au_process *p = s->process;
    int rows[AU_NEIGHBOURS + 1];
    double angles[AU_NEIGHBOURS + 1];
    find_neighbours(p, row, rows, angles);
    au_direction d = seen_by(row % 2, p->wanted[row / 2].direction);
    for (int j = 0; j < AU_NEIGHBOURS; j++, relations += AU_RELATIONS) {
        long i = AU_MAX(rows[j], 0), bins = s->bins;
        bool own = i % 2 == row % 2;
        au_direction n = seen_by(i % 2, p->known[i / 2].direction), step = {n.x - d.x, n.y - d.y, n.z - d.z};
        double length = sqrt(au_dot(step, step)), scale = 2 / (length + 0.1),
               fade = rows[j] < 0 ? 0 : fmin(3 * (1 - angles[j] / (angles[AU_NEIGHBOURS] + 1e-9)), 1);
        double values[AU_RELATIONS] = {n.x,
                                       n.y,
                                       n.z,
                                       scale * step.x,
                                       scale * step.y,
                                       scale * step.z,
                                       fabs(scale * step.y),
                                       fabs(scale * step.z),
                                       length,
                                       log(length + 0.03) + 1,
                                       own ? 4 * p->weights[row / 2 * p->known_count + i / 2] : 0,
                                       own ? 1 : -1,
                                       log(angles[0] + 0.03) - log(angles[j] + 0.03)};
        for (int k = 0; k < AU_RELATIONS; k++) relations[k] = (float)values[k];
        const float *residual = s->residuals + i * bins, *mean = s->known_means + i * bins;
        float gain = (float)fade / DB_UNIT;
        for (long k = 0; k < bins; k++, heads += AU_HEADS) {
            heads[0] = gain * (residual[k] - s->spread[row * bins + k]);
            heads[1] = gain * residual[k];
            heads[2] = gain * (mean[k] - s->means[row * bins + k]);
            float excess = residual[k] - s->spread[row * bins + k];
            heads[3] =
                2 * gain * excess / (1 + fabsf(excess) / 3); /* with the first, this lets outliers count for less */
        }
    }
}

au_status au_anygrid_describe_rows(const au_anygrid *a, const au_process *p, const float *given, int held,
                                   const au_listener_fit *listener_fit, const au_anygrid_rows *rows, long first) {
    AU_SCOPE(scope);
    long bins = a->features.bins, width = 2 * bins;
    spectra s = {p, bins};
    AU_ALLOC(&scope, s.known_means, 2 * width * (p->known_count + p->wanted_count));
    s.residuals = s.known_means + width * p->known_count, s.means = s.residuals + width * p->known_count,
    s.spread = s.means + width * p->wanted_count;
    AU_NEW(&scope, float, common, bins);
    for (long i = 0; i < p->known_count; i++) au_anygrid_mean(a, &p->known[i], listener_fit, s.known_means + i * width);
    for (long w = 0; w < p->wanted_count; w++) au_anygrid_mean(a, &p->wanted[w], listener_fit, s.means + w * width);
    for (long row = 0; row < 2L * p->known_count; row++) {
        for (long k = 0; k < held; k++)
            s.residuals[row * bins + k] = given[row * bins + k] - s.known_means[row * bins + k];
    }
    au_process_spread(p, (int)bins, s.residuals, common, s.spread);
    for (long row = 0; row < 2L * p->wanted_count; row++) {
        float *estimates = rows->estimates + (first + row) * bins * AU_ESTIMATES,
              *context = rows->context + (first + row) * AU_CONTEXT;
        for (long k = 0; k < bins; k++, estimates += AU_ESTIMATES) {
            estimates[0] = s.spread[row * bins + k] / DB_UNIT, estimates[1] = s.means[row * bins + k] / DB_UNIT / 2;
            estimates[2] = s.spread[(row ^ 1) * bins + k] / DB_UNIT;
            estimates[3] = (s.means[row * bins + AU_MIN(k + 1, bins - 1)] - s.means[row * bins + AU_MAX(k - 1, 0)]) / 2;
            rows->base[(first + row) * bins + k] = s.means[row * bins + k] + s.spread[row * bins + k] + common[k];
        }
        double variance = p->variance[row / 2];
        context[0] = (float)(DB_UNIT * variance / (variance + 0.1)); /* the gate on the correction */
        context[1] = logf((float)p->known_count / 20), context[2] = (float)(10 * log(listener_fit->stretch));
        au_direction_code(AU_CONTEXT_ORDER, seen_by(row % 2, p->wanted[row / 2].direction), context + 3 + AU_SETUPS);
        for (int i = 0; i < AU_SETUPS; i++) context[3 + i] = 2 * listener_fit->setups[i];
        describe_neighbours(&s, row, rows->heads + (first + row) * AU_NEIGHBOURS * bins * AU_HEADS,
                            rows->relations + (first + row) * AU_NEIGHBOURS * AU_RELATIONS);
    }
    return AU_OK;
}
