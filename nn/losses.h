/* Losses, made of ops. Each gives one element: the mean over everything. */
#ifndef AU_NN_LOSSES_H
#define AU_NN_LOSSES_H

#include "nn/ops.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum { AU_SQUARED_ERROR, AU_ABSOLUTE_ERROR, AU_SMOOTH_ABSOLUTE_ERROR } au_distance;

au_tensor *au_distance_loss(au_tape *tape, au_distance kind, au_tensor *estimate, au_tensor *target);

/* Binary cross-entropy on logits, all of which have the same label. */
au_tensor *au_bce_with_logits_loss(au_tape *tape, au_tensor *logits, bool label);

/* The root mean square of `error` along its last axis. */
au_tensor *au_rms_loss(au_tape *tape, au_tensor *error);

/* The mean magnitude of the complex difference of two spectrograms. It is summed over the channels, and over `scales`
 * FFT sizes, which begin with `longest` and halve each time. Frames overlap by 75%. Signals are [batch, length,
 * channels]. */
au_tensor *au_stft_loss(au_tape *tape, au_tensor *estimate, au_tensor *target, int longest, int scales);

#ifdef __cplusplus
}
#endif

#ifndef AU_NO_CALL_SITES
#define au_distance_loss(...) AU_CALL_OP(au_distance_loss, __VA_ARGS__)
#define au_bce_with_logits_loss(...) AU_CALL_OP(au_bce_with_logits_loss, __VA_ARGS__)
#define au_rms_loss(...) AU_CALL_OP(au_rms_loss, __VA_ARGS__)
#define au_stft_loss(...) AU_CALL_OP(au_stft_loss, __VA_ARGS__)
#endif

#endif
