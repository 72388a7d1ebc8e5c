/* With S the sweep's spectrum and R the recording's, the response is
 *
 *     H = R conj(S) / (|S|² + floor)
 *
 * where the floor keeps the noise outside the sweep's band from growing. Each time that the sweep was played gives a
 * sharp peak, while a cue or a creaking chair is smeared over the sweep's length.
 *
 * A harmonic of a rising sweep reaches each frequency sooner than the sweep itself does, so its response comes before
 * the peak (Farina 2000). Cutting just before the direct sound leaves it out.
 *
 * Each sweep is found by itself, so separate clocks cannot add up over a take. They still stretch each sweep. If the
 * pauses were whole half seconds, they show by how much, and the sweep is stretched to match. */
#include "measure/deconvolve.h"

#include "data/audio.h"
#include "dsp/fft.h"
#include "dsp/median.h"
#include "dsp/resample.h"

#include <stdlib.h>
#include <string.h>

/* Seconds. */
static const double LONGEST_SWEEP = 120;
static const double GUARD = 0.1;    /* for the inverse filter's ringing */
static const double WINDOW = 0.001; /* of the envelope */
static const double KEPT_BEFORE = 0.003;
static const double KEPT_AFTER = 0.045;
static const double NEAR = 0.02; /* a peak's surroundings lie from here, */
static const double FAR = 0.05;  /* to here */
static const double DIRECT = 0.003;
static const double PAUSE_UNIT = 0.5;
static const double HEAD_MOVES = 0.0007; /* by which an arrival may differ from one direction to the next */

static const double FLOOR = 0.003;         /* beside the sweep's power in the weaker of two bands */
static const double MIN_CREST = 10;        /* of a peak's energy over that of its surroundings */
static const double WEAKEST_PEAK = 0.003;  /* in energy, beside the strongest */
static const double MIN_BAND_POWER = 1e-4; /* of a response, beside that of its strongest frequency */
static const double MAX_CLOCK_PPM = 400;
static const double MIN_CLOCK_PPM = 10; /* less is not worth a second pass */

typedef struct {
    au_fft fft;
    double complex *inverse; /* [fft.bins] */
    long length, guard;      /* samples; the first is without silence at either end */
    long block;              /* lags that one transform gives */
    double file_seconds;     /* with that silence */
} inverse_filter;

static long samples_in(double seconds, int rate) { return AU_MAX(lround(seconds * rate), 1); }

/* Of the filter's present spectrum: the lesser of the median powers from 0.5 to 2 kHz and from 4 to 12 kHz. */
static double weaker_band_power(const inverse_filter *f, int rate) {
    enum { POINTS = 255 };
    static const double BANDS_HZ[2][2] = {{500, 2000}, {4000, 12000}};
    double least = INFINITY;
    for (int b = 0; b < AU_COUNT(BANDS_HZ); b++) {
        float powers[POINTS];
        for (int i = 0; i < POINTS; i++) {
            double hertz = fmin(BANDS_HZ[b][1], 0.4 * rate) * pow(BANDS_HZ[b][0] / BANDS_HZ[b][1], (double)i / POINTS);
            powers[i] = (float)pow(cabs(f->fft.spectrum[lround(hertz / rate * f->fft.size)]), 2);
        }
        least = fmin(least, au_median(powers, POINTS));
    }
    return least;
}

/* At another rate, with all of its band: what a resampler for speech takes off the top, the inverse would add. */
static au_status read_sweep(const au_audio *audio, double rate, long count, float *sweep) {
    AU_SCOPE(scope);
    double ratio = rate / audio->rate;
    if (ratio == 1) return au_audio_read_mono(audio, 0, count, rate, sweep);
    AU_NEW(&scope, float, own, audio->frames);
    AU_TRY(au_audio_read_mono(audio, 0, audio->frames, audio->rate, own));
    AU_TRY(au_resample_responses(own, 1, (int)audio->frames, ratio, (int)count, sweep));
    for (long n = 0; n < count; n++) sweep[n] *= (float)ratio;
    return AU_OK;
}

/* A recording of the sweep, given in its place, has channels that differ. */
static au_status check_is_one_sound(const au_audio *audio) {
    AU_SCOPE(scope);
    if (audio->channels != 2) return AU_OK;
    AU_NEW(&scope, float, frames, 2 * audio->frames);
    AU_TRY(au_audio_read(audio, 0, audio->frames, frames));
    double energies[2] = {0};
    double product = 0;
    for (long n = 0; n < 2 * audio->frames; n++) {
        energies[n % 2] += (double)frames[n] * frames[n];
        product += (double)frames[n] * frames[n ^ 1] / 2;
    }
    bool has_both = fmin(energies[0], energies[1]) > 1e-6 * fmax(energies[0], energies[1]);
    if (!has_both || product > 0.999 * sqrt(energies[0] * energies[1])) return AU_OK;
    return au_fail("%s: its two channels differ, expected the file of the one sweep that was played", audio->path);
}

/* `stretch` is the recorder's clock over the player's. */
static au_status open_filter(au_arena *arena, const char *path, int rate, double stretch, inverse_filter *f) {
    AU_SCOPE(scope);
    au_audio audio;
    AU_TRY(au_audio_open(&scope, path, 0, &audio));
    f->file_seconds = (double)audio.frames / audio.rate;
    if (f->file_seconds > LONGEST_SWEEP)
        return au_fail("%s: lasts %.0f s, expected one sweep of up to %.0f s, and not the whole file that was played",
                       path, f->file_seconds, LONGEST_SWEEP);
    AU_TRY(check_is_one_sound(&audio));
    long end = (long)ceil(f->file_seconds * rate * stretch);
    AU_NEW(&scope, float, sweep, end);
    AU_TRY(read_sweep(&audio, rate * stretch, end, sweep));
    float peak = 0;
    long first = 0;
    for (long n = 0; n < end; n++) peak = fmaxf(peak, fabsf(sweep[n]));
    while (first + 1 < end && fabsf(sweep[first]) < 1e-4f * peak) first++;
    while (end - 1 > first && fabsf(sweep[end - 1]) < 1e-4f * peak) end--;
    f->length = end - first;
    f->guard = samples_in(GUARD, rate);
    int size = 2;
    while (size < 2 * f->length + 4 * f->guard) size *= 2;
    f->block = size - f->length - 2 * f->guard;
    AU_TRY(au_fft_open(arena, size, &f->fft));
    AU_ALLOC(arena, f->inverse, f->fft.bins);
    au_fft_of(&f->fft, sweep + first, (int)f->length);
    double power = weaker_band_power(f, rate);
    if (!(power > 0)) return au_fail("%s: is silent between 0.5 and 12 kHz, expected a sweep", path);
    for (int k = 0; k < f->fft.bins; k++) {
        double complex s = f->fft.spectrum[k];
        f->inverse[k] = conj(s) / (creal(s * conj(s)) + FLOOR * power);
    }
    return AU_OK;
}

/* The response at the lags from `first` on, of which `block` are right. It lasts until the next call. */
static const double *respond(const inverse_filter *f, const double complex *inverse, au_stereo recording, int ear,
                             long first) {
    for (long n = 0, at = first - f->guard; n < f->fft.size; n++, at++)
        f->fft.time[n] = at >= 0 && at < recording.frames ? recording.ears[ear][at] : 0;
    au_fft_forward(&f->fft);
    for (int k = 0; k < f->fft.bins; k++) f->fft.spectrum[k] *= inverse[k];
    au_fft_inverse(&f->fft);
    return f->fft.time + f->guard;
}

/* Both ears' energy in each window. It begins before the recording does, to show a sweep that is cut off. */
typedef struct {
    float *energies;
    long count, width, first_lag;
} envelope;

/* Rumble, and the ringing at the edges of the sweep's band, would pass for noise. */
static double band_weight(double hertz, int rate) {
    double top = fmin(18000, 0.42 * rate);
    return pow(sin(M_PI / 2 * AU_CLAMP(fmin((hertz - 100) / 400, 5 - 5 * hertz / top), 0, 1)), 2);
}

static au_status find_envelope(au_arena *arena, const inverse_filter *f, au_stereo recording, envelope *e) {
    AU_NEW(arena, double complex, banded, f->fft.bins);
    for (int k = 0; k < f->fft.bins; k++)
        banded[k] = f->inverse[k] * band_weight((double)k * recording.rate / f->fft.size, recording.rate);
    *e = (envelope){.width = samples_in(WINDOW, recording.rate), .first_lag = -f->length - f->guard};
    long lags = recording.frames - e->first_lag;
    e->count = AU_CEIL_DIV(lags, e->width);
    AU_ALLOC(arena, e->energies, e->count);
    for (long start = 0; start < lags; start += f->block) {
        for (int ear = 0; ear < 2; ear++) {
            const double *h = respond(f, banded, recording, ear, e->first_lag + start);
            for (long n = 0; n < AU_MIN(f->block, lags - start); n++)
                e->energies[(start + n) / e->width] += (float)(h[n] * h[n]);
        }
    }
    return AU_OK;
}

static double mean_energy(envelope e, long first, long end) {
    double sum = 0;
    for (long w = AU_MAX(first, 0); w < AU_MIN(end, e.count); w++) sum += e.energies[w];
    return sum / (double)(end - first);
}

static int by_position(const void *a, const void *b) {
    return (*(const long *)a > *(const long *)b) - (*(const long *)a < *(const long *)b);
}

/* peaks: the windows of the strongest sharp peaks that lie a sweep apart, in order. */
static au_status find_peaks(au_arena *arena, envelope e, long sweep_length, long **peaks, int *count) {
    long near = lround(NEAR / WINDOW);
    long far = lround(FAR / WINDOW);
    long apart = AU_MAX(9 * sweep_length / 10 / e.width, far);
    float *left = au_clone(arena, e.energies, (size_t)e.count * sizeof(float));
    AU_NEED(left);
    AU_ALLOC(arena, *peaks, e.count / apart + 2);
    for (long w = 0; w < e.count; w++) {
        if (!(left[w] > MIN_CREST * fmax(mean_energy(e, w - far, w - near), mean_energy(e, w + near, w + far))))
            left[w] = 0;
    }
    *count = 0;
    for (double weakest = 0;;) {
        long best = 0;
        for (long w = 0; w < e.count; w++) best = left[w] > left[best] ? w : best;
        if (left[best] <= weakest) break;
        weakest = fmax(weakest, WEAKEST_PEAK * left[best]);
        (*peaks)[(*count)++] = best;
        for (long w = AU_MAX(best - apart, 0); w < AU_MIN(best + apart + 1, e.count); w++) left[w] = 0;
    }
    qsort(*peaks, (size_t)*count, sizeof(long), by_position);
    return AU_OK;
}

/* Three samples in a row at the peak, which is that of a file of whole numbers or else far above the sweep's usual. */
static bool is_clipped(const float *x, long first, long end) {
    float peak = 0;
    long flat = 0;
    for (long n = first; n < end; n++) peak = fmaxf(peak, fabsf(x[n]));
    for (long n = first; n + 2 < end; n++) flat += fabsf(x[n]) == peak && x[n + 1] == x[n] && x[n + 2] == x[n];
    return flat >= (peak >= 0.99f ? 1 : 8) && peak > 0.1f;
}

/* The noise is the median of the time before the peak, which the harmonics only spike. */
static double snr_at(envelope e, long peak) {
    enum { BEFORE = 64, GAP = 5 }; /* windows */
    float before[BEFORE];
    for (long i = 0; i < BEFORE; i++) before[i] = e.energies[AU_MAX(peak - GAP - i, 0)];
    long width = lround(DIRECT / WINDOW);
    return fmin(10 * log10(mean_energy(e, peak - 1, peak - 1 + width) / (au_median(before, BEFORE) + 1e-30)), 140);
}

/* h: [count]. Where each of two bands first comes within 6 dB of its peak, less the half width of its own pulse. */
static au_status find_treble_lag(const double *h, long count, int rate, double *lag_ms) {
    static const double BANDS_HZ[2][2] = {{500, 3000}, {5000, 16000}};
    AU_SCOPE(scope);
    au_fft fft;
    double arrivals[2];
    int size = 2;
    while (size < count) size *= 2;
    AU_TRY(au_fft_open(&scope, size, &fft));
    for (int b = 0; b < 2; b++) {
        double width = fmax(fmin(BANDS_HZ[b][1], rate / 2.0) - BANDS_HZ[b][0], 1);
        for (long n = 0; n < size; n++) fft.time[n] = n < count ? h[n] : 0;
        au_fft_forward(&fft);
        for (int k = 0; k < fft.bins; k++)
            fft.spectrum[k] *= pow(sin(M_PI * AU_CLAMP(((double)k * rate / size - BANDS_HZ[b][0]) / width, 0, 1)), 2);
        au_fft_inverse(&fft);
        double peak = 0;
        long first = 0;
        for (long n = 0; n < count; n++) peak = fmax(peak, fabs(fft.time[n]));
        while (fabs(fft.time[first]) < peak / 2) first++;
        arrivals[b] = (double)first / rate + 1 / width;
    }
    *lag_ms = rate > 4 * BANDS_HZ[1][0] ? 1e3 * (arrivals[1] - arrivals[0]) : 0;
    return AU_OK;
}

/* `lag` is near the peak. A reflection may be the stronger, so the direct sound is looked for well before it. */
static au_status cut_response(au_arena *arena, const inverse_filter *f, au_stereo recording, long lag,
                              au_found_sweep *found) {
    AU_SCOPE(scope);
    int rate = recording.rate;
    long before = samples_in(KEPT_BEFORE, rate);
    long frames = before + samples_in(KEPT_AFTER, rate);
    long searched = samples_in(NEAR / 2, rate);
    long first = lag - searched - before;
    long count = 2 * searched + frames;
    long earlier = samples_in(NEAR, rate);
    double lags_ms[2];
    AU_NEW(&scope, float, ears, 2 * count);
    AU_NEW(&scope, float, louder, 2 * searched);
    for (int ear = 0; ear < 2; ear++) {
        const double *h = respond(f, f->inverse, recording, ear, first - earlier) + earlier;
        AU_TRY(find_treble_lag(h - earlier, earlier + count, rate, &lags_ms[ear]));
        for (long n = 0; n < count; n++) ears[ear * count + n] = (float)h[n];
        for (long n = 0; n < 2 * searched; n++) louder[n] = fmaxf(louder[n], (float)fabs(h[before + n]));
    }
    long start = au_first_arrival(louder, 2 * searched);
    found->seconds = (double)(first + before + start) / rate;
    found->responses = (au_stereo){recording.path, .frames = frames, .rate = rate};
    for (int ear = 0; ear < 2; ear++)
        AU_NEED(found->responses.ears[ear] =
                    au_clone(arena, ears + ear * count + start, (size_t)frames * sizeof(float)));
    found->treble_lag_ms = lags_ms[au_level_difference(found->responses) < 0];
    return AU_OK;
}

static double gap_after(const au_list *found, int sweep) {
    return ((const au_found_sweep *)found->items[sweep + 1])->seconds -
           ((const au_found_sweep *)found->items[sweep])->seconds;
}

/* The nearest gap that is `offset` and whole half seconds. */
static double as_played(double gap, double offset) {
    return fmax(offset + PAUSE_UNIT * round((gap - offset) / PAUSE_UNIT), WINDOW);
}

/* If most gaps between sweeps were played so. Otherwise NaN. */
static double clock_from_gaps(const au_list *found, double offset, float *ppms) {
    int gaps = found->count - 1;
    for (int i = 0; i < gaps; i++) {
        double gap = gap_after(found, i);
        ppms[i] = (float)(1e6 * (gap / as_played(gap, offset) - 1));
    }
    double usual = au_median(ppms, gaps);
    double sums[2] = {0}; /* of the gaps as they were recorded, and as they were played */
    int fitting = 0;
    for (int i = 0; i < gaps; i++) {
        double gap = gap_after(found, i);
        double played = as_played(gap, offset);
        if (fabs(gap - played * (1 + 1e-6 * usual)) > HEAD_MOVES) continue;
        sums[0] += gap;
        sums[1] += played;
        fitting++;
    }
    return fitting >= 3 && 3 * fitting >= 2 * gaps && fabs(usual) < MAX_CLOCK_PPM ? 1e6 * (sums[0] / sums[1] - 1) : NAN;
}

/* Another sweep than the one that was played still matches it for a moment, in a narrow band. */
static bool is_broadband(const inverse_filter *f, au_stereo responses) {
    au_fft_of(&f->fft, responses.ears[au_level_difference(responses) < 0], (int)responses.frames);
    double largest = 0;
    for (int k = 0; k < f->fft.bins; k++) largest = fmax(largest, pow(cabs(f->fft.spectrum[k]), 2));
    return weaker_band_power(f, responses.rate) > MIN_BAND_POWER * largest;
}

au_status au_deconvolve(au_arena *arena, const char *sweep, au_stereo recording, au_list *found, double *clock_ppm) {
    AU_SCOPE(scope);
    inverse_filter f;
    envelope e;
    long *peaks = NULL;
    int count = 0;
    *found = (au_list){0};
    AU_TRY(open_filter(&scope, sweep, recording.rate, 1, &f));
    AU_TRY(find_envelope(&scope, &f, recording, &e));
    AU_TRY(find_peaks(&scope, e, f.length, &peaks, &count));
    const char *cut_off = NULL;
    for (int i = 0; i < count; i++) {
        long lag = e.first_lag + peaks[i] * e.width;
        if (lag < -f.length / 10) cut_off = "begins";
        if (lag + f.length > recording.frames + f.length / 100) cut_off = "ends";
        AU_NEW(arena, au_found_sweep, one, 1);
        AU_TRY(cut_response(arena, &f, recording, lag, one));
        if (!is_broadband(&f, one->responses)) continue;
        peaks[found->count] = peaks[i];
        one->snr_db = snr_at(e, peaks[i]);
        for (int ear = 0; ear < 2; ear++)
            one->is_clipped |=
                is_clipped(recording.ears[ear], AU_MAX(lag, 0), AU_MIN(lag + f.length, recording.frames));
        AU_TRY(au_list_add(arena, found, one));
    }
    count = found->count;
    if (!count)
        return au_fail("%s: the whole sweep of %s cannot be heard in it; is that the one that was played?",
                       recording.path, sweep);
    if (cut_off)
        return au_fail("%s: %s in the middle of a sweep; record from before the first until after the last, and check "
                       "that %s is the one that was played",
                       recording.path, cut_off, sweep);
    AU_NEW(&scope, float, ppms, count);
    *clock_ppm = count > 1 ? clock_from_gaps(found, 0, ppms) : NAN;
    if (count > 1 && isnan(*clock_ppm)) *clock_ppm = clock_from_gaps(found, f.file_seconds, ppms);
    if (!(fabs(*clock_ppm) > MIN_CLOCK_PPM)) return AU_OK;
    AU_TRY(open_filter(&scope, sweep, recording.rate, 1 + 1e-6 * *clock_ppm, &f));
    for (int i = 0; i < count; i++)
        AU_TRY(cut_response(arena, &f, recording, e.first_lag + peaks[i] * e.width, found->items[i]));
    return AU_OK;
}

/* The group delay, Re(FFT(n x) conj(FFT(x))) / |FFT(x)|², is the time about which a band's energy lies. In a sweep it
 * grows with every octave, and in a room it falls. */
au_status au_is_sweep(const float *samples, long count, int rate, bool *is_sweep) {
    static const double LOWEST_HZ = 500;
    static const double MIN_STEP = 0.001; /* seconds for an octave, */
    static const double MIN_RISE = 0.012; /* and for all */
    enum { OCTAVES = 5, LONGEST = 1 << 22 };
    AU_SCOPE(scope);
    au_fft fft;
    int size = 2;
    *is_sweep = false;
    if ((double)count < 2 * MIN_RISE * rate) return AU_OK;
    while (size < AU_MIN(count, LONGEST)) size *= 2;
    AU_TRY(au_fft_open(&scope, size, &fft));
    au_fft_of(&fft, samples, (int)AU_MIN(count, size));
    const double complex *plain = au_clone(&scope, fft.spectrum, (size_t)fft.bins * sizeof *plain);
    AU_NEED(plain);
    for (long n = 0; n < size; n++) fft.time[n] = n < count ? samples[n] * (double)n / rate : 0;
    au_fft_forward(&fft);
    double times[OCTAVES] = {0};
    int octaves = 0;
    for (; octaves < OCTAVES && LOWEST_HZ * (2 << octaves) <= rate / 2.0; octaves++) {
        double energy = 1e-300;
        long first = lround(LOWEST_HZ * (1 << octaves) / rate * size);
        for (long k = first; k < AU_MIN(2 * first, fft.bins); k++) {
            times[octaves] += creal(fft.spectrum[k] * conj(plain[k]));
            energy += creal(plain[k] * conj(plain[k]));
        }
        times[octaves] /= energy;
        if (octaves && times[octaves] < times[octaves - 1] + MIN_STEP) return AU_OK;
    }
    *is_sweep = octaves > 2 && times[octaves - 1] > times[0] + MIN_RISE;
    return AU_OK;
}
