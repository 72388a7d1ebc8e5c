/* The moving average of the parameters, made of the element-wise kernels. */
#include "nn/ema.h"

au_status au_ema_open(au_ema *ema, au_params *params, double decay) {
    au_engine *engine = params->engine;
    *ema = (au_ema){params, decay};
    if (decay <= 0) return AU_OK;
    AU_ALLOC(&engine->arena, ema->averages, params->tensors.count);
    for (int i = 0; i < params->tensors.count; i++) {
        const au_tensor *t = params->tensors.items[i];
        if (t->is_buffer || !t->data) continue;
        AU_NEED(ema->averages[i] = au_pool_alloc(engine, (size_t)t->count * sizeof(float)));
        AU_RUN(engine->device, copy, 1, t->count, t->data, 0, ema->averages[i], 0, false);
    }
    return AU_OK;
}

void au_ema_update(const au_ema *ema, bool first) {
    double decay = first ? 0 : ema->decay;
    if (ema->averages) {
        for (int i = 0; i < ema->params->tensors.count; i++) {
            const au_tensor *t = ema->params->tensors.items[i];
            au_device *device = ema->params->engine->device;
            float *average = ema->averages[i];
            if (!average) continue;
            AU_RUN(device, unary, (au_unary){AU_AFFINE, (float)decay, 0}, t->count, average, average, false);
            AU_RUN(device, unary, (au_unary){AU_AFFINE, (float)(1 - decay), 0}, t->count, t->data, average, true);
        }
    }
}

void au_ema_swap(const au_ema *ema) {
    if (ema->averages) {
        for (int i = 0; i < ema->params->tensors.count; i++) {
            au_tensor *t = ema->params->tensors.items[i];
            float *average = ema->averages[i];
            if (!average) continue;
            ema->averages[i] = t->data;
            t->data = average;
            t->version++;
        }
    }
}
