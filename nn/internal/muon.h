/* One step of Muon. */
#ifndef AU_NN_INTERNAL_MUON_H
#define AU_NN_INTERNAL_MUON_H

#include "nn/optimiser.h"

/* Steps those of the tensors that take Muon and have a gradient, and frees their gradients. */
au_status au_muon_step(const au_optimiser *optimiser, void *const *tensors, int count);

#endif
