/* Mixtures of Gaussians in two dimensions, with diagonal covariances. */
#ifndef AU_EVAL_GAUSSIAN_MIXTURE_H
#define AU_EVAL_GAUSSIAN_MIXTURE_H

#include "base/arena.h"

enum { AU_MIXTURE_COMPONENTS = 15 };

/* Floats throughout, so that the cache can hold it. */
typedef struct {
    float mean[2][AU_MIXTURE_COMPONENTS];
    float precision[2][AU_MIXTURE_COMPONENTS]; /* 1 / variance */
    float log_scale[AU_MIXTURE_COMPONENTS];    /* ln(weight / (2π σ₀ σ₁)) */
} au_gaussian_mixture;

/* By k-means and then expectation-maximisation. points: [count, 2], which are standardised in place. count > 0. */
au_status au_gaussian_mixture_fit(double *points, int count, au_gaussian_mixture *mixture);

/* The logarithm of the density at a point. */
double au_gaussian_mixture_log_density(const au_gaussian_mixture *mixture, const double point[2]);

#endif
