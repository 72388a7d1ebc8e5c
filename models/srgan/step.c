/* One training step of the SRGAN (Hogg et al. 2024). The discriminator D learns from every batch, and the generator G
 * from the first of every generator.every in an epoch. With BCE(logit, label), the binary cross-entropy,
 *
 *     discriminator_loss = BCE(D(target), 1) + BCE(D(G(input)), 0)
 *     generator_loss     = content_weight · content + adversarial_weight · BCE(D(G(input)), 1)
 *
 * The content loss compares log-magnitudes. With error = G(input) - target in dB, [batch, cells, 2 ears × bins],
 *
 *     lsd     = mean over listeners and cells of sqrt(mean over ears and bins of error²)
 *     ild     = mean of |error at the left ear - error at the right ear|
 *     content = standardised(lsd) + ild_weight · standardised(ild)
 *
 * Each term is a z-score, by that distance's mean and deviation between two training listeners, taken back to dB:
 *
 *     standardised(x) = (x - mean) / deviation · hypot(lsd_deviation, ild_deviation) + mean */
#include "dsp/decibels.h"
#include "models/srgan/srgan.h"
#include "nn/losses.h"

enum { TRAIN_LSD, GENERATOR_LOSS, DISCRIMINATOR_LOSS }; /* the logged losses */
enum { GENERATOR, DISCRIMINATOR };                      /* the optimisers */

static const float PER_DECIBEL = 0.1f; /* brings log-magnitudes to about 1 */

/* Augments the batch's listeners, and gives each the gain that brings its input cells to the training set's level.
 * values: the targets in dB, [batch, 5 panels, 16, 16, 2 ears × bins], and then their input cells. */
static au_status draw_examples(const au_model *model, const au_batch *batch, float *values) {
    const au_srgan *s = model->state;
    long size = au_srgan_cube_size(s);
#pragma omp parallel for if (batch->count > 1)
    for (int i = 0; i < batch->count; i++) {
        float *cube = values + i * size;
        float *given = values + batch->count * size + (long)i * s->inputs * s->channels;
        au_rng rng = {batch->rng.key, 2 * (uint64_t)(batch->first + i)}; /* each example takes two draws */
        au_augmentation a = au_draw_augmentation(model, &rng);
        au_cube_augment(model->data.train[batch->examples[i]].values, s->features.bins, a.mirror, a.scale, cube);
        au_srgan_pick_inputs(s, cube, given);
        float gain_db = s->statistics.level - au_srgan_level(s, given);
        for (int k = 0; k < s->inputs * s->channels; k++) given[k] += gain_db;
#pragma omp simd
        for (long k = 0; k < size; k++) cube[k] += gain_db;
    }
    return AU_OK;
}

/* The cubes are magnitudes, as in the paper, or in dB with srgan.domain = db. */
static au_tensor *discriminator_input(au_model *model, au_tensor *cubes) {
    const au_srgan *s = model->state;
    return s->in_decibels ? au_affine(model->tape, cubes, PER_DECIBEL, -PER_DECIBEL * s->statistics.level) : cubes;
}

/* The last argument of au_minimise says whether the optimiser then steps. */
static au_status step_discriminator(au_model *model, const au_batch *batch, au_tensor *target_db,
                                    au_tensor *generated) {
    const au_srgan *s = model->state;
    au_tape *tape = model->tape;
    au_tensor *target =
        s->in_decibels ? target_db : au_exp(tape, target_db, (float)AU_NEPERS_PER_DB); /* 10^(dB / 20) */
    au_tensor *real = discriminator_input(model, target);
    au_tensor *fake = discriminator_input(model, au_detach(tape, generated));
    AU_NEED(real && fake);
    au_tensor *logits = au_discriminate(tape, &s->discriminator, real, fake);
    au_tensor *real_loss = au_bce_with_logits_loss(tape, au_slice(tape, logits, 0, 0, batch->count), true);
    au_tensor *fake_loss = au_bce_with_logits_loss(tape, au_slice(tape, logits, 0, batch->count, batch->count), false);
    au_tensor *loss = au_add(tape, real_loss, fake_loss);
    AU_TRY(au_minimise(&model->optimisers[DISCRIMINATOR], tape, loss, batch->share, batch->last));
    return au_model_log_loss(model, DISCRIMINATOR_LOSS, loss, batch);
}

/* With loss.ild = broadband, as in the authors' code, the difference is averaged over bins before its size is taken. */
static au_tensor *ild_loss(au_model *model, au_tensor *error) {
    const au_srgan *s = model->state;
    au_tape *tape = model->tape;
    au_tensor *right = au_slice(tape, error, -1, s->features.bins, s->features.bins);
    au_tensor *left = au_slice(tape, error, -1, 0, s->features.bins);
    au_tensor *difference = au_subtract(tape, left, right);
    if (au_config_is(&model->config, "loss.ild", "broadband")) difference = au_mean(tape, difference, -1);
    return au_mean_all(tape, au_abs(tape, difference));
}

/* standardised(x) = scale · x + mean (1 - scale), where scale = hypot(lsd_deviation, ild_deviation) / deviation. */
static au_tensor *content_loss(au_model *model, au_tensor *error, au_tensor **lsd) {
    au_tape *tape = model->tape;
    au_srgan_statistics z = ((const au_srgan *)model->state)->statistics;
    float joint_deviation = hypotf(z.lsd_deviation, z.ild_deviation);
    float lsd_scale = joint_deviation / z.lsd_deviation;
    float ild_scale = joint_deviation / z.ild_deviation;
    float ild_weight = (float)au_config_real(&model->config, "loss.ild_weight");
    au_tensor *ild = ild_weight == 0 ? NULL : ild_loss(model, error);
    *lsd = au_rms_loss(tape, error); /* last, so that the ILD's gradient adds to its own, in the same memory */
    au_tensor *lsd_term = au_affine(tape, *lsd, lsd_scale, z.lsd_mean * (1 - lsd_scale));
    if (ild_weight == 0) return lsd_term;
    au_tensor *ild_term = au_affine(tape, ild, ild_weight * ild_scale, ild_weight * z.ild_mean * (1 - ild_scale));
    return au_add(tape, lsd_term, ild_term);
}

/* The discriminator is frozen meanwhile: the gradient passes through it, and its weights get none. */
static au_status step_generator(au_model *model, const au_batch *batch, au_tensor *target_db, au_tensor *generated) {
    const au_srgan *s = model->state;
    au_tape *tape = model->tape;
    float content_weight = (float)au_config_real(&model->config, "loss.content_weight");
    float adversarial_weight = (float)au_config_real(&model->config, "loss.adversarial_weight");
    /* Tensors of whole cubes set the step's peak memory, so each goes as soon as it can. */
    AU_NEED(au_free_unsaved(tape, target_db));
    au_tensor *error = au_free_unsaved(tape, au_subtract(tape, au_srgan_to_db(model, generated), target_db));
    au_tensor *lsd = NULL;
    au_tensor *loss = au_affine(tape, content_loss(model, error, &lsd), content_weight, 0);
    AU_NEED(au_free_unsaved(tape, loss));
    if (s->adversarial) {
        au_freeze(&model->optimisers[DISCRIMINATOR], true);
        au_tensor *logits = au_discriminate(tape, &s->discriminator, discriminator_input(model, generated), NULL);
        au_tensor *adversarial = au_bce_with_logits_loss(tape, logits, true);
        loss = au_add(tape, loss, au_affine(tape, adversarial, adversarial_weight, 0));
    }
    au_status status = au_minimise(&model->optimisers[GENERATOR], tape, loss, batch->share, batch->last);
    if (s->adversarial) au_freeze(&model->optimisers[DISCRIMINATOR], false);
    AU_TRY(status);
    AU_TRY(au_model_log_loss(model, TRAIN_LSD, lsd, batch));
    return au_model_log_loss(model, GENERATOR_LOSS, loss, batch);
}

/* One forward pass of the generator serves both networks. It is recorded only if the generator learns from it. */
au_status au_srgan_train_step(au_model *model, au_batch *batch) {
    au_srgan *s = model->state;
    bool generator_learns = batch->update_in_epoch % model->update_every == 0;
    long size = au_srgan_cube_size(s);
    const float *values = NULL;
    AU_TRY(
        au_prefetch_values(&s->prefetch, model, batch, size + (long)s->inputs * s->channels, draw_examples, &values));
    model->tape->recording = generator_learns;
    au_tensor *input_db =
        au_input(model->tape, AU_SHAPE(batch->count, s->inputs, s->channels), values + batch->count * size);
    au_tensor *generated = au_retain(au_free_unsaved(model->tape, au_srgan_forward(model, input_db)));
    au_tensor *target_db =
        au_input(model->tape, AU_SHAPE(batch->count, 5, AU_CUBE_EDGE, AU_CUBE_EDGE, s->channels), values);
    model->tape->recording = true;
    AU_NEED(target_db && generated);
    if (s->adversarial) AU_TRY(step_discriminator(model, batch, target_db, generated));
    return generator_learns ? step_generator(model, batch, target_db, generated) : AU_OK;
}
