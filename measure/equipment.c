/* A head is symmetric enough that, below a few kHz and with y the direction's part to the left,
 *
 *     ILD = imbalance + slope · y
 *
 * so the imbalance is the microphones'. And below 700 Hz a wave is too long for a head to turn it round: once the ITD
 * is taken out, the two ears are in phase unless one is wired the other way. */
#include "measure/equipment.h"

#include "base/log.h"
#include "base/text.h"
#include "data/examine.h"
#include "dsp/median.h"
#include "measure/stereo.h"

#include <complex.h>

enum { MAX_EXAMINED = 96, FREQUENCIES = 10, LOW_FREQUENCIES = 3 };
static const double HERTZ[FREQUENCIES] = {350, 480, 620, 800, 1050, 1350, 1700, 2100, 2600, 3200};
static const double LEAD_MS = 0.6;        /* of the window round the direct sound, before its onset, */
static const double WINDOW_MS = 3;        /* and after it */
static const double USUAL_SLOPE_DB = 7;   /* where the directions are too alike to tell it */
static const double MAX_IMBALANCE_DB = 3; /* beyond any of five public databases' listeners */
static const double DEAD_DB = 20;
static const double LOW_ITD_FACTOR = 1.2; /* the ITD of long waves, over that of the onsets */
static const double MIN_OPPOSITION = 0.5; /* the mean of -cos(phase between the ears), for one to count as inverted */
static const double SAME_LEVEL_DB = 0.05;

typedef struct {
    int count;
    float y[MAX_EXAMINED], ild_db[MAX_EXAMINED];
    double agreement; /* the mean cosine of the phase between the ears */
    double peak_signs[2];
    double peaks_db[2][2], energies_db[2][2]; /* the least and the greatest; of any ear, and of the louder one */
} survey;

/* With the time counted from `onset`. */
static double complex transform(const au_hrtf *hrtf, const float *x, long onset, double hertz) {
    double per_ms = hrtf->rate / 1e3;
    long first = AU_MAX(onset - lround(LEAD_MS * per_ms), 0);
    double complex step = cexp(-2 * M_PI * I * hertz / hrtf->rate);
    double complex phasor = cexp(-2 * M_PI * I * hertz * (double)(first - onset) / hrtf->rate);
    double complex sum = 1e-30;
    for (long n = first; n < AU_MIN(onset + lround(WINDOW_MS * per_ms), hrtf->samples); n++) {
        sum += x[n] * phasor * fmin(3 - 3 * (double)(n - onset) / (WINDOW_MS * per_ms), 1);
        phasor *= step;
    }
    return sum;
}

static void widen(double ranges[2][2], const double *values_db) {
    double louder = fmax(values_db[0], values_db[1]);
    ranges[0][0] = fmin(ranges[0][0], fmin(values_db[0], values_db[1]));
    ranges[1][0] = fmin(ranges[1][0], louder);
    for (int i = 0; i < 2; i++) ranges[i][1] = fmax(ranges[i][1], louder);
}

static void examine_direction(const au_hrtf *hrtf, int d, survey *s) {
    const float *ears[2] = {au_response(hrtf, d, 0), au_response(hrtf, d, 1)};
    long onsets[2];
    double peaks_db[2];
    double energies_db[2];
    for (int ear = 0; ear < 2; ear++) {
        float peak = 0;
        for (int n = 0; n < hrtf->samples; n++) peak = fabsf(ears[ear][n]) > fabsf(peak) ? ears[ear][n] : peak;
        onsets[ear] = au_first_arrival(ears[ear], hrtf->samples);
        s->peak_signs[ear] += ears[ear][onsets[ear]] > 0 ? 1 : -1;
        peaks_db[ear] = 20 * log10f(fabsf(peak));
        energies_db[ear] = 10 * log10(au_energy(hrtf, d, ear, 0));
    }
    widen(s->peaks_db, peaks_db);
    widen(s->energies_db, energies_db);
    double lag = ((double)(onsets[0] - onsets[1]) + hrtf->delays[2L * d] - hrtf->delays[2L * d + 1]) / hrtf->rate;
    double ild_db = 0;
    for (int k = 0; k < FREQUENCIES; k++) {
        double hertz = fmin(HERTZ[k], 0.4 * hrtf->rate);
        double complex ratio = transform(hrtf, ears[0], onsets[0], hertz) / transform(hrtf, ears[1], onsets[1], hertz);
        ild_db += 20 * log10(cabs(ratio)) / FREQUENCIES;
        if (k < LOW_FREQUENCIES)
            s->agreement += cos(carg(ratio) + 2 * M_PI * hertz * (LOW_ITD_FACTOR - 1) * lag) / LOW_FREQUENCIES;
    }
    s->y[s->count] = (float)hrtf->directions.at[d].y;
    s->ild_db[s->count++] = (float)ild_db;
}

static void examine(const au_hrtf *hrtf, survey *s) {
    static const double GOLDEN = 0.6180339887; /* its multiples fall in step with no grid's rings */
    *s = (survey){.peaks_db = {{INFINITY, -INFINITY}, {INFINITY, -INFINITY}},
                  .energies_db = {{INFINITY, -INFINITY}, {INFINITY, -INFINITY}}};
    int count = hrtf->directions.count;
    for (int i = 0; i < AU_MIN(count, MAX_EXAMINED); i++)
        examine_direction(hrtf, count <= MAX_EXAMINED ? i : (int)(fmod(i * GOLDEN, 1) * count), s);
    s->agreement /= s->count;
}

/* Of the left ear over the right. `doubt_db` is what a wrong slope and the few directions may add to it. */
static double imbalance_of(const survey *s, double *doubt_db) {
    double means[2] = {0};
    double covariance = 0;
    double variance = 0;
    float residuals[MAX_EXAMINED];
    for (int i = 0; i < s->count; i++) {
        means[0] += s->y[i] / (double)s->count;
        means[1] += s->ild_db[i] / (double)s->count;
    }
    for (int i = 0; i < s->count; i++) {
        covariance += (s->y[i] - means[0]) * (s->ild_db[i] - means[1]);
        variance += pow(s->y[i] - means[0], 2);
    }
    double slope = variance > 0.3 ? covariance / variance : USUAL_SLOPE_DB;
    for (int i = 0; i < s->count; i++) residuals[i] = (float)(s->ild_db[i] - slope * s->y[i]);
    *doubt_db = (variance > 0.3 ? 3 : 15) * fabs(means[0]) + 3.0 / s->count;
    return au_median(residuals, s->count);
}

static au_status scale_ears(au_arena *arena, au_hrtf *hrtf, const double gains[2]) {
    AU_NEED(hrtf->responses = au_clone(arena, hrtf->responses,
                                       2 * (size_t)hrtf->directions.count * (size_t)hrtf->samples * sizeof(float)));
    for (int i = 0; i < 2 * hrtf->directions.count; i++) {
        for (int n = 0; n < hrtf->samples; n++) au_response(hrtf, i / 2, i % 2)[n] *= (float)gains[i % 2];
    }
    return AU_OK;
}

static au_status warn(au_arena *arena, au_hrtf *hrtf, const char *text) {
    return au_list_add(arena, &hrtf->warnings, text);
}

/* The ear whose responses begin downwards counts as the inverted one. */
static au_status check_polarity(au_arena *arena, const survey *s, bool repairs, au_hrtf *hrtf) {
    if (s->agreement > -MIN_OPPOSITION) return AU_OK;
    int ear = s->peak_signs[1] <= s->peak_signs[0];
    AU_TRY(warn(arena, hrtf,
                au_format(arena, "the ears have opposite polarity, as if the %s microphone were wired the other way%s",
                          ear ? "right" : "left", repairs ? "; it has been turned round" : "")));
    if (!repairs) return AU_OK;
    AU_TRY(scale_ears(arena, hrtf, (double[]){ear ? 1 : -1, ear ? -1 : 1}));
    return au_hrtf_record(arena, hrtf, "one ear's polarity turned round");
}

static bool is_one_level(const double range_db[2]) { return range_db[1] - range_db[0] < SAME_LEVEL_DB; }

/* Sets `lost` if the differences between the ears are. */
static au_status check_normalisation(au_arena *arena, const survey *s, au_hrtf *hrtf, bool *lost) {
    float widest = 0;
    for (int i = 0; i < s->count; i++) widest = fmaxf(widest, fabsf(s->y[i]));
    *lost = widest > 0.4f && (is_one_level(s->peaks_db[0]) || is_one_level(s->energies_db[0]));
    if (*lost)
        return warn(arena, hrtf,
                    "each channel was normalised by itself, which has destroyed the level differences between the "
                    "ears; export the responses again with one gain for all");
    if (widest < 0.4f || s->count < 4 || !is_one_level(s->peaks_db[1])) return AU_OK;
    return warn(arena, hrtf,
                "each direction was normalised by itself, so their levels beside each other are lost; export the "
                "responses again with one gain for all");
}

au_status au_check_equipment(au_arena *arena, au_repairs repairs, au_hrtf *hrtf, au_list *faults) {
    survey s;
    double doubt_db = 0;
    bool levels_are_lost = false;
    examine(hrtf, &s);
    double imbalance_db = imbalance_of(&s, &doubt_db);
    const char *weaker = imbalance_db > 0 ? "right" : "left";
    if (fabs(imbalance_db) > DEAD_DB + doubt_db && !repairs.balance)
        return au_list_add(arena, faults,
                           au_format(arena,
                                     "the %s ear is %.0f dB below the other in all directions; " AU_DEAD_EAR_REMEDY,
                                     weaker, fabs(imbalance_db)));
    AU_TRY(check_polarity(arena, &s, repairs.polarity, hrtf));
    AU_TRY(check_normalisation(arena, &s, hrtf, &levels_are_lost));
    if (repairs.balance) {
        const char *step =
            au_format(arena, "balanced the ears, of which the %s was %.1f dB quieter", weaker, fabs(imbalance_db));
        AU_NEED(step);
        au_note("%s: %s", hrtf->path, step);
        AU_TRY(scale_ears(arena, hrtf, (double[]){pow(10, -imbalance_db / 40), pow(10, imbalance_db / 40)}));
        return au_hrtf_record(arena, hrtf, step);
    }
    if (levels_are_lost || fabs(imbalance_db) < MAX_IMBALANCE_DB + doubt_db) return AU_OK;
    return warn(arena, hrtf,
                au_format(arena,
                          "the %s ear is %.1f dB quieter than the other in all directions, so the microphones' "
                          "gains differ; --balance evens them out",
                          weaker, fabs(imbalance_db)));
}
