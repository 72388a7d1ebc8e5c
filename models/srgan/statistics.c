/* What the SRGAN learns from the training listeners without gradients: their level, their mean, and how far apart they
 * are. */
#include "base/log.h"
#include "eval/lap.h"
#include "models/srgan/srgan.h"

/* Added to the prior's variance, in dB², so that a bin in which all listeners agree is not divided by 0. */
static const float VARIANCE_FLOOR = 0.25f;

/* With e = (a_left - a_right) - (b_left - b_right) in dB: the mean over cells of mean |e| over bins, or of |mean e| if
 * `broadband`. */
static double ild_distance(const au_srgan *s, const float *a, const float *b, bool broadband) {
    int bins = s->features.bins;
    double total = 0;
    for (long first = 0; first < au_srgan_cube_size(s); first += s->channels) {
        float sum = 0;
        float absolute_sum = 0;
#pragma omp simd reduction(+ : sum, absolute_sum)
        for (long k = first; k < first + bins; k++) {
            float difference = a[k] - a[bins + k] - b[k] + b[bins + k];
            sum += difference;
            absolute_sum += fabsf(difference);
        }
        total += broadband ? fabsf(sum) : absolute_sum;
    }
    return total / AU_CUBE_CELLS / bins;
}

au_listener_distances *au_srgan_compare_listeners(au_arena *arena, const au_model *model, bool with_ild) {
    const au_srgan *s = model->state;
    int count = model->data.train_count;
    int partners = AU_MIN(count, AU_SRGAN_MAX_PARTNERS);
    bool broadband = au_config_is(&model->config, "loss.ild", "broadband");
    au_listener_distances *all = au_alloc(arena, (size_t)count, sizeof *all);
    if (!all) return NULL;
#pragma omp parallel for
    for (int i = 0; i < count; i++) {
        for (long p = 0; p < partners; p++) {
            const float *a = model->data.train[i].values;
            const float *b = model->data.train[p * count / partners].values;
            if (a == b) continue;
            double lsd = au_spectral_distance(a, b, AU_CUBE_CELLS, s->channels);
            double ild = with_ild ? ild_distance(s, a, b, broadband) : 0;
            all[i].pairs++;
            all[i].lsd += lsd;
            all[i].lsd_squared += lsd * lsd;
            all[i].ild += ild;
            all[i].ild_squared += ild * ild;
        }
    }
    return all;
}

/* sqrt(E[x²] - E[x]²). With too few listeners to have a spread, 1 dB stands in. */
static float deviation_of(double mean, double mean_square) {
    double variance = mean_square - mean * mean;
    return variance > 1e-4 ? (float)sqrt(variance) : 1;
}

/* The mean and deviation of each value of the cube, over the listeners as the network will see them: mirrored, and
 * moved from their own `levels` to `level`, in dB. Welford's update for the n-th example is
 *
 *     mean += (x - mean) / n,     squares += (x - old mean) (x - new mean) */
static au_status learn_prior(au_model *model, const float *levels, float level) {
    AU_SCOPE(scope);
    const au_srgan *s = model->state;
    long size = au_srgan_cube_size(s);
    AU_NEW(&scope, float, prior, 2 * size);
    AU_NEW(&scope, float, cube, size);
    float *mean = prior;
    float *squares = prior + size;
    int sides = au_config_flag(&model->config, "data.mirror") ? 2 : 1;
    int count = sides * model->data.train_count;
    for (int i = 0; i < count; i++) {
        au_cube_augment(model->data.train[i / sides].values, s->features.bins, i % sides, 1, cube);
#pragma omp parallel for simd
        for (long k = 0; k < size; k++) {
            float x = cube[k] + level - levels[i / sides];
            float step = x - mean[k];
            mean[k] += step / (float)(i + 1);
            squares[k] += step * (x - mean[k]);
        }
    }
    for (long k = 0; k < size; k++) squares[k] = sqrtf(squares[k] / (float)count + VARIANCE_FLOOR);
    au_write(model->engine, s->prior_buffer, prior);
    return AU_OK;
}

/* spread: the mean and deviation of the LSD between two listeners, and then of the ILD error, in dB. */
static au_status measure_spread(au_model *model, float *spread) {
    AU_SCOPE(scope);
    int count = model->data.train_count;
    const au_listener_distances *all = au_srgan_compare_listeners(&scope, model, true);
    AU_NEED(all);
    au_listener_distances mean = {0};
    for (int i = 0; i < count; i++) {
        double share = 1 / (count * fmax(all[i].pairs, 1));
        mean.lsd += share * all[i].lsd;
        mean.lsd_squared += share * all[i].lsd_squared;
        mean.ild += share * all[i].ild;
        mean.ild_squared += share * all[i].ild_squared;
    }
    spread[0] = (float)mean.lsd;
    spread[1] = deviation_of(mean.lsd, mean.lsd_squared);
    spread[2] = (float)mean.ild;
    spread[3] = deviation_of(mean.ild, mean.ild_squared);
    return AU_OK;
}

au_status au_srgan_calibrate(au_model *model) {
    AU_SCOPE(scope);
    const au_srgan *s = model->state;
    int count = model->data.train_count;
    AU_NEW(&scope, float, levels, count);
    AU_NEW(&scope, float, inputs, s->inputs * s->channels);
    double level = 0;
    for (int i = 0; i < count; i++) {
        au_srgan_pick_inputs(s, model->data.train[i].values, inputs);
        levels[i] = au_srgan_level(s, inputs);
        level += levels[i] / (double)count;
    }
    float spread[4];
    AU_TRY(au_model_cached(model, "spread", "data.sample_rate data.bins loss.ild", AU_COUNT(spread), measure_spread,
                           spread));
    au_srgan_statistics z = {(float)level, spread[0], spread[1], spread[2], spread[3]};
    au_note("between training listeners: LSD %.2f +- %.2f dB, ILD %.2f +- %.2f dB", z.lsd_mean, z.lsd_deviation,
            z.ild_mean, z.ild_deviation);
    au_write(model->engine, s->statistics_buffer, (const float *)&z);
    return s->residual ? learn_prior(model, levels, z.level) : AU_OK;
}
