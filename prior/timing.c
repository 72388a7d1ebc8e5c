/* The ITD and the ears' mean time of arrival, both in ms, interpolated by a Gaussian process about the
 * mean listener's. */
#include "prior/mean_listener.h"
#include "sphere/gaussian_process.h"

/* The variances, in ms², of the ways in which a listener differs from the mean. */
typedef struct {
    double head_turn;                   /* adds an ITD in proportion to x or to z */
    double ear_offset;                  /* a constant ITD */
    double smooth_detail, smooth_angle; /* and the radians over which it is correlated */
    double fine_detail, fine_angle;
    double lateral; /* the detail's deviation is times 1 + lateral (y² - 1/3) */
} timing_variances;

static const timing_variances ROUND_FIGURES = {3e-4, 3e-5, 2.2e-4, 0.6, 1e-4, 0.04, 0};
static const timing_variances FITTED = {1.2e-3, 1e-5, 5e-4, 0.4, 2.5e-5, 0.08, 0.5}; /* to ARI, HUTUBS and SONICOM */

static const double HEAD_SIZE = 2.5e-3;     /* as a share of the squared mean ITD: 5% */
static const double DISTANCE = 100;         /* a constant arrival: the unknown way to the head */
static const double HEAD_OFF_CENTRE = 2e-3; /* adds an arrival in proportion to x, y or z */
static const double MAX_LATENESS = 0.15;    /* ms, of the prior's arrival after its mean over the sphere */
static const double JITTER = 1e-9;

enum { ROBUST_ROUNDS = 3, TOLERATED_MISS = 10 };

float au_mean_timing(const au_mean_listener *mean, const au_location *location, int column) {
    float timing[AU_TIMING_COLUMNS];
    au_barycentric_interpolate(location->cells[0], mean->timing, AU_TIMING_COLUMNS, timing);
    return timing[column];
}

typedef struct {
    const au_timing_task *task;
    int column;
    double *means;  /* [known + wanted]: the mean listener's */
    double *doubts; /* [known]: a variance that each measurement has of its own */
} timing_prior;

static double covariance(const void *context, int first, int second) {
    const timing_prior *prior = context;
    au_direction a = prior->task->locations[first].direction;
    au_direction b = prior->task->locations[second].direction;
    double angle = au_angle(a, b);
    const timing_variances *v = prior->task->robust ? &FITTED : &ROUND_FIGURES;
    double detail = v->smooth_detail * exp(-angle / v->smooth_angle) + v->fine_detail * exp(-angle / v->fine_angle);
    detail *= (1 + v->lateral * (a.y * a.y - 1.0 / 3)) * (1 + v->lateral * (b.y * b.y - 1.0 / 3));
    double doubt = first == second && first < prior->task->known_count ? prior->doubts[first] : 0;
    if (prior->column == AU_TIMING_ARRIVAL) return DISTANCE + HEAD_OFF_CENTRE * au_dot(a, b) + 2 * detail + doubt;
    return HEAD_SIZE * prior->means[first] * prior->means[second] + v->head_turn * (a.x * b.x + a.z * b.z) +
           v->ear_offset + detail + doubt;
}

au_status au_itd_covariance(const au_mean_listener *mean, const au_location *locations, int count, float *k) {
    AU_SCOPE(scope);
    timing_prior prior = {&(au_timing_task){locations, 0, count, .robust = true}, AU_TIMING_ITD};
    AU_ALLOC(&scope, prior.means, count);
    for (int i = 0; i < count; i++) prior.means[i] = au_mean_timing(mean, &locations[i], AU_TIMING_ITD);
#pragma omp parallel for
    for (int i = 0; i < count; i++) {
        for (int j = 0; j < count; j++) k[(long)i * count + j] = (float)covariance(&prior, i, j);
    }
    return AU_OK;
}

/* Where the far ear has two arrivals, the measured ITD jumps between them by hundreds of µs. Where a chair blocks the
 * direct sound, the arrival jumps by ms. With P = k_known⁻¹, a measurement misses what the others predict by (P
 * residuals)[i] / P[i, i], with a variance of 1 / P[i, i]. Its doubt is that by which the squared miss passes
 * TOLERATED_MISS such variances. */
static au_status find_doubts(const au_gaussian_process *gp, const double *residuals, double *doubts) {
    AU_SCOPE(scope);
    long n = gp->known_count;
    AU_NEW(&scope, double, precision, n *n);
    for (long i = 0; i < n; i++) precision[i * n + i] = 1;
    AU_TRY(au_gp_solve(gp, (int)n, precision));
    for (long i = 0; i < n; i++) {
        double variance = 1 / precision[i * n + i];
        double miss = 0;
        for (long j = 0; j < n; j++) miss += variance * precision[i * n + j] * residuals[j];
        doubts[i] = fmax(miss * miss - TOLERATED_MISS * (variance - doubts[i]), 0);
    }
    return AU_OK;
}

/* From below, the mean listener's sound comes round a chair, as much as 1.4 ms late. No head delays it so. */
static double latest_arrival(const au_mean_listener *mean) {
    double sum = 0;
    for (long c = 0; c < AU_PRIOR_CELLS; c++) sum += mean->timing[c * AU_TIMING_COLUMNS + AU_TIMING_ARRIVAL];
    return sum / AU_PRIOR_CELLS + MAX_LATENESS;
}

static au_status interpolate_column(const au_mean_listener *mean, const au_timing_task *task, int column,
                                    const float *measured, float *timing) {
    AU_SCOPE(scope);
    int n = task->known_count;
    timing_prior prior = {task, column};
    AU_ALLOC(&scope, prior.means, n + task->wanted_count);
    AU_ALLOC(&scope, prior.doubts, n);
    double latest = latest_arrival(mean);
    for (int i = 0; i < n + task->wanted_count; i++) {
        prior.means[i] = au_mean_timing(mean, &task->locations[i], column);
        if (task->itd_offsets && column == AU_TIMING_ITD) prior.means[i] += task->itd_offsets[i];
        if (column == AU_TIMING_ARRIVAL) prior.means[i] = fmin(prior.means[i], latest);
    }
    /* The first arrival is taken off, so that even a long delay lies within DISTANCE. */
    double offset = column == AU_TIMING_ARRIVAL ? measured[column] : 0;
    AU_NEW(&scope, double, coefficients, n);
    for (long i = 0; i < n; i++) coefficients[i] = measured[2 * i + column] - prior.means[i] - offset;
    au_gaussian_process gp = {n, covariance, &prior, JITTER};
    if (task->robust) {
        for (int round = 0; round < ROBUST_ROUNDS; round++) AU_TRY(find_doubts(&gp, coefficients, prior.doubts));
    }
    AU_TRY(au_gp_solve(&gp, 1, coefficients));
    for (int w = 0; w < task->wanted_count; w++)
        timing[2L * w + column] = (float)(prior.means[n + w] + offset + au_gp_predict(&gp, coefficients, n + w));
    return AU_OK;
}

au_status au_interpolate_timing(const au_mean_listener *mean, const au_timing_task *task, const float *measured,
                                float *timing) {
    AU_TRY(interpolate_column(mean, task, AU_TIMING_ITD, measured, timing));
    return interpolate_column(mean, task, AU_TIMING_ARRIVAL, measured, timing);
}
