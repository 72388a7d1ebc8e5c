/* One training step: the discriminator on every batch, and the generator on every few. */
#include "models/srgan/srgan.h"
#include "nn/losses.h"
#include "sphere/cubed_sphere.h"
#include "data/cube_features.h"

enum { TRAIN_LSD, GENERATOR_LOSS, DISCRIMINATOR_LOSS };
enum { GENERATOR, DISCRIMINATOR };

/* Fills the slots, and returns the target levels. */
static au_tensor *draw_examples(au_model *model, au_batch *batch) {
    au_srgan *s = model->state;
    long size = (long)AU_CUBE_CELLS * s->channels;
    for (int i = 0; i < batch->count; i++) {
        float *cube = s->wanted + i * size;
        au_augmentation a = au_draw_augmentation(model, &(au_rng){batch->rng.key, 2 * (uint64_t)(batch->first + i)});
        au_cube_augment(model->data.train[batch->examples[i]].values, s->features.bins, a.mirror, a.scale, cube);
        float *given = s->given + (long)i * s->inputs * s->channels;
        au_srgan_pick_inputs(s, cube, given);
        float gain = s->statistics.level - au_srgan_level(s, given);
        for (int k = 0; k < s->inputs * s->channels; k++) given[k] += gain;
#pragma omp simd
        for (long k = 0; k < size; k++) cube[k] += gain;
    }
    return au_input(model->tape, AU_SHAPE(batch->count, 5, AU_CUBE_EDGE, AU_CUBE_EDGE, s->channels), s->wanted);
}

/* The discriminator reads magnitudes, or levels scaled to about 1. */
static au_tensor *judge(au_model *model, au_tensor *cubes, bool real) {
    const au_srgan *s = model->state;
    if (s->in_decibels) cubes = au_affine(model->tape, cubes, 0.1f, -0.1f * s->statistics.level);
    return au_bce_with_logits_loss(model->tape, au_discriminate(model->tape, &s->discriminator, cubes), real);
}

static au_status step_discriminator(au_model *model, const au_batch *batch, au_tensor *target, au_tensor *generated) {
    const au_srgan *s = model->state;
    au_tape *tape = model->tape;
    au_optimiser *optimiser = &model->optimisers[DISCRIMINATOR];
    au_tensor *real = judge(model, s->in_decibels ? target : au_exp(tape, target, (float)(M_LN10 / 20)), true);
    AU_TRY(au_minimise(optimiser, tape, real, batch->share, false));
    au_tensor *fake = judge(model, au_detach(tape, generated), false);
    AU_TRY(au_minimise(optimiser, tape, fake, batch->share, batch->last));
    return au_model_log_loss(model, DISCRIMINATOR_LOSS, au_add(tape, au_detach(tape, real), au_detach(tape, fake)),
                             batch);
}

static au_tensor *ild_loss(au_model *model, au_tensor *error) {
    au_tape *tape = model->tape;
    int bins = ((const au_srgan *)model->state)->features.bins;
    au_tensor *difference =
        au_subtract(tape, au_slice(tape, error, -1, 0, bins), au_slice(tape, error, -1, bins, bins));
    if (au_config_is(&model->config, "loss.ild", "broadband")) difference = au_mean(tape, difference, -1);
    return au_mean_all(tape, au_abs(tape, difference));
}

/* The sum of both errors' z-scores, brought back to decibels by their joint deviation and their means. */
static au_tensor *content_loss(au_model *model, au_tensor *lsd, au_tensor *error) {
    au_tape *tape = model->tape;
    au_srgan_statistics z = ((const au_srgan *)model->state)->statistics;
    float joint = hypotf(z.lsd_deviation, z.ild_deviation),
          weight = (float)au_config_real(&model->config, "loss.ild_weight");
    float lsd_scale = joint / z.lsd_deviation, ild_scale = joint / z.ild_deviation;
    au_tensor *loss = au_affine(tape, lsd, lsd_scale, z.lsd_mean * (1 - lsd_scale));
    if (weight == 0) return loss;
    return au_add(tape, loss,
                  au_affine(tape, ild_loss(model, error), weight * ild_scale, weight * z.ild_mean * (1 - ild_scale)));
}

static au_status step_generator(au_model *model, const au_batch *batch, au_tensor *target, au_tensor *generated) {
    const au_srgan *s = model->state;
    au_tape *tape = model->tape;
    au_tensor *error = au_subtract(tape, au_srgan_to_db(model, generated), target), *lsd = au_rms_loss(tape, error);
    au_tensor *loss = au_affine(tape, content_loss(model, lsd, error),
                                (float)au_config_real(&model->config, "loss.content_weight"), 0);
    if (s->adversarial) {
        au_freeze(&model->optimisers[DISCRIMINATOR], true);
        loss = au_add(tape, loss,
                      au_affine(tape, judge(model, generated, true),
                                (float)au_config_real(&model->config, "loss.adversarial_weight"), 0));
    }
    au_status status = au_minimise(&model->optimisers[GENERATOR], tape, loss, batch->share, batch->last);
    if (s->adversarial) au_freeze(&model->optimisers[DISCRIMINATOR], false);
    AU_TRY(status);
    AU_TRY(au_model_log_loss(model, TRAIN_LSD, lsd, batch));
    return au_model_log_loss(model, GENERATOR_LOSS, loss, batch);
}

au_status au_srgan_train_step(au_model *model, au_batch *batch) {
    const au_srgan *s = model->state;
    bool generator_learns = batch->update_in_epoch % model->update_every == 0;
    au_tensor *target = draw_examples(model, batch);
    /* One forward pass of the generator serves both halves of the step. */
    model->tape->recording = generator_learns;
    au_tensor *generated =
        au_srgan_forward(model, au_input(model->tape, AU_SHAPE(batch->count, s->inputs, s->channels), s->given));
    model->tape->recording = true;
    AU_NEED(target && generated);
    if (s->adversarial) AU_TRY(step_discriminator(model, batch, target, generated));
    return generator_learns ? step_generator(model, batch, target, generated) : AU_OK;
}
