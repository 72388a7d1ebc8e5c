/* The losses of losses.h, each made of ops. */
#define AU_NO_CALL_SITES
#include "nn/losses.h"

au_tensor *au_distance_loss(au_tape *tape, au_distance kind, au_tensor *estimate, au_tensor *target) {
    static au_tensor *(*const measures[])(au_tape *, au_tensor *) = {au_square, au_abs, au_smooth_l1};
    return au_mean_all(tape, measures[kind](tape, au_subtract(tape, estimate, target)));
}

/* -log(sigmoid(x)) = softplus(-x), and -log(1 - sigmoid(x)) = softplus(x). */
au_tensor *au_bce_with_logits_loss(au_tape *tape, au_tensor *logits, bool label) {
    return au_mean_all(tape, au_softplus(tape, label ? au_affine(tape, logits, -1, 0) : logits));
}

au_tensor *au_rms_loss(au_tape *tape, au_tensor *error) {
    return au_mean_all(tape, au_sqrt(tape, au_mean(tape, au_square(tape, error), -1), 0));
}

/* The transform is linear, so it is taken once, of the difference. */
au_tensor *au_stft_loss(au_tape *tape, au_tensor *estimate, au_tensor *target, int longest, int scales) {
    au_tensor *error = au_subtract(tape, estimate, target);
    au_tensor *total = NULL;
    if (error) {
        for (int i = 0; i < scales; i++) {
            au_tensor *spectra = au_stft(tape, error, longest >> i, longest >> i >> 2);
            au_tensor *mean = au_mean_all(tape, au_sqrt(tape, au_sum(tape, au_square(tape, spectra), -2), 1e-12f));
            total = i ? au_add(tape, total, mean) : mean;
        }
    }
    return total ? au_affine(tape, total, (float)au_size(error, -1), 0) : NULL;
}
