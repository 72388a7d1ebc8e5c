/* An exponential moving average of the parameters. After each update,
 *
 *     average = decay average + (1 - decay) weight
 *
 * but the first sets it to the weight, and buffers are not averaged, as with PyTorch's AveragedModel. */
#ifndef AU_NN_EMA_H
#define AU_NN_EMA_H

#include "nn/layers.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    au_params *params;
    double decay;
    float **averages; /* on the device, by the tensors of `params`; NULL for a buffer. All is NULL if none is kept. */
} au_ema;

/* The averages start as copies of the parameters. With a decay of 0 none is kept, and the calls below do nothing. */
au_status au_ema_open(au_ema *ema, au_params *params, double decay);
void au_ema_update(const au_ema *ema, bool first);

/* Exchanges each parameter with its average. A second call undoes the first. */
void au_ema_swap(const au_ema *ema);

#ifdef __cplusplus
}
#endif

#endif
