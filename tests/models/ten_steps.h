#ifndef AU_TESTS_MODELS_TEN_STEPS_H
#define AU_TESTS_MODELS_TEN_STEPS_H

#include "models/model.h"

/* The narrow SRGAN of tests/fixtures/srgan_steps.json, with its weights and data, ready to train. */
au_model *open_narrow_srgan(au_arena *arena, const char *device, const char *setting);

/* Trains it, and checks each step's losses and each tensor's change against PyTorch's. */
void check_ten_srgan_steps(const char *device, const char *setting);

#endif
