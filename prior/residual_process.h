/* A Gaussian process on log-magnitudes with one fixed kernel, and a free constant in each bin. */
#ifndef AU_PRIOR_RESIDUAL_PROCESS_H
#define AU_PRIOR_RESIDUAL_PROCESS_H

#include "prior/mean_listener.h"

/* The Gaussian process between measured and wanted directions. */
typedef struct {
    const au_location *known, *wanted;
    int known_count, wanted_count;
    double *weights;      /* [wanted, known] */
    double *variance;     /* [wanted]: 0 at a measurement, and near 1 far from all */
    double *mean_weights; /* [known]: give the mean of a set of measurements */
} au_residual_process;

/* Points are numbered as au_gaussian_process has them: the known ones, and then the wanted ones. */
static inline const au_location *au_process_location(const au_residual_process *p, int point) {
    return point < p->known_count ? &p->known[point] : &p->wanted[point - p->known_count];
}

/* Fills in the weights and the variance, from the locations. */
au_status au_process_solve(au_arena *arena, au_residual_process *p);

/* The same process for `count` of its wanted directions. */
au_residual_process au_process_slice(const au_residual_process *p, int first, int count);

/* Takes equalisation: [bins] out of residuals: [known, 2, bins], and interpolates the rest to [wanted, 2, bins]. */
void au_process_interpolate(const au_residual_process *p, int bins, float *residuals, float *equalisation,
                            float *interpolated);

#endif
