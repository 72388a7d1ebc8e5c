/* Defines a network of its own on the engine, and trains it: from a direction to a spherical head's ITD.
 *     cc new_network.c $(pkg-config --cflags --libs auricle) -lm -o new_network && ./new_network */
#include <math.h>
#include <nn/losses.h>
#include <nn/optimiser.h>
#include <stdio.h>

enum { BATCH = 64, UNITS = 32, STEPS = 1000 };

/* Directions on the horizontal plane, and Woodworth's ITD for each, in milliseconds. */
static void draw_batch(au_rng *rng, float *directions, float *itds) {
    for (long i = 0; i < BATCH; i++) {
        double azimuth = au_rng_uniform(rng, 0, 2 * acos(-1));
        directions[2 * i] = (float)cos(azimuth);
        directions[2 * i + 1] = (float)sin(azimuth);
        itds[i] = (float)(87.5 / 343 * (asin(sin(azimuth)) + sin(azimuth)));
    }
}

static au_status train(void) {
    AU_SCOPE(arena); /* frees the engine, and all that is made on it, on return */
    au_engine *engine = NULL;
    au_tape *tape = NULL;
    AU_TRY(au_engine_open(&arena, "auto", &engine));
    AU_TRY(au_tape_open(engine, &tape));

    au_params params = {.engine = engine};
    au_layer hidden = au_layer_new(&params, AU_SHAPE(UNITS, 2), UNITS, AU_KAIMING, "hidden");
    au_layer output = au_layer_new(&params, AU_SHAPE(1, UNITS), 1, AU_FAN_IN, "output");
    au_optimiser adam;
    AU_TRY(au_params_create(&params, "", &(uint64_t){1}));
    AU_TRY(au_optimiser_open(&adam, &params, "",
                             (au_adam_options){.rate = 0.01, .beta1 = 0.9, .beta2 = 0.999, .epsilon = 1e-8}));

    au_rng rng = au_rng_for(1, "data", 0);
    tape->recording = tape->training = true;
    for (int step = 0; step <= STEPS; step++) {
        float directions[2 * BATCH];
        float itds[BATCH];
        float error = 0;
        draw_batch(&rng, directions, itds);
        au_tensor *x = au_input(tape, AU_SHAPE(BATCH, 2), directions);
        x = au_relu(tape, au_linear(tape, x, hidden.weight, hidden.bias));
        x = au_linear(tape, x, output.weight, output.bias);
        au_tensor *loss = au_distance_loss(tape, AU_SQUARED_ERROR, x, au_input(tape, AU_SHAPE(BATCH, 1), itds));
        AU_TRY(au_minimise(&adam, tape, loss, 1, true)); /* also reports a failure of any op above */
        if (step % 250 == 0) {
            AU_TRY(au_read(tape, loss, &error));
            printf("step %4d: RMS error %.1f us\n", step, 1000 * sqrtf(error));
        }
        au_tape_clear(tape);
    }
    return AU_OK;
}

int main(void) {
    if (train() == AU_OK) return 0;
    fprintf(stderr, "error: %s\n", au_last_error());
    return 1;
}
