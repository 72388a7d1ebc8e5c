/* A jet is a value, its three first derivatives and its Laplacian. Carrying one through a network gives the exact
 * Laplacian with no second-order tape. Define AU_LANE first, as float or as a vector of floats. */
#ifndef AU_KERNELS_JET_H
#define AU_KERNELS_JET_H

#include "base/random.h"

enum { AU_JET = 5 };

/* a = tanh(z), given t = tanh(z[0]). By the chain rule, with slope = 1 - t²,
 *
 *     ∇a = slope ∇z,      Δa = slope (Δz - 2 t |∇z|²) */
AU_FORMULA void au_jet_tanh(AU_LANE t, const AU_LANE *z, AU_LANE *a) {
    AU_LANE slope = 1 - t * t;
    a[0] = t;
    a[1] = slope * z[1];
    a[2] = slope * z[2];
    a[3] = slope * z[3];
    a[4] = slope * (z[4] - 2 * t * (z[1] * z[1] + z[2] * z[2] + z[3] * z[3]));
}

/* The gradient of z, given that of a. It needs a alone, so z is never stored. */
AU_FORMULA void au_jet_tanh_backward(const AU_LANE *a, const AU_LANE *da, AU_LANE *dz) {
    AU_LANE slope = 1 - a[0] * a[0];
    AU_LANE twice = a[0] + a[0];
    AU_LANE laplacian = da[4] + da[4];
    AU_LANE cross = twice * laplacian;
    AU_LANE squares = a[1] * a[1] + a[2] * a[2] + a[3] * a[3];
    AU_LANE through_slope = da[1] * a[1] + da[2] * a[2] + da[3] * a[3] + da[4] * a[4];
    dz[0] = slope * da[0] - laplacian * squares - twice * through_slope;
    dz[1] = slope * da[1] - cross * a[1];
    dz[2] = slope * da[2] - cross * a[2];
    dz[3] = slope * da[3] - cross * a[3];
    dz[4] = slope * da[4];
}

/* The PINN's loss at one point, where `laplacian` is already divided by k², so that the Helmholtz equation is
 * laplacian + value = 0:
 *
 *     loss = data_weight (value - target)² + physics_weight (laplacian + value)²
 *
 * loss_terms: its derivatives by the value and by the Laplacian, and then the loss. */
AU_FORMULA void au_mlp_errors(AU_LANE value, AU_LANE laplacian, AU_LANE target, AU_LANE data_weight,
                              AU_LANE physics_weight, AU_LANE *loss_terms) {
    AU_LANE error = value - target;
    AU_LANE residual = laplacian + value;
    loss_terms[1] = 2 * physics_weight * residual;
    loss_terms[0] = 2 * data_weight * error + loss_terms[1];
    loss_terms[2] = data_weight * error * error + physics_weight * residual * residual;
}

#endif
