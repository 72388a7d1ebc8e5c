/* The ITD and the ears' mean time of arrival, both in ms: measured, and interpolated by a Gaussian process about the
 * mean listener's. */
#include "models/anygrid/anygrid.h"
#include "sphere/gaussian_process.h"

/* The variances, in ms², of the ways in which a listener differs from the mean. They are round figures. */
static const double HEAD_SIZE = 2.5e-3;     /* as a share of the squared mean ITD: 5% */
static const double HEAD_TURN = 3e-4;       /* adds an ITD in proportion to x or to z */
static const double EAR_OFFSET = 3e-5;      /* a constant ITD */
static const double DISTANCE = 100;         /* a constant arrival: the unknown way to the head */
static const double HEAD_OFF_CENTRE = 2e-3; /* adds an arrival in proportion to x, y or z */
static const double SMOOTH_DETAIL = 2.2e-4; /* correlated over 0.6 rad */
static const double FINE_DETAIL = 1e-4;     /* over 0.04 rad, which is nearly noise */
static const double JITTER = 1e-9;

au_status au_measure_timing(const au_hrtf *hrtf, float *timing) {
    AU_SCOPE(scope);
    au_spectra spectra;
    au_itd_estimator meter;
    AU_TRY(au_spectra_of(&scope, hrtf, &spectra));
    AU_TRY(au_itd_estimator_open(&scope, hrtf->samples, &meter));
    for (long d = 0; d < hrtf->directions.count; d++) {
        timing[2 * d + AU_TIMING_ITD] = (float)(1e3 * au_hrtf_itd(&meter, hrtf, (int)d, true));
        timing[2 * d + AU_TIMING_ARRIVAL] =
            (float)(500 * (spectra.delays[2 * d] + spectra.delays[2 * d + 1]) / hrtf->rate);
    }
    return AU_OK;
}

float au_prior_timing(const au_anygrid *a, const au_location *location, int column) {
    float timing[AU_TIMING_COLUMNS];
    au_barycentric_interpolate(location->cells[0], a->timing, AU_TIMING_COLUMNS, timing);
    return timing[column];
}

typedef struct {
    const au_residual_process *points;
    int column;
    double *means; /* [known + wanted]: the mean listener's */
} timing_prior;

static double covariance(const void *context, int first, int second) {
    const timing_prior *prior = context;
    au_direction a = au_process_location(prior->points, first)->direction;
    au_direction b = au_process_location(prior->points, second)->direction;
    double angle = au_angle(a, b);
    double detail = SMOOTH_DETAIL * exp(-angle / 0.6) + FINE_DETAIL * exp(-angle / 0.04);
    if (prior->column == AU_TIMING_ARRIVAL) return DISTANCE + HEAD_OFF_CENTRE * au_dot(a, b) + 2 * detail;
    return HEAD_SIZE * prior->means[first] * prior->means[second] + HEAD_TURN * (a.x * b.x + a.z * b.z) + EAR_OFFSET +
           detail;
}

/* measured: [known, 2] -> timing: [wanted, 2], in one of their columns. */
static au_status predict_column(const au_anygrid *a, const au_residual_process *p, int column, const float *measured,
                                float *timing) {
    AU_SCOPE(scope);
    int n = p->known_count;
    timing_prior prior = {p, column};
    AU_ALLOC(&scope, prior.means, n + p->wanted_count);
    for (int i = 0; i < n + p->wanted_count; i++)
        prior.means[i] = au_prior_timing(a, au_process_location(p, i), column);
    /* The first arrival is taken off, so that even a long delay lies within DISTANCE. */
    double offset = column == AU_TIMING_ARRIVAL ? measured[column] : 0;
    AU_NEW(&scope, double, coefficients, n);
    for (long i = 0; i < n; i++) coefficients[i] = measured[2 * i + column] - prior.means[i] - offset;
    au_gaussian_process gp = {n, covariance, &prior, JITTER};
    AU_TRY(au_gp_solve(&gp, 1, coefficients));
    for (int w = 0; w < p->wanted_count; w++)
        timing[2L * w + column] = (float)(prior.means[n + w] + offset + au_gp_predict(&gp, coefficients, n + w));
    return AU_OK;
}

au_status au_anygrid_predict_timing(const au_anygrid *a, const au_residual_process *p, const au_hrtf *sparse,
                                    float *timing) {
    AU_SCOPE(scope);
    AU_NEW(&scope, float, measured, 2L * p->known_count);
    AU_TRY(au_measure_timing(sparse, measured));
    AU_TRY(predict_column(a, p, AU_TIMING_ITD, measured, timing));
    return predict_column(a, p, AU_TIMING_ARRIVAL, measured, timing);
}
