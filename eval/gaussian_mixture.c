/* Expectation-maximisation for p(x) = sum over components c of weight[c] N(x; mean[c], variance[c]):
 *
 *     responsibility[c] = weight[c] N(x; mean[c], variance[c]) / p(x)      for each point x
 *     weight, mean and variance = the moments of the points, weighted by their responsibilities
 *
 * k-means is the same with all of the responsibility on the nearest component. */
#include "eval/gaussian_mixture.h"

#include <math.h>

enum { COMPONENTS = AU_MIXTURE_COMPONENTS, K_MEANS_ITERATIONS = 20, EM_ITERATIONS = 60 };
static const double VARIANCE_FLOOR = 0.001; /* of standardised points */
static const double TOLERANCE = 1e-5;       /* on the gain of the mean log-density in one iteration */
static const float NEGLIGIBLE = -16;        /* the logarithm of a density's ratio to the largest; float32 loses less */

typedef struct {
    double weight, sum[2], squares[2];
} moments;

/* Fills the responsibilities, and returns ln p(x). */
static double expect(const au_gaussian_mixture *m, const double *point, float *responsibilities) {
    float largest = -INFINITY;
    for (int c = 0; c < COMPONENTS; c++) {
        float first = (float)point[0] - m->mean[0][c];
        float second = (float)point[1] - m->mean[1][c];
        float distance = first * first * m->precision[0][c] + second * second * m->precision[1][c];
        responsibilities[c] = m->log_scale[c] - distance / 2;
        largest = AU_MAX(largest, responsibilities[c]);
    }
    float total = 0;
    for (int c = 0; c < COMPONENTS; c++) {
        float relative = responsibilities[c] - largest;
        responsibilities[c] = relative > NEGLIGIBLE ? expf(relative) : 0;
        total += responsibilities[c];
    }
    for (int c = 0; c < COMPONENTS; c++) responsibilities[c] /= total;
    return largest + logf(total);
}

static int nearest_component(const au_gaussian_mixture *m, const double *point) {
    int nearest = 0;
    double shortest = INFINITY;
    for (int c = 0; c < COMPONENTS; c++) {
        double first = point[0] - m->mean[0][c];
        double second = point[1] - m->mean[1][c];
        if (first * first + second * second >= shortest) continue;
        shortest = first * first + second * second;
        nearest = c;
    }
    return nearest;
}

static void add_point(moments *m, const double *point, double responsibility) {
    m->weight += responsibility;
    for (int axis = 0; axis < 2; axis++) {
        m->sum[axis] += responsibility * point[axis];
        m->squares[axis] += responsibility * point[axis] * point[axis];
    }
}

/* A component with no points keeps its mean, and gets next to no weight. */
static void maximise(const moments *all, int count, au_gaussian_mixture *m) {
    for (int c = 0; c < COMPONENTS; c++) {
        double weight = fmax(all[c].weight, 1e-10);
        double scale = weight / count / (2 * M_PI);
        for (int axis = 0; axis < 2; axis++) {
            double mean = all[c].sum[axis] / weight;
            double variance = fmax(all[c].squares[axis] / weight - mean * mean, VARIANCE_FLOOR);
            if (all[c].weight >= weight) m->mean[axis][c] = (float)mean;
            m->precision[axis][c] = (float)(1 / variance);
            scale /= sqrt(variance);
        }
        m->log_scale[c] = (float)log(scale);
    }
}

static void run_k_means(const double *points, int count, au_gaussian_mixture *m) {
    for (long c = 0; c < COMPONENTS; c++) { /* from an even sample of the points */
        for (int axis = 0; axis < 2; axis++) m->mean[axis][c] = (float)points[2 * (c * count / COMPONENTS) + axis];
    }
    for (int iteration = 0; iteration < K_MEANS_ITERATIONS; iteration++) {
        moments all[COMPONENTS] = {0};
        for (long i = 0; i < count; i++) add_point(&all[nearest_component(m, points + 2 * i)], points + 2 * i, 1);
        maximise(all, count, m);
    }
}

static void run_em(const double *points, int count, au_gaussian_mixture *m) {
    double previous = -INFINITY;
    for (int iteration = 0; iteration < EM_ITERATIONS; iteration++) {
        moments all[COMPONENTS] = {0};
        double log_density = 0;
        for (long i = 0; i < count; i++) {
            float responsibilities[COMPONENTS];
            log_density += expect(m, points + 2 * i, responsibilities) / count;
            for (int c = 0; c < COMPONENTS; c++) {
                if (responsibilities[c] > 0) add_point(&all[c], points + 2 * i, responsibilities[c]);
            }
        }
        maximise(all, count, m);
        if (log_density - previous < TOLERANCE) break;
        previous = log_density;
    }
}

au_status au_gaussian_mixture_fit(double *points, int count, au_gaussian_mixture *mixture) {
    if (count < 1) return au_fail("a Gaussian mixture needs points to learn from");
    moments total = {0};
    double mean[2];
    double deviation[2];
    for (long i = 0; i < count; i++) add_point(&total, points + 2 * i, 1.0 / count);
    for (int axis = 0; axis < 2; axis++) {
        mean[axis] = total.sum[axis];
        deviation[axis] = sqrt(fmax(total.squares[axis] - mean[axis] * mean[axis], 1e-14));
        for (long i = 0; i < count; i++) points[2 * i + axis] = (points[2 * i + axis] - mean[axis]) / deviation[axis];
    }
    run_k_means(points, count, mixture);
    run_em(points, count, mixture);
    for (int c = 0; c < COMPONENTS; c++) { /* back to the points' own units */
        for (int axis = 0; axis < 2; axis++) {
            mixture->mean[axis][c] = (float)(mean[axis] + deviation[axis] * mixture->mean[axis][c]);
            mixture->precision[axis][c] /= (float)(deviation[axis] * deviation[axis]);
            mixture->log_scale[c] -= (float)log(deviation[axis]);
        }
    }
    return AU_OK;
}

double au_gaussian_mixture_log_density(const au_gaussian_mixture *mixture, const double point[2]) {
    float responsibilities[COMPONENTS];
    return expect(mixture, point, responsibilities);
}
