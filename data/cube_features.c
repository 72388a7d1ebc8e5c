/* The SRGAN's features. Each response is moved to its onset and faded, the aligned responses are interpolated
 * barycentrically to the cells, and each cell keeps 20 log10 |FFT|. */
#include "data/cube_features.h"

#include "dsp/decibels.h"
#include "dsp/interpolate.h"
#include "dsp/onset.h"
#include "sphere/barycentric.h"
#include "sphere/cubed_sphere.h"

#include <string.h>

enum { BEFORE_ONSET = 10, FADE_IN = 10, FADE_OUT = 50 }; /* samples, as in the authors' code */

static void align(const float *response, int samples, double delay, int length, float *aligned) {
    int start = au_kalman_onset(response, samples, delay) - BEFORE_ONSET;
    int fade_out = AU_MIN(FADE_OUT, length / 4);
    for (int n = 0; n < length; n++) {
        float fade = AU_MIN((float)n / FADE_IN, (float)(length - 1 - n) / (float)fade_out);
        aligned[n] = start + n < 0 || start + n >= samples ? 0 : response[start + n] * AU_MIN(fade, 1);
    }
}

au_status au_cube_features(const au_hrtf *hrtf, au_features features, au_directions cells, double snap,
                           float *magnitude_db, int *outside) {
    AU_SCOPE(scope);
    int length = 2 * features.bins;
    int valid_bins = au_bins_within(features, hrtf->rate);
    au_hrtf same;
    au_barycentric_weights *blends = NULL;
    au_fft fft;
    AU_TRY(au_hrtf_resample(&scope, hrtf, features.rate, &same));
    AU_TRY(au_barycentric(&scope, same.directions, cells, AU_NEAREST_ONE, &blends));
    AU_TRY(au_fft_open(&scope, length, &fft));
    AU_NEW(&scope, float, aligned, 2L * same.directions.count * length);
    AU_NEW(&scope, float, pair, 2 * length);
#pragma omp parallel for if (same.directions.count > 100)
    for (long i = 0; i < 2L * same.directions.count; i++)
        align(same.responses + i * same.samples, same.samples, same.delays[i], length, aligned + i * length);
    *outside = 0;
    for (int cell = 0; cell < cells.count; cell++) {
        int nearest = snap > 0 ? au_nearest(same.directions, cells.at[cell]) : 0;
        if (au_angle(same.directions.at[nearest], cells.at[cell]) < snap)
            blends[cell] = au_single_vertex_weights(nearest);
        *outside += blends[cell].outside;
        au_barycentric_interpolate(blends[cell], aligned, 2L * length, pair);
        for (long ear = 0; ear < 2; ear++) {
            au_fft_of(&fft, pair + ear * length, length);
            for (int k = 1; k <= features.bins; k++) {
                double complex value = fft.spectrum[AU_MIN(k, valid_bins)];
                *magnitude_db++ = au_decibels_of((float complex)value);
            }
        }
    }
    return AU_OK;
}

void au_cube_augment(const float *magnitude_db, int bins, bool mirror, double scale, float *out) {
#pragma omp parallel for
    for (int cell = 0; cell < AU_CUBE_CELLS; cell++) {
        for (int ear = 0; ear < 2; ear++) {
            const float *from = magnitude_db + (mirror ? 2L * au_cube_mirror(cell) + 1 - ear : 2L * cell + ear) * bins;
            float *to = out + (2L * cell + ear) * bins;
            if (scale == 1) memcpy(to, from, (size_t)bins * sizeof(float));
            if (scale != 1) {
                for (int k = 0; k < bins; k++) to[k] = au_interpolate_linear(from, bins, (k + 1) / scale - 1);
            }
        }
    }
}
