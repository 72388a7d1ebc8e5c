/* Both equalisations are minimum-phase filters, the regularised inverse of a smoothed power spectrum P that has been
 * brought to 1 between 200 Hz and 4 kHz:
 *
 *     gain = sqrt(P) (1 + β) / (P + β),   β = 0.004
 *
 * That lifts by 18 dB at most, and leaves deep notches, which move each time that headphones are put on. */
#include "measure/finishing.h"

#include "base/log.h"
#include "base/text.h"
#include "data/examine.h"
#include "data/sofa_raw.h"
#include "data/transfer.h"
#include "dsp/auditory.h"
#include "dsp/minimum_phase.h"
#include "measure/read_audio.h"
#include "sphere/barycentric.h"

enum { MIN_FOR_DIFFUSE_FIELD = 6 }; /* directions: an octahedron is the least that surrounds a head */

static const double REGULARISATION = 0.004;
static const double SMOOTHING_OCTAVES = 1.0 / 12; /* either way */
static const double FILTER_SECONDS = 0.005;       /* at least; a longer one would only lift the deepest bass */
static const double MAX_BASS_CHANGE_DB = 0.4;
enum { MAX_TRIED = 100 }; /* responses that decide the length */

au_status au_read_headphones(au_arena *arena, const char *path, const char *sweep, au_hrtf **headphones) {
    AU_NEW(arena, au_hrtf, h, 1);
    *headphones = h;
    AU_TRY(au_is_sofa(path) ? au_sofa_read_headphones(arena, path, h)
                            : au_read_audio_headphones(arena, path, sweep, h));
    if (h->frequencies || h->receivers != 2)
        return au_fail("%s: expected the impulse responses of the left and the right headphone", path);
    for (int i = 0; i < 2 * h->directions.count; i++) {
        double energy = au_energy(h, i / 2, i % 2, 0);
        if (!(energy > 0 && energy < 1e30)) return au_fail("%s: has a silent, unset or NaN response", path);
    }
    return AU_OK;
}

int au_sounding_length(const au_hrtf *hrtf) {
    int length = 8;
    for (int i = 0; i < hrtf->directions.count * hrtf->receivers; i++) {
        double limit = 1e-6 * au_energy(hrtf, i / hrtf->receivers, i % hrtf->receivers, 0);
        while (length < hrtf->samples &&
               au_energy(hrtf, i / hrtf->receivers, i % hrtf->receivers, length - length / 8) > limit)
            length *= 2;
    }
    return AU_MIN(length, hrtf->samples);
}

/* The samples before the earliest response reaches a tenth of its peak, less a lead. */
static int common_silence(const au_hrtf *hrtf) {
    int earliest = hrtf->samples;
    for (long i = 0; i < (long)hrtf->directions.count * hrtf->receivers; i++) {
        const float *x = hrtf->responses + i * hrtf->samples;
        float peak = 0;
        int n = 0;
        for (int k = 0; k < hrtf->samples; k++) peak = fmaxf(peak, fabsf(x[k]));
        while (n < earliest && fabsf(x[n]) < 0.1f * peak) n++;
        earliest = n;
    }
    return AU_MAX(earliest - (int)(0.4e-3 * hrtf->rate), 0);
}

au_status au_set_length(au_arena *arena, int length, au_hrtf *hrtf) {
    au_hrtf given = *hrtf;
    au_hrtf form = given;
    form.samples = length;
    AU_TRY(au_hrtf_like(arena, &form, given.directions, hrtf));
    hrtf->delays = given.delays;
    hrtf->distances = given.distances;
    int skipped = length < au_sounding_length(&given) ? AU_MIN(common_silence(&given), given.samples - length) : 0;
    double before = 0;
    double after = 0;
    for (long i = 0; i < (long)given.directions.count * given.receivers; i++) {
        const float *from = given.responses + i * given.samples;
        float *to = hrtf->responses + i * length;
        for (int n = 0; n < AU_MIN(length, given.samples); n++) {
            double fade = length < given.samples ? fmin(8.0 * (length - n) / length, 1) : 1;
            to[n] = from[skipped + n] * (float)(0.5 - 0.5 * cos(M_PI * fade));
            after += (double)to[n] * to[n];
        }
        before += au_energy(&given, (int)(i / given.receivers), (int)(i % given.receivers), 0);
    }
    if (after < 0.98 * before)
        au_warn("%s: a length of %d samples cuts off %.0f%% of its energy", given.path, length,
                100 * (1 - after / before));
    return AU_OK;
}

/* power: [bins], `spacing` Hz apart: the weighted mean over the responses of some ears. */
static au_status mean_power(const au_hrtf *hrtf, const double *weights, int first_ear, int last_ear, double spacing,
                            int bins, double *power) {
    AU_SCOPE(scope);
    au_fft fft;
    AU_TRY(au_fft_open(&scope, AU_MAX(2 * hrtf->samples, 1024), &fft));
    AU_NEW(&scope, double, sums, fft.bins);
    double total = 0;
    for (int i = 0; i < 2 * hrtf->directions.count; i++) {
        double weight = i % 2 < first_ear || i % 2 > last_ear ? 0 : weights ? weights[i / 2] : 1;
        au_fft_of(&fft, au_response(hrtf, i / 2, i % 2), hrtf->samples);
        for (int k = 0; k < fft.bins; k++) sums[k] += weight * creal(fft.spectrum[k] * conj(fft.spectrum[k]));
        total += weight;
    }
    for (int k = 0; k < bins; k++) {
        double centre =
            AU_CLAMP(k * spacing, 50, fmin(AU_HIGHEST_AUDIBLE_HZ, 0.47 * hrtf->rate)) * fft.size / hrtf->rate;
        long first = lround(centre * exp2(-SMOOTHING_OCTAVES));
        long last = AU_MIN(lround(centre * exp2(SMOOTHING_OCTAVES)), fft.bins - 1);
        power[k] = 0;
        for (long j = first; j <= last; j++) power[k] += sums[j] / total / (double)(last - first + 1);
    }
    return AU_OK;
}

/* The largest change of a response's level below 1 kHz, in dB, that cutting it to `length` would make. */
static double bass_change_db(const au_fft *fft, double rate, int length) {
    static const double HERTZ[] = {100, 140, 200, 280, 400, 560, 800};
    double largest = 0;
    for (int k = 0; k < AU_COUNT(HERTZ); k++) {
        double complex turn = cexp(-2 * M_PI * I * HERTZ[k] / rate);
        double complex phasor = 1;
        double complex sums[2] = {1e-30, 0}; /* before the cut and after it */
        for (int n = 0; n < fft->size; n++, phasor *= turn) sums[n >= length] += fft->time[n] * phasor;
        largest = fmax(largest, fabs(20 * log10(cabs(sums[0] + sums[1]) / cabs(sums[0]))));
    }
    return largest;
}

/* filter: the log-magnitude, in a transform twice as long as the filter may be. It becomes the minimum-phase spectrum.
 */
static void design_filter(const au_fft *filter) {
    au_fold_cepstrum(filter);
    for (int k = 0; k < filter->bins; k++) filter->spectrum[k] = cexp(filter->spectrum[k]);
    au_fft_inverse(filter);
    for (int n = 0; n < filter->size; n++)
        filter->time[n] *= 0.5 - 0.5 * cos(M_PI * AU_CLAMP(2 - 4.0 * n / filter->size, 0, 1));
    au_fft_forward(filter);
}

/* Filters the responses, and keeps the shortest of them, by doubling, that leave the bass as the whole result has it.
 * Cutting or wrapping the filter's tail would change the ILD there. */
static au_status apply_filters(au_arena *arena, const au_fft filters[2], au_hrtf *hrtf) {
    AU_SCOPE(scope);
    au_hrtf given = *hrtf;
    au_hrtf form = given;
    au_fft fft;
    int count = 2 * given.directions.count;
    AU_TRY(au_fft_open(&scope, filters->size, &fft));
    for (int pass = 0; pass < 2; pass++) {
        if (pass) AU_TRY(au_hrtf_like(arena, &form, given.directions, hrtf));
        for (int i = 0; i < count; i += pass ? 1 : 1 + 2 * (count / (2 * MAX_TRIED))) {
            au_fft_of(&fft, au_response(&given, i / 2, i % 2), given.samples);
            for (int k = 0; k < fft.bins; k++) fft.spectrum[k] *= filters[i % 2].spectrum[k];
            au_fft_inverse(&fft);
            while (!pass && 2 * form.samples <= AU_MIN(fft.size, AU_MAX_SAMPLES) &&
                   bass_change_db(&fft, given.rate, form.samples) > MAX_BASS_CHANGE_DB)
                form.samples *= 2;
            for (int n = 0; pass && n < form.samples; n++) au_response(hrtf, i / 2, i % 2)[n] = (float)fft.time[n];
        }
    }
    hrtf->delays = given.delays;
    hrtf->distances = given.distances;
    hrtf->warnings = given.warnings;
    return AU_OK;
}

/* Divides by `measured`'s mean spectrum: that of each ear if `by_ear`, and at its own level too if not. */
static au_status divide_by(au_arena *arena, const au_hrtf *measured, const double *weights, bool by_ear,
                           au_hrtf *hrtf) {
    AU_SCOPE(scope);
    au_fft filters[2];
    int size = 2 * hrtf->samples;
    while (size < 2 * FILTER_SECONDS * hrtf->rate) size *= 2;
    for (int ear = 0; ear < 2; ear++) AU_TRY(au_fft_open(&scope, size, &filters[ear]));
    au_fft fft = filters[0];
    double spacing = hrtf->rate / fft.size;
    AU_NEW(&scope, double, powers, 2 * fft.bins);
    for (long ear = 0; ear < 2; ear++)
        AU_TRY(mean_power(measured, weights, by_ear ? (int)ear : 0, by_ear ? (int)ear : 1, spacing, fft.bins,
                          powers + ear * fft.bins));
    int first = AU_MIN((int)ceil(200 / spacing), fft.bins - 1);
    int last = AU_CLAMP((int)(4000 / spacing), first, fft.bins - 1);
    double level = 0;
    for (int k = first; k <= last; k++)
        level += log(powers[k] * powers[fft.bins + k] + 1e-300) / (2 * (last - first + 1));
    for (int ear = 0; ear < 2; ear++) {
        for (int k = 0; k < fft.bins; k++) {
            double power = fmax(powers[ear * fft.bins + k] / exp(level), REGULARISATION / 100);
            filters[ear].spectrum[k] =
                log(sqrt(power) * (1 + REGULARISATION) / (power + REGULARISATION)) - (by_ear ? 0 : level / 2);
        }
        design_filter(&filters[ear]);
    }
    return apply_filters(arena, filters, hrtf);
}

/* No direction stands for more than five times its share, or the edge of a hole in the grid would outweigh the rest. */
static au_status equalise_diffuse_field(au_arena *arena, au_hrtf *hrtf) {
    AU_SCOPE(scope);
    int count = hrtf->directions.count;
    AU_NEW(&scope, double, solid_angles, count);
    AU_TRY(au_solid_angles(hrtf->directions, solid_angles));
    for (int d = 0; d < count; d++) solid_angles[d] = AU_CLAMP(solid_angles[d], 0, 5 * 4 * M_PI / count);
    return divide_by(arena, hrtf, solid_angles, false, hrtf);
}

au_status au_finish(au_arena *arena, au_finishing how, au_hrtf *hrtf) {
    if (!(how.rate > 0) && !how.length && !how.diffuse_field && !how.headphones) return AU_OK;
    AU_TRY(au_to_responses(arena, hrtf, hrtf));
    au_hrtf given = *hrtf;
    if (how.rate > 0) {
        AU_TRY(au_hrtf_resample(arena, &given, how.rate, hrtf));
        hrtf->distances = given.distances;
    }
    int length = hrtf->samples;
    if (how.diffuse_field && (hrtf->directions.count < MIN_FOR_DIFFUSE_FIELD || au_is_one_ring(hrtf->directions)))
        au_warn("%s: the diffuse field is the mean over the result's directions, and these %d do not cover the sphere; "
                "equalise a denser grid, and then subsample that",
                hrtf->path, hrtf->directions.count);
    if (how.diffuse_field) {
        AU_TRY(equalise_diffuse_field(arena, hrtf));
        AU_TRY(au_hrtf_record(arena, hrtf, "equalised to a flat diffuse field"));
    }
    if (how.headphones) {
        AU_TRY(divide_by(arena, how.headphones, NULL, true, hrtf));
        AU_TRY(au_hrtf_record(arena, hrtf, "equalised for a pair of headphones"));
    }
    if (how.length) return au_set_length(arena, how.length, hrtf);
    if (hrtf->samples > length)
        au_note(
            "%s: the responses have grown from %d to %d samples, to hold the equaliser's bass; --length sets another",
            hrtf->path, length, hrtf->samples);
    return AU_OK;
}
