/* The first-order interpolation that the restorer reads, and the way from a sparse file to a dense one. In each bin,
 * a least-squares fit to six complex responses gives
 *
 *     H(direction) = c0 + c1 x + c2 y + c3 z
 *
 * Above the crossover the responses are first aligned in time, as in the paper. */
#include "base/log.h"
#include "data/layout.h"
#include "data/spectra.h"
#include "dsp/decibels.h"
#include "models/restorer/restorer.h"
#include "sphere/harmonics.h"

enum { HARMONICS = 4, BATCH = 128 }; /* directions in one forward pass */
/* The paper's Tables 1 and 2: azimuth and elevation in degrees. */
static const double LAYOUTS[AU_RESTORER_LAYOUTS][AU_OCTAHEDRON][2] = {
    {{90, 0}, {270, 0}, {0, 45}, {0, -45}, {180, 45}, {180, -45}},
    {{0, 0}, {180, 0}, {90, 45}, {90, -45}, {270, 45}, {270, -45}}};

long au_restorer_fit_size(au_features features) { return 2L * HARMONICS * 2 * features.bins + 1; }

static double pick_layout(const au_hrtf *hrtf, int layout, int *picks) {
    double max_angle = 0;
    for (int i = 0; i < AU_OCTAHEDRON; i++) {
        au_direction wanted = au_direction_at(LAYOUTS[layout][i][0], LAYOUTS[layout][i][1]);
        picks[i] = au_nearest(hrtf->directions, wanted);
        max_angle = fmax(max_angle, au_angle(hrtf->directions.at[picks[i]], wanted));
    }
    return max_angle;
}

/* A first-order field is a constant plus a vector's product with the direction, so its values at +x, +y, +z and -z
 * give its coefficients: weights: [4, 6] become theirs. */
static au_status coefficient_weights(au_arena *arena, au_directions known, float **weights) {
    au_direction axes[HARMONICS] = {{0, 0, -1}, {1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
    AU_TRY(au_harmonic_weights(arena, known, (au_directions){axes, HARMONICS}, 1, 1e-9, weights));
    for (int i = 0; i < AU_OCTAHEDRON; i++) {
        float *w = *weights + i;
        w[0] = (w[0] + w[3 * AU_OCTAHEDRON]) / 2;
        for (int h = 1; h < HARMONICS; h++) w[h * AU_OCTAHEDRON] -= w[0];
    }
    return AU_OK;
}

au_status au_restorer_fit(const au_hrtf *hrtf, au_features features, int layout, float *fit, double *max_angle) {
    AU_SCOPE(scope);
    int picks[AU_OCTAHEDRON];
    int bins = features.bins;
    *max_angle = pick_layout(hrtf, layout, picks);
    au_hrtf six;
    au_spectra measured;
    float *weights = NULL;
    AU_TRY(au_hrtf_select(&scope, hrtf, picks, AU_OCTAHEDRON, &six));
    AU_TRY(au_spectra_of(&scope, &six, &measured));
    AU_TRY(coefficient_weights(&scope, six.directions, &weights));
    AU_NEW(&scope, float complex, spectra, 2 * AU_OCTAHEDRON * bins);
    AU_NEW(&scope, float, magnitude_db, 2 * AU_OCTAHEDRON * bins);
    AU_TRY(au_feature_spectra(&six, features, spectra));
    float complex *coefficients = (float complex *)fit;
    for (int i = 0; i < HARMONICS * 2 * bins; i++) coefficients[i] = 0;
    for (int row = 0; row < 2 * AU_OCTAHEDRON; row++) {
        for (int k = 0; k < bins; k++) {
            /* Above the crossover each response loses its own delay. */
            double hertz = AU_MIN(k + 1, au_bins_within(features, six.rate)) * au_bin_hz(features);
            double delay = six.delays[row] - (hertz > AU_RESTORER_CROSSOVER_HZ ? measured.delays[row] : 0);
            float complex value =
                spectra[row * bins + k] * (float complex)cexp(-2 * M_PI * I * hertz * delay / six.rate);
            magnitude_db[row * bins + k] = au_decibels_of(value);
            for (int h = 0; h < HARMONICS; h++)
                coefficients[(2 * h + row % 2) * bins + k] += weights[h * AU_OCTAHEDRON + row / 2] * value;
        }
    }
    fit[au_restorer_fit_size(features) - 1] = -au_broadband_level(features, magnitude_db, 2L * AU_OCTAHEDRON);
    return AU_OK;
}

float au_restorer_interpolate(au_features features, const float *fit, au_direction d, float *magnitude_db) {
    const float complex *c = (const float complex *)fit;
    long width = 2L * features.bins;
    float gain = fit[au_restorer_fit_size(features) - 1];
    float x = (float)d.x;
    float y = (float)d.y;
    float z = (float)d.z;
    for (long k = 0; k < width; k++)
        magnitude_db[k] = gain + au_decibels_of(c[k] + x * c[width + k] + y * c[2 * width + k] + z * c[3 * width + k]);
    return gain;
}

void au_restorer_direction_code(const au_restorer *r, au_direction d, float *direction_code) {
    if (r->code_size) au_direction_code((int)sqrt(r->code_size) - 1, d, direction_code);
    for (int k = 0; k < r->code_size; k++) direction_code[k] *= 2; /* so that it counts beside the many bins */
}

au_status au_restorer_predict(au_model *model, const float *fit, au_directions wanted, float *magnitude_db) {
    AU_SCOPE(scope);
    const au_restorer *r = model->state;
    au_tape *tape = model->tape;
    long width = 2L * r->features.bins;
    AU_NEW(&scope, float, direction_code, BATCH * r->code_size + 1);
    for (int start = 0; start < wanted.count; start += BATCH, magnitude_db += BATCH * width) {
        int count = AU_MIN(BATCH, wanted.count - start);
#pragma omp parallel for
        for (long i = 0; i < count; i++) {
            au_restorer_interpolate(r->features, fit, wanted.at[start + i], magnitude_db + i * width);
            au_restorer_direction_code(r, wanted.at[start + i], direction_code + i * r->code_size);
        }
        au_tensor *y = au_restorer_forward(
            model, AU_INPUTS(au_input(tape, AU_SHAPE(count, 2, r->features.bins), magnitude_db),
                             r->code_size ? au_input(tape, AU_SHAPE(count, r->code_size), direction_code) : NULL));
        AU_TRY(
            au_model_finish(model, au_affine(tape, y, 1, -fit[au_restorer_fit_size(r->features) - 1]), magnitude_db));
    }
    return AU_OK;
}

au_status au_restorer_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                               au_hrtf *dense) {
    AU_SCOPE(scope);
    const au_restorer *r = model->state;
    if (sparse->directions.count < HARMONICS)
        return au_fail("%s: has %d directions, and the restorer needs the six of the layout octahedron", sparse->path,
                       sparse->directions.count);
    int picks[AU_OCTAHEDRON];
    bool second = au_config_is(&model->config, "data.layouts", "both") &&
                  pick_layout(sparse, 1, picks) < pick_layout(sparse, 0, picks) - AU_FAR_DIRECTION;
    double max_angle = 0;
    AU_NEW(&scope, float, fit, au_restorer_fit_size(r->features));
    AU_NEW(&scope, float, magnitude_db, 2L * wanted.count * r->features.bins);
    AU_TRY(au_restorer_fit(sparse, r->features, second, fit, &max_angle));
    if (max_angle > AU_FAR_DIRECTION + AU_SAME_DIRECTION)
        au_warn("%s: the six directions that this model expects (layout octahedron) are up to %.0f degrees from any "
                "measurement; the result will be poorer",
                sparse->path, max_angle / AU_DEGREE);
    AU_TRY(au_restorer_predict(model, fit, wanted, magnitude_db));
    return au_magnitudes_to_hrtf(arena, r->features, magnitude_db, sparse, wanted, dense);
}
