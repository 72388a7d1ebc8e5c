/* The HRTF field (Zhang, Wang and Duan 2023), which the PINN's paper compares with: a SIREN of the direction and of a
 * listener's latent vector. That vector is one gradient step from zero on the listener's known directions. */
#ifndef AU_MODELS_FIELD_FIELD_H
#define AU_MODELS_FIELD_FIELD_H

#include "models/upsampler.h"

extern const au_model_type au_field_type;

enum { AU_SIREN_MAX_LAYERS = 8 };

typedef struct {
    au_upsampler upsampler;
    int depth;
    float frequency, latent_rate;
    au_layer layers[AU_SIREN_MAX_LAYERS + 1];
    au_tensor *latent; /* [width, latent size]: the first layer's weights on the latent vector */
    au_tensor *mean;   /* [2 bins], dB: over the training set, with each listener brought to 0 dB */
} au_siren;

void au_siren_declare(au_model *model);

/* inputs: known directions [batch, known, 3], their log-magnitudes [batch, known, 2 bins], wanted directions [batch,
 * wanted, 3]
 * -> log-magnitudes [batch, wanted, 2 bins] */
au_tensor *au_siren_forward(au_model *model, au_tensor *const *inputs);

#endif
