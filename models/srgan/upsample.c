/* From a sparse file to a dense one: features in, the generator's cube, and minimum-phase responses out. */
#include "base/log.h"
#include "data/layout.h"
#include "data/spectra.h"
#include "dsp/interpolate.h"
#include "models/srgan/srgan.h"
#include "sphere/barycentric.h"

static void warn_of_far_directions(const au_hrtf *sparse, au_directions inputs) {
    int far = 0;
    double farthest = 0;
    for (int i = 0; i < inputs.count; i++) {
        double angle = au_angle(sparse->directions.at[au_nearest(sparse->directions, inputs.at[i])], inputs.at[i]);
        far += angle > AU_FAR_DIRECTION;
        farthest = fmax(farthest, angle);
    }
    if (!far) return;
    au_warn("%s: %d of the %d directions that this model expects (layout cube%d) are far from any measurement, by up "
            "to %.0f degrees; the result will be poorer",
            sparse->path, far, inputs.count, inputs.count, farthest / AU_DEGREE);
}

/* A file at a lower rate lacks the top bins. They take the mean listener's shape, from the last bin that it has. */
static void extend_band(au_srgan *s, int held) {
    int bins = s->features.bins;
    if (s->residual) {
        for (int row = 0; row < 2 * s->inputs; row++) {
            const float *mean = s->prior + (2L * au_cube_cell(s->edge, row / 2) + row % 2) * bins;
            for (int k = held; k < bins; k++) s->given[(long)row * bins + k] += mean[k] - mean[held - 1];
        }
    }
}

/* Puts the predicted cube in place of the interpolated log-magnitudes, over the band that the model covers. */
static au_status resample_cube(const au_srgan *s, const au_hrtf *sparse, au_spectra *spectra) {
    AU_SCOPE(scope);
    au_directions cells;
    au_barycentric_weights *blends = NULL;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_barycentric(&scope, cells, spectra->directions, AU_NEAREST_THREE, &blends));
    AU_NEW(&scope, float, pair, s->channels);
    int bins = s->features.bins;
    double step = sparse->rate / sparse->samples / au_bin_hz(s->features);
    for (long d = 0; d < spectra->directions.count; d++) {
        au_barycentric_interpolate(blends[d], s->wanted, s->channels, pair);
        for (long ear = 0; ear < 2; ear++) {
            float *magnitude_db = spectra->magnitude_db + (2 * d + ear) * spectra->bins;
            for (int k = 1; k < spectra->bins && k * step <= bins; k++)
                magnitude_db[k] = au_interpolate_linear(pair + ear * bins, bins, k * step - 1);
        }
    }
    return AU_OK;
}

/* The features' window leaks into bands where a file has next to nothing, such as ARI's above 18 kHz. So each ear is
 * equalised until the prediction has, on average over the measured directions, the spectrum that was measured. */
static au_status find_equalisation(const au_srgan *s, const au_hrtf *sparse, const au_spectra *known, float *offset) {
    AU_SCOPE(scope);
    long width = 2L * known->bins;
    long count = known->directions.count;
    au_spectra predicted = *known;
    AU_NEED(predicted.magnitude_db = au_clone(&scope, known->magnitude_db, (size_t)(count * width) * sizeof(float)));
    AU_TRY(resample_cube(s, sparse, &predicted));
    for (long i = 0; i < count * width; i++)
        offset[i % width] += (known->magnitude_db[i] - predicted.magnitude_db[i]) / (float)count;
    return AU_OK;
}

au_status au_srgan_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                            au_hrtf *dense) {
    AU_SCOPE(scope);
    au_srgan *s = model->state;
    au_directions inputs;
    au_spectra known;
    au_spectra spectra;
    AU_TRY(au_srgan_ready(model, 1));
    AU_TRY(au_cube_directions(&scope, s->edge, &inputs));
    warn_of_far_directions(sparse, inputs);
    AU_TRY(au_cube_features(sparse, s->features, inputs,
                            sparse->directions.count > 2 * s->inputs ? 0 : AU_FAR_DIRECTION, s->given, &(int){0}));
    extend_band(s, au_bins_within(s->features, sparse->rate));
    AU_TRY(au_srgan_generate(model, 1));
    AU_TRY(au_spectra_of(&scope, sparse, &known));
    long width = 2L * known.bins;
    AU_NEW(&scope, float, offset, width);
    AU_TRY(find_equalisation(s, sparse, &known, offset));
    au_srgan_restore_input_cells(s, 1);
    AU_TRY(au_spectra_interpolate(&scope, &known, wanted, &spectra));
    AU_TRY(resample_cube(s, sparse, &spectra));
    for (long i = 0; i < wanted.count * width; i++) spectra.magnitude_db[i] += offset[i % width];
    au_spectra_model_delays(&known, sparse->rate, au_config_is(&model->config, "srgan.head_radius", "fitted"),
                            &spectra);
    return au_spectra_to_hrtf(arena, &spectra, sparse, dense);
}
