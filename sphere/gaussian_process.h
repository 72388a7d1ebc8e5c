/* Gaussian-process interpolation, for any covariance between points:
 *
 *     k_known[i, j] = covariance(known i, known j) + jitter δ(i, j)      [known, known]
 *     k_cross[w, i] = covariance(wanted w, known i)                      [wanted, known]
 *     weights       = k_cross · k_known⁻¹                                [wanted, known]
 *     prediction    = weights · values = k_cross · (k_known⁻¹ · values)
 *     variance[w]   = covariance(w, w) - sum over i of weights[w, i] k_cross[w, i]
 *
 * The values are residuals: their mean is taken to be 0. */
#ifndef AU_SPHERE_GAUSSIAN_PROCESS_H
#define AU_SPHERE_GAUSSIAN_PROCESS_H

#include "sphere/direction.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Points are numbered: first the known ones, and then the wanted ones. */
typedef struct {
    int known_count;
    double (*covariance)(const void *context, int a, int b); /* threads may call it at once */
    const void *context;
    double jitter; /* the noise of a measurement; some is needed, since two may share a direction */
} au_gaussian_process;

/* Multiplies each of rows: [count, known] by k_known⁻¹, in place. Given values, that leaves their coefficients. */
au_status au_gp_solve(const au_gaussian_process *gp, int count, double *rows);

/* The prediction at a point, from coefficients: [known]. */
double au_gp_predict(const au_gaussian_process *gp, const double *coefficients, int point);

/* weights: [wanted_count, known]. variance: [wanted_count], or NULL. */
au_status au_gp_weights(const au_gaussian_process *gp, int wanted_count, double *weights, double *variance);

/* The usual context: points are directions, and the covariance is a function of two of them. */
typedef struct {
    au_directions known, wanted;
    double (*kernel)(au_direction a, au_direction b, double parameter);
    double parameter;
} au_direction_kernel;

au_gaussian_process au_gp_on_sphere(const au_direction_kernel *kernel, double jitter);

/* The weights of that process, in float32: [wanted, known]. */
au_status au_gp_direction_weights(au_arena *arena, au_direction_kernel kernel, double jitter, float **weights);

/* How alike a listener's residuals from the mean listener are in two directions: 0.3 + 0.7 exp(-angle / scale).
 * The constant is what all directions share, such as the microphone. */
double au_residual_correlation(au_direction a, au_direction b, double scale);
#define AU_RESIDUAL_SCALE 0.35 /* radians: a round figure that suits ARI's listeners */

#ifdef __cplusplus
}
#endif

#endif
