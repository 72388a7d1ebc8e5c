/* From a sparse file to a dense one. */
#include "base/log.h"
#include "sphere/gaussian_process.h"
#include "dsp/itd.h"
#include "dsp/minimum_phase.h"
#include "data/spectra.h"
#include "models/anygrid/anygrid.h"
#include "dsp/interpolate.h"

#include <string.h>

enum { RUN = 128 }; /* directions in one forward pass */
static const float MIN_COVERAGE = 0.2f;

/* The network's part of the prediction: corrections: [wanted, 2, bins]. With `whole`, its estimate is added. */
static au_status correct(au_model *model, const au_process *p, const float *given, int held,
                         const au_listener_fit *listener_fit, bool whole, float *corrections) {
    AU_SCOPE(scope);
    const au_anygrid *a = model->state;
    long bins = a->features.bins, n = p->known_count;
    au_anygrid_rows rows;
    AU_TRY(au_anygrid_rows_open(&scope, (int)bins, 2L * RUN, &rows));
    AU_NEW(&scope, double, weights, (RUN + 1) * n);
    for (long first = 0; first < p->wanted_count; first += RUN, corrections += 2 * bins * RUN) {
        au_process part = {p->known, p->wanted + first,  p->known_count, (int)AU_MIN(RUN, p->wanted_count - first),
                           weights,  p->variance + first};
        memcpy(weights, p->weights + first * n, (size_t)(part.wanted_count * n) * sizeof(double));
        memcpy(weights + part.wanted_count * n, p->weights + p->wanted_count * n, (size_t)n * sizeof(double));
        au_tensor *inputs[AU_MAX_PORTS];
        AU_TRY(au_anygrid_describe_rows(a, &part, given, held, listener_fit, &rows, 0));
        au_anygrid_upload(model, &rows, 2 * part.wanted_count, inputs);
        AU_TRY(au_model_finish(model, au_anygrid_forward(model, inputs), corrections));
        for (long i = 0; whole && i < 2 * bins * part.wanted_count; i++) corrections[i] += rows.base[i];
    }
    return AU_OK;
}

static au_status open_process(au_arena *arena, au_model *model, au_directions known, au_directions wanted,
                              au_process *p) {
    au_directions all = {.count = known.count + wanted.count};
    au_site *sites = NULL;
    AU_ALLOC(arena, all.at, all.count);
    for (int d = 0; d < all.count; d++) all.at[d] = d < known.count ? known.at[d] : wanted.at[d - known.count];
    AU_TRY(au_anygrid_ready(model));
    AU_TRY(au_locate(arena, all, &sites));
    *p = (au_process){sites, sites + known.count, known.count, wanted.count};
    return au_process_solve(arena, p);
}

au_status au_anygrid_predict(au_model *model, au_directions known, const float *given, au_directions wanted,
                             float *magnitude_db) {
    AU_SCOPE(scope);
    const au_anygrid *a = model->state;
    au_process p;
    au_listener_fit listener_fit;
    AU_TRY(open_process(&scope, model, known, wanted, &p));
    AU_TRY(au_anygrid_fit_listener(a, p.known, known.count, given, a->features.bins, &listener_fit));
    return correct(model, &p, given, a->features.bins, &listener_fit, true, magnitude_db);
}

/* Adds `sign` times the model's [2, bins] to the file's. */
static void add_at_own_bins(const au_anygrid *a, const au_hrtf *file, const float *pair, float sign, float *magnitude_db) {
    int bins = a->features.bins, own = file->samples / 2 + 1;
    double step = file->rate / file->samples / (a->features.rate / (2 * bins));
    for (int i = 0; i < 2 * own; i++) magnitude_db[i] += sign * au_interpolate_linear(pair + i / own * bins, bins, i % own * step - 1);
}

/* The process runs on the file's own bins, so that its detail is kept near the measurements, and its band above ours.
 */
static au_status predict_magnitudes(au_model *model, const au_process *p, const au_hrtf *sparse, const au_spectra *measured,
                                float *magnitude_db) {
    AU_SCOPE(scope);
    const au_anygrid *a = model->state;
    long width = 2L * a->features.bins, own = 2L * measured->bins;
    int held = au_bins_within(a->features, sparse->rate);
    au_listener_fit listener_fit;
    AU_NEW(&scope, float, values, au_magnitudes_size(a->features, p->known_count));
    AU_NEW(&scope, float, corrections, p->wanted_count *width);
    AU_TRY(au_magnitudes_extract(sparse, a->features, values));
    const float *given = au_magnitudes_view(a->features, values).magnitude_db;
    AU_TRY(au_anygrid_fit_listener(a, p->known, p->known_count, given, held, &listener_fit));
    AU_TRY(correct(model, p, given, held, &listener_fit, false, corrections));

    float *residuals = au_clone(&scope, measured->magnitude_db, (size_t)(p->known_count * own) * sizeof(float));
    AU_NEED(residuals);
    AU_NEW(&scope, float, common, measured->bins);
    AU_NEW(&scope, float, mean, width);
    for (long i = 0; i < p->known_count; i++) {
        au_anygrid_mean(a, &p->known[i], &listener_fit, mean);
        add_at_own_bins(a, sparse, mean, -1, residuals + i * own);
    }
    au_process_spread(p, measured->bins, residuals, common, magnitude_db);
    for (long w = 0; w < p->wanted_count; w++) {
        au_anygrid_mean(a, &p->wanted[w], &listener_fit, mean);
        for (long k = 0; k < width; k++) mean[k] += corrections[w * width + k];
        add_at_own_bins(a, sparse, mean, 1, magnitude_db + w * own);
        for (long k = 0; k < own; k++) magnitude_db[w * own + k] += common[k % measured->bins];
    }
    return AU_OK;
}

static float prior_timing(const au_anygrid *a, const au_site *site, int column) {
    float timing[AU_TIMING_COLUMNS];
    au_barycentric_interpolate(site->cells[0], a->timing, AU_TIMING_COLUMNS, timing);
    return timing[column];
}

/* In ms². A listener differs from the mean by the head's size, by how the head was turned and placed, by a constant,
 * by smooth detail, and by what is nearly noise. The constant of the arrival is the unknown delay to the head. */
static double timing_covariance(int column, au_direction a, double mean_a, au_direction b, double mean_b) {
    double angle = au_angle(a, b), detail = 2.2e-4 * exp(-angle / 0.6) + 1e-4 * exp(-angle / 0.04);
    if (column == AU_TIMING_ARRIVAL) return 100 + 2e-3 * au_dot(a, b) + 2 * detail;
    return 2.5e-3 * mean_a * mean_b + 3e-4 * (a.x * b.x + a.z * b.z) + 3e-5 + detail;
}

/* measured: [known, 2] -> timing: [wanted, 2], in one of their columns. */
static au_status predict_timing(const au_anygrid *a, const au_process *p, int column, const float *measured,
                                float *timing) {
    AU_SCOPE(scope);
    long n = p->known_count;
    AU_NEW(&scope, double, k_known, n *n + 2 * n);
    double *weights = k_known + n * n, *means = weights + n, offset = column == AU_TIMING_ARRIVAL ? measured[column] : 0;
    for (long i = 0; i < n; i++)
        means[i] = prior_timing(a, &p->known[i], column), weights[i] = measured[2 * i + column] - means[i] - offset;
    for (long i = 0; i < n * n; i++)
        k_known[i] = timing_covariance(column, p->known[i / n].direction, means[i / n], p->known[i % n].direction,
                                     means[i % n]) +
                   (i / n == i % n ? 1e-9 : 0);
    AU_TRY(au_gaussian_solve((int)n, 1, k_known, weights));
    for (long w = 0; w < p->wanted_count; w++) {
        double mean = prior_timing(a, &p->wanted[w], column), sum = mean + offset;
        for (long i = 0; i < n; i++)
            sum +=
                weights[i] * timing_covariance(column, p->wanted[w].direction, mean, p->known[i].direction, means[i]);
        timing[2 * w + column] = (float)sum;
    }
    return AU_OK;
}

/* How the input keeps its delays and its sign, which new responses follow. */
typedef struct {
    au_minimum_phase_plan minimum_phase;
    au_itd_estimator meter;
    double min_stored; /* of Data.Delay */
    double onset;        /* in the samples, if Data.Delay carries what varies; otherwise negative */
    float polarity;
} habits;

static au_status find_habits(au_arena *arena, const au_hrtf *sparse, const au_spectra *measured, habits *h) {
    long rows = 2L * sparse->directions.count;
    *h = (habits){.min_stored = INFINITY};
    AU_TRY(au_minimum_phase_plan_open(arena, sparse->samples, &h->minimum_phase));
    AU_TRY(au_itd_estimator_open(arena, sparse->samples, &h->meter));
    AU_NEW(arena, float, rebuilt, sparse->samples);
    double agreement = 0, max_stored = -INFINITY;
    for (long i = 0; i < rows; i++) {
        au_minimum_phase_response(&h->minimum_phase, measured->magnitude_db + i * measured->bins, measured->delays[i] - sparse->delays[i],
                      rebuilt);
        for (int n = 0; n < sparse->samples; n++)
            agreement += (double)rebuilt[n] * sparse->responses[i * sparse->samples + n];
        h->min_stored = fmin(h->min_stored, sparse->delays[i]), max_stored = fmax(max_stored, sparse->delays[i]);
        h->onset += (measured->delays[i] - sparse->delays[i]) / (double)rows;
    }
    h->onset = max_stored > h->min_stored + 4 ? fmax(h->onset, 0) : -1;
    h->polarity = agreement < 0 ? -1 : 1;
    return AU_OK;
}

/* The delay between minimum-phase responses is not quite their ITD, so it is adjusted until that is the wanted one. */
static void synthesise_pair(const habits *h, const float *magnitude_db, const float *timing, int direction,
                            const au_hrtf *dense) {
    double samples = dense->rate / 1e3, itd = timing[AU_TIMING_ITD] * samples, between = itd;
    for (int round = 0; round < 3; round++) {
        if (round)
            between += AU_CLAMP(itd - au_hrtf_itd(&h->meter, dense, direction, true) * dense->rate, -0.2 * samples,
                                0.2 * samples);
        double earlier =
            fmax(timing[AU_TIMING_ARRIVAL] * samples - fabs(between) / 2, h->onset < 0 ? h->min_stored : h->onset);
        for (int ear = 0; ear < 2; ear++) {
            double delay = earlier + fmax(ear ? -between : between, 0);
            double stored = h->onset < 0
                                ? h->min_stored + fmax(ceil(delay - h->min_stored - 0.75 * dense->samples), 0)
                                : delay - h->onset;
            dense->delays[2 * direction + ear] = stored;
            au_minimum_phase_response(&h->minimum_phase, magnitude_db + ear * h->minimum_phase.exact.bins, delay - stored,
                          au_response(dense, direction, ear));
        }
    }
    for (int n = 0; n < 2 * dense->samples; n++) au_response(dense, direction, 0)[n] *= h->polarity;
}

static void warn_of_unlearned(const au_anygrid *a, const char *path, const au_site *sites, int count,
                              const char *kind) {
    int outside = 0;
    double lowest = 90, highest = -90;
    for (int d = 0; d < count; d++) {
        if (prior_timing(a, &sites[d], AU_TIMING_COVERAGE) >= MIN_COVERAGE) continue;
        outside++, lowest = fmin(lowest, au_elevation(sites[d].direction)),
                   highest = fmax(highest, au_elevation(sites[d].direction));
    }
    if (outside)
        au_warn("%s: %d of the %d %s directions, at elevations from %.0f to %.0f degrees, lie outside what the model "
                "learned from; the result is less certain there",
                path, outside, count, kind, lowest, highest);
}

au_status au_anygrid_upsample(au_model *model, au_arena *arena, const au_hrtf *given, au_directions wanted,
                              au_hrtf *dense) {
    AU_SCOPE(scope);
    const au_anygrid *a = model->state;
    au_hrtf sparse = *given;
    int count = sparse.directions.count;
    if (count < 3 || count > AU_ANYGRID_MAX_KNOWN)
        return au_fail("%s: has %d distinct directions, and this model takes 3 to %d; use --method %s", sparse.path,
                       count, AU_ANYGRID_MAX_KNOWN, count < 3 ? "nearest" : "barycentric");
    au_process p;
    au_spectra measured;
    habits h;
    AU_TRY(open_process(&scope, model, sparse.directions, wanted, &p));
    warn_of_unlearned(a, sparse.path, p.known, count, "measured");
    warn_of_unlearned(a, sparse.path, p.wanted, wanted.count, "wanted");
    AU_TRY(au_spectra_of(&scope, &sparse, &measured));
    AU_NEW(&scope, float, magnitude_db, 2L * wanted.count * measured.bins);
    AU_NEW(&scope, float, timing, 2L * (wanted.count + count));
    AU_TRY(predict_magnitudes(model, &p, &sparse, &measured, magnitude_db));
    AU_TRY(au_measure_timing(&sparse, timing + 2L * wanted.count));
    for (int column = 0; column < 2; column++)
        AU_TRY(predict_timing(a, &p, column, timing + 2L * wanted.count, timing));
    AU_TRY(find_habits(&scope, &sparse, &measured, &h));
    AU_TRY(au_hrtf_like(arena, given, wanted, dense));
    for (long w = 0; w < wanted.count; w++) {
        if (au_find_direction(sparse.directions, wanted.at[w]) < 0) /* au_model_upsample copies the others */
            synthesise_pair(&h, magnitude_db + 2 * w * measured.bins, timing + 2 * w, (int)w, dense);
    }
    return AU_OK;
}
