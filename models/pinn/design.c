/* The networks' sizes, scales and first weights, which follow from their frequencies. */
#include "models/pinn/pinn.h"

static double wave_number(double hertz) { return 2 * M_PI * hertz / AU_SPEED_OF_SOUND; }

/* At 0 Hz the Helmholtz equation cannot be divided by k², so that bin always goes to the harmonics. */
void au_pinn_band_range(const au_config *config, const au_hrtf *known, int *first, int *count) {
    double lowest = fmax(au_config_real(config, "pinn.lowest_hz"), 1);
    double highest = au_config_real(config, "pinn.highest_hz");
    *first = *count = 0;
    for (int k = 0; k < au_frequency_count(known); k++) {
        *first += known->frequencies[k] < lowest;
        *count += known->frequencies[k] >= lowest && known->frequencies[k] <= highest;
    }
}

/* The paper's rule: f / 500 Hz below 3 kHz, 6 up to 6 kHz, and f / 1000 Hz above. */
int au_pinn_width(const au_config *config, double hertz) {
    if (au_config_int(config, "pinn.width")) return au_config_int(config, "pinn.width");
    double usual = hertz < 3000 ? ceil(hertz / 500) : hertz <= 6000 ? 6 : ceil(hertz / 1000);
    return (int)AU_CLAMP(ceil(usual * au_config_real(config, "pinn.width_factor")), 1, 256);
}

au_pinn_band au_pinn_measure_band(const au_hrtf *known, int frequency) {
    au_pinn_band band = {(float)known->frequencies[frequency], {1e-20f, 1e-20f}};
    for (int ear = 0; ear < known->receivers; ear++) {
        for (int d = 0; d < known->directions.count; d++) {
            float complex value = au_transfer_at(known, d, ear)[frequency];
            float size = cabsf(value);
            band.peak[ear] = fmaxf(band.peak[ear], size);
            float weighted = crealf(value * cexpf(I * (float)(7 * au_sphere_key(known->directions.at[d]))));
            band.signature[ear] += (size + weighted) / (float)known->directions.count;
        }
    }
    return band;
}

/* Glorot's normal weights, of variance 2 / (in + out), and zero biases. */
static void draw_weights(au_mlp_size size, int width, au_rng *rng, float *weights) {
    for (int layer = 0; layer <= size.depth; layer++) {
        int in = layer ? width : 3;
        int out = layer < size.depth ? width : 1;
        for (int unit = 0; unit < out; unit++) {
            for (int i = 0; i < in; i++)
                weights[AU_MLP_ROW(size, layer, unit) + i] = (float)(au_rng_normal(rng) * sqrt(2.0 / (in + out)));
        }
    }
}

/* A network reads scale · position, so its Laplacian by its own input is multiplied by scale² / k² to give ∇² / k². */
au_status au_pinn_initialise(au_model *model, const double *hertz) {
    AU_SCOPE(scope);
    const au_config *c = &model->config;
    const au_pinn *p = model->state;
    AU_NEW(&scope, float, plan, p->plan->count);
    AU_NEW(&scope, float, weights, p->weights->count);
    for (int n = 0; n < p->networks; n++) {
        double f = hertz[n / (p->networks / p->frequencies)];
        double k = wave_number(f);
        double factor = au_config_real(c, "pinn.wave_scale");
        double scale = factor > 0 ? factor * k : 1;
        if (p->delays) scale = au_config_real(c, "pinn.minimum_phase_scale") / AU_PINN_RADIUS;
        int width = au_pinn_width(c, f);
        float *entry = plan + (long)n * AU_PLAN_SIZE;
        entry[AU_PLAN_WIDTH] = (float)width;
        entry[AU_PLAN_SET] = (float)(n / p->restarts % 2);
        entry[AU_PLAN_SCALE] = (float)scale;
        entry[AU_PLAN_CURVATURE] = (float)(scale * scale / (k * k));
        au_rng rng = au_rng_for((uint64_t)au_config_int(c, "train.seed"), "pinn", (uint64_t)n);
        draw_weights(p->size, width, &rng, weights + n * AU_MLP_WEIGHTS(p->size));
    }
    au_write(model->engine, p->plan, plan);
    if (!au_model_inherited(model, p->weights)) au_write(model->engine, p->weights, weights);
    return AU_OK;
}
