/* Ten training steps of each model, against the values that tools/make_fixtures.py records. */
#ifndef AU_TESTS_MODELS_TEN_STEPS_H
#define AU_TESTS_MODELS_TEN_STEPS_H

#include "models/model.h"

/* The narrow SRGAN of tests/fixtures/srgan_steps.json, with its weights and data, ready to train. */
au_model *open_narrow_srgan(au_arena *arena, const char *device, const char *setting);

/* Trains it, and checks each step's losses and each tensor's change against PyTorch's. */
void check_ten_srgan_steps(const char *device, const char *setting);

/* Any model of tests/fixtures/NAME_steps.json, with its weights. `setting` may be NULL. */
au_model *open_fixture_model(au_arena *arena, const char *name, const char *device, const char *setting);

/* The same check for a model whose step is its type's `loss`. */
void check_ten_steps(const char *name, const char *device);

/* Rows of a cmocka table, for a test that takes the fixture's name as its state. */
#define TEN_STEPS(name, test) \
    { "ten_" name "_steps_match_pytorch", test, .initial_state = name }
#define TEN_STEPS_OF_EACH(test)                                                                             \
    TEN_STEPS("restorer", test), TEN_STEPS("pinn", test), TEN_STEPS("field", test), TEN_STEPS("tcn", test), \
        TEN_STEPS("tcn_dense", test), TEN_STEPS("anygrid2_adamw", test), TEN_STEPS("anygrid2_muon", test)

#endif
