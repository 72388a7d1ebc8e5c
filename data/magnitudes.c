/* Extracts, augments and averages log-magnitudes, 20 log10 |H|, and turns predicted ones back into responses. */
#include "data/magnitudes.h"

#include "base/text.h"
#include "data/spectra.h"
#include "dsp/decibels.h"
#include "dsp/interpolate.h"

#include <string.h>

static const double MS_PER_SECOND = 1000;

long au_magnitudes_size(au_features features, int directions) { return 1 + directions * (3 + 2L * features.bins); }

au_magnitudes au_magnitudes_view(au_features features, const float *values) {
    int count = (int)values[0];
    return (au_magnitudes){count, features.bins, values + 1, values + 1 + 3L * count,
                           values + au_magnitudes_size(features, count)};
}

/* A response longer than the features' transform is folded onto it, which samples its spectrum exactly. */
au_status au_feature_spectra(const au_hrtf *hrtf, au_features features, float complex *spectra) {
    AU_SCOPE(scope);
    au_hrtf same;
    au_fft fft;
    AU_TRY(au_hrtf_resample(&scope, hrtf, features.rate, &same));
    AU_TRY(au_fft_open(&scope, 2 * features.bins, &fft));
    int held = au_bins_within(features, hrtf->rate);
    for (long i = 0; i < 2L * same.directions.count; i++) {
        const float *response = same.responses + i * same.samples;
        for (int n = 0; n < fft.size; n++) fft.time[n] = n < same.samples ? response[n] : 0;
        for (int n = fft.size; n < same.samples; n++) fft.time[n % fft.size] += response[n];
        au_fft_forward(&fft);
        for (int k = 1; k <= features.bins; k++) *spectra++ = (float complex)fft.spectrum[AU_MIN(k, held)];
    }
    return AU_OK;
}

au_status au_magnitudes_extract(const au_hrtf *hrtf, au_features features, float *values) {
    AU_SCOPE(scope);
    long count = hrtf->directions.count;
    AU_NEW(&scope, float complex, spectra, 2 * count * features.bins);
    AU_TRY(au_feature_spectra(hrtf, features, spectra));
    *values++ = (float)count;
    for (long d = 0; d < count; d++, values += 3) au_store_direction(hrtf->directions.at[d], values);
#pragma omp parallel for if (count > 100)
    for (long i = 0; i < 2 * count * features.bins; i++) values[i] = au_decibels_of(spectra[i]);
    return AU_OK;
}

static long count_of(const void *features, const au_hrtf *hrtf) {
    return au_magnitudes_size(*(const au_features *)features, hrtf->directions.count);
}

static au_status extract(const void *features, const au_hrtf *hrtf, float *values) {
    return au_magnitudes_extract(hrtf, *(const au_features *)features, values);
}

static au_extractor extractor_of(au_arena *arena, const au_features *features) {
    return (au_extractor){au_format(arena, "levels 1: %g Hz, %d bins", features->rate, features->bins), 0, extract,
                          features, count_of};
}

au_status au_magnitudes_load(au_arena *arena, const au_sources *sources, const au_features *features,
                             au_collection *collection) {
    au_extractor extractor = extractor_of(arena, features);
    return au_collection_load(arena, sources, &extractor, collection);
}

au_status au_magnitudes_load_set(au_arena *arena, const au_list *paths, const au_features *features,
                                 au_collection *collection) {
    au_extractor extractor = extractor_of(arena, features);
    return au_collection_load_set(arena, &(au_sources){.cache = ""}, paths, &extractor, collection);
}

au_status au_itds_of(const au_hrtf *hrtf, float *itd_ms) {
    AU_SCOPE(scope);
    au_spectra spectra;
    AU_TRY(au_spectra_of(&scope, hrtf, &spectra));
    for (long d = 0; d < hrtf->directions.count; d++)
        itd_ms[d] = (float)((spectra.delays[2 * d] - spectra.delays[2 * d + 1]) / hrtf->rate * MS_PER_SECOND);
    return AU_OK;
}

static long count_with_itds(const void *features, const au_hrtf *hrtf) {
    return count_of(features, hrtf) + hrtf->directions.count;
}

static au_status extract_with_itds(const void *features, const au_hrtf *hrtf, float *values) {
    AU_TRY(extract(features, hrtf, values));
    return au_itds_of(hrtf, values + count_of(features, hrtf));
}

au_status au_magnitudes_load_with_itds(au_arena *arena, const au_sources *sources, const au_features *features,
                                       au_collection *collection) {
    au_extractor extractor = {au_format(arena, "levels and ITDs 1: %g Hz, %d bins", features->rate, features->bins), 0,
                              extract_with_itds, features, count_with_itds};
    return au_collection_load(arena, sources, &extractor, collection);
}

au_status au_magnitudes_directions(au_arena *arena, au_magnitudes l, au_directions *directions) {
    directions->count = l.count;
    AU_ALLOC(arena, directions->at, l.count);
    for (int d = 0; d < l.count; d++) directions->at[d] = au_magnitudes_direction(l, d);
    return AU_OK;
}

/* out(f) = gain + pair(f / scale), interpolated linearly. Entry k is bin k + 1. */
void au_augment_pair(const float *pair, int bins, bool mirror, double scale, float gain, float *out) {
    float step = (float)(1 / scale);
    float last = (float)(bins - 1);
    for (int ear = 0; ear < 2; ear++) {
        const float *from = pair + (mirror ? 1 - ear : ear) * bins;
        if (scale == 1) {
            for (int k = 0; k < bins; k++) out[ear * bins + k] = gain + from[k];
            continue;
        }
        for (int k = 0; k < bins; k++) {
            float position = AU_CLAMP((float)(k + 1) * step - 1, 0, last);
            int below = AU_MIN((int)position, bins - 2);
            *out++ = gain + from[below] + (position - (float)below) * (from[below + 1] - from[below]);
        }
    }
}

int au_broadband_bins(au_features features, int *first) {
    double spacing = au_bin_hz(features);
    *first = (int)(200 / spacing);
    return AU_CLAMP((int)(7000 / spacing), *first + 1, features.bins) - *first;
}

float au_broadband_level(au_features features, const float *rows, long count) {
    double sum = 0;
    int first = 0;
    int width = au_broadband_bins(features, &first);
    int end = first + width;
    for (long row = 0; row < count; row++) {
        for (int k = first; k < end; k++) sum += rows[row * features.bins + k];
    }
    return (float)(sum / ((double)count * (end - first)));
}

bool au_same_grid(au_magnitudes a, au_magnitudes b) {
    return a.count == b.count && !memcmp(a.directions, b.directions, 3 * (size_t)a.count * sizeof(float));
}

au_status au_mean_magnitudes(const au_collection *data, au_features features, au_directions directions, float *mean) {
    AU_SCOPE(scope);
    long width = 2L * features.bins;
    AU_NEW(&scope, int, nearest, directions.count);
    memset(mean, 0, (size_t)(directions.count * width) * sizeof(float));
    for (int i = 0; i < data->train_count; i++) {
        AU_SCOPE(inner);
        au_magnitudes l = au_magnitudes_view(features, data->train[i].values);
        bool searched = i && au_same_grid(l, au_magnitudes_view(features, data->train[i - 1].values));
        au_directions own = {0};
        if (!searched) AU_TRY(au_magnitudes_directions(&inner, l, &own));
#pragma omp parallel for
        for (int d = 0; d < directions.count; d++) {
            if (!searched) nearest[d] = au_nearest(own, directions.at[d]);
            const float *magnitude_db = au_magnitudes_at(l, nearest[d]);
#pragma omp simd
            for (long k = 0; k < width; k++) mean[d * width + k] += magnitude_db[k] / (float)data->train_count;
        }
    }
    return AU_OK;
}

au_status au_score_mean_listener(const au_collection *data, au_features features,
                                 double (*score)(const float *, const float *, long, int), double *result) {
    AU_SCOPE(scope);
    float *mean = NULL;
    *result = 0;
    for (int i = 0; i < data->val_count; i++) {
        au_magnitudes l = au_magnitudes_view(features, data->val[i].values);
        if (!i || !au_same_grid(l, au_magnitudes_view(features, data->val[i - 1].values))) {
            au_directions directions;
            au_arena_free(&scope);
            AU_TRY(au_magnitudes_directions(&scope, l, &directions));
            AU_ALLOC(&scope, mean, 2L * l.count * l.bins);
            AU_TRY(au_mean_magnitudes(data, features, directions, mean));
        }
        *result += score(l.magnitude_db, mean, 2L * l.count, l.bins) / data->val_count;
    }
    return AU_OK;
}

au_status au_magnitudes_to_hrtf(au_arena *arena, au_features features, const float *magnitude_db, const au_hrtf *sparse,
                                au_directions wanted, au_hrtf *dense) {
    return au_magnitudes_and_itds_to_hrtf(arena, features, magnitude_db, NULL, sparse, wanted, dense);
}

au_status au_magnitudes_and_itds_to_hrtf(au_arena *arena, au_features features, const float *magnitude_db,
                                         const float *itd_ms, const au_hrtf *sparse, au_directions wanted,
                                         au_hrtf *dense) {
    AU_SCOPE(scope);
    au_spectra known;
    au_spectra spectra;
    AU_TRY(au_spectra_of(&scope, sparse, &known));
    AU_TRY(au_spectra_interpolate(&scope, &known, wanted, &spectra));
    double step = sparse->rate / sparse->samples / au_bin_hz(features);
    for (long row = 0; row < 2L * wanted.count; row++) {
        for (int k = 1; k < spectra.bins && k * step <= features.bins; k++)
            spectra.magnitude_db[row * spectra.bins + k] =
                au_interpolate_linear(magnitude_db + row * features.bins, features.bins, k * step - 1);
    }
    au_spectra_model_delays(&known, sparse->rate, true, &spectra);
    if (itd_ms) {
        for (long d = 0; d < wanted.count; d++) {
            float *pair = spectra.delays + 2 * d;
            float mean = (pair[0] + pair[1]) / 2;
            float half = (float)(itd_ms[d] / MS_PER_SECOND * sparse->rate / 2);
            pair[0] = mean + half;
            pair[1] = mean - half;
        }
    }
    return au_spectra_to_hrtf(arena, &spectra, sparse, dense);
}
