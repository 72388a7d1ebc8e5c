#include "nn/losses.h"

au_tensor *au_distance_loss(au_tape *tape, au_distance kind, au_tensor *estimate, au_tensor *target) {
    static au_tensor *(*const measures[])(au_tape *, au_tensor *) = {au_square, au_abs, au_smooth_l1};
    return au_mean_all(tape, measures[kind](tape, au_subtract(tape, estimate, target)));
}

/* -log(sigmoid(x)) = softplus(-x), and -log(1 - sigmoid(x)) = softplus(x). */
au_tensor *au_logit_loss(au_tape *tape, au_tensor *logits, bool label) {
    return au_mean_all(tape, au_softplus(tape, label ? au_affine(tape, logits, -1, 0) : logits));
}

au_tensor *au_rms_loss(au_tape *tape, au_tensor *error) {
    return au_mean_all(tape, au_sqrt(tape, au_mean(tape, au_square(tape, error), -1), 0));
}
