/* Each measurement's ITD is compared with the mean listener's, and its levels in four broad bands with what its
 * neighbours predict: the mean listener's, plus their residuals weighted by 1 / (angle + 0.1 rad)². The worst is set
 * aside, and the rest are judged again without it.
 *
 * Each limit lies beyond anything that an intact measurement of five public databases shows. */
#include "measure/screen.h"

#include "base/internal/embed.h"
#include "base/log.h"
#include "base/text.h"
#include "data/examine.h"
#include "data/transfer.h"
#include "measure/stereo.h"
#include "prior/mean_listener.h"

#include <string.h>

enum { BANDS = 4, NEIGHBOURS = 8, SPARE = 6, MIN_SCREENED = 3, MAX_SCREENED = 5000, MAX_NAMED = 6 };
static const double BAND_EDGES_HZ[BANDS + 1] = {400, 1500, 4000, 8000, 16000};
static const double SWAPPED_ILD_DB = 4; /* by which both cues fit better with the ears exchanged */
static const double SWAPPED_ITD_MS = 0.12;
static const double MAX_LEVEL_DB = 10;  /* an ear's mean miss over the bands */
static const double MAX_COLOUR_DB = 13; /* and its root mean square */
static const double MAX_ITD_MS = 0.45;
static const double SHADOWED_LENIENCE = 3; /* where the head or the body lies between the source and an ear */

/* The shipped model's mean listener, reduced to these bands by tools/make_screening_table.py. A row is one of its
 * cells: the left ear's level in each band in dB, and then the ITD in ms. */
AU_EMBED(float, au_mean_levels, "measure/mean_levels.f32");
enum { MEAN_ITD = BANDS, MEAN_COLUMNS };
static const au_features MEAN_FEATURES = {48000, 128}; /* the bins that the table's bands were averaged over */

typedef struct {
    double means[2][BANDS], residuals[2][BANDS]; /* dB */
    double itd, onset_itd, mean_itd;             /* ms */
    int neighbours[NEIGHBOURS + SPARE];          /* nearest first; -1 after the last */
    double cosines[NEIGHBOURS + SPARE];
    bool set_aside;
} measurement;

typedef struct {
    au_directions directions;
    measurement *at;
    int bands; /* those within the file's */
} listener;

typedef struct {
    double excess; /* over its limit: 1 or more is a contradiction */
    enum { SWAPPED, LEVEL, COLOUR, ITD } kind;
    int ear;
    double miss;
} verdict;

static void find_neighbours(const listener *l, int d) {
    measurement *m = &l->at[d];
    for (int j = 0; j < NEIGHBOURS + SPARE; j++) {
        m->neighbours[j] = -1;
        m->cosines[j] = -2;
    }
    for (int other = 0; other < l->directions.count; other++) {
        double cosine = au_dot(l->directions.at[d], l->directions.at[other]);
        int j = NEIGHBOURS + SPARE - 1;
        if (other == d || cosine <= m->cosines[j]) continue;
        for (; j > 0 && m->cosines[j - 1] < cosine; j--) {
            m->neighbours[j] = m->neighbours[j - 1];
            m->cosines[j] = m->cosines[j - 1];
        }
        m->neighbours[j] = other;
        m->cosines[j] = cosine;
    }
}

/* given: [2, bins] */
static void compare_with_mean(const listener *l, const au_location *location, const float *given, measurement *m) {
    double spacing = au_bin_hz(MEAN_FEATURES);
    for (int ear = 0; ear < 2; ear++) {
        float mean[MEAN_COLUMNS];
        au_barycentric_interpolate(location->cells[ear], au_mean_levels, MEAN_COLUMNS, mean);
        if (ear == 0) m->mean_itd = mean[MEAN_ITD];
        for (int band = 0; band < l->bands; band++) {
            int first = (int)(BAND_EDGES_HZ[band] / spacing);
            int end = (int)(BAND_EDGES_HZ[band + 1] / spacing);
            double level = 0;
            for (int k = first; k < end; k++) level += (double)given[ear * MEAN_FEATURES.bins + k] / (end - first);
            m->means[ear][band] = mean[band];
            m->residuals[ear][band] = level - mean[band];
        }
    }
}

/* In ms, where the response first comes within 12 dB of its peak. */
static double onset_of(const au_hrtf *hrtf, int direction, int ear) {
    long onset = au_first_arrival(au_response(hrtf, direction, ear), hrtf->samples);
    return 1e3 * ((double)onset + hrtf->delays[2 * direction + ear]) / hrtf->rate;
}

static au_status measure(au_arena *arena, const au_hrtf *hrtf, listener *l) {
    AU_SCOPE(scope);
    au_location *locations = NULL;
    au_itd_estimator estimator;
    *l = (listener){hrtf->directions, .bands = 1};
    while (l->bands < BANDS && 2 * BAND_EDGES_HZ[l->bands + 1] <= fmin(hrtf->rate, MEAN_FEATURES.rate)) l->bands++;
    AU_ALLOC(arena, l->at, l->directions.count);
    AU_NEW(&scope, float, values, au_magnitudes_size(MEAN_FEATURES, l->directions.count));
    AU_TRY(au_magnitudes_extract(hrtf, MEAN_FEATURES, values));
    AU_TRY(au_locate(&scope, l->directions, &locations));
    AU_TRY(au_itd_estimator_open(&scope, hrtf->samples, &estimator));
    for (int d = 0; d < l->directions.count; d++) {
        const float *given = au_magnitudes_at(au_magnitudes_view(MEAN_FEATURES, values), d);
        compare_with_mean(l, &locations[d], given, &l->at[d]);
        l->at[d].itd = 1e3 * au_hrtf_itd(&estimator, hrtf, d, false);
        l->at[d].onset_itd = onset_of(hrtf, d, 0) - onset_of(hrtf, d, 1);
        find_neighbours(l, d);
    }
    return AU_OK;
}

/* misses: the measurement's levels less the predicted ones. False if it has no neighbour left. */
static bool find_misses(const listener *l, const measurement *m, double misses[2][BANDS]) {
    double total = 0;
    for (int j = 0, used = 0; j < NEIGHBOURS + SPARE && used < NEIGHBOURS && m->neighbours[j] >= 0; j++) {
        const measurement *other = &l->at[m->neighbours[j]];
        if (other->set_aside) continue;
        double weight = pow(acos(fmin(m->cosines[j], 1)) + 0.1, -2);
        for (int ear = 0; ear < 2; ear++) {
            for (int b = 0; b < BANDS; b++)
                misses[ear][b] += weight * (m->residuals[ear][b] - other->residuals[ear][b]);
        }
        total += weight;
        used++;
    }
    if (total <= 0) return false;
    for (int ear = 0; ear < 2; ear++) {
        for (int b = 0; b < BANDS; b++) misses[ear][b] /= total;
    }
    return true;
}

/* How much nearer the measured value's negative lies to the expected one than it does itself. */
static double gain_by_swapping(double measured, double expected) {
    return fabs(measured - expected) - fabs(measured + expected);
}

static verdict worse(verdict a, verdict b) { return b.excess > a.excess ? b : a; }

static verdict judge(const listener *l, int d) {
    const measurement *m = &l->at[d];
    au_direction direction = l->directions.at[d];
    double misses[2][BANDS] = {0};
    if (m->set_aside || !find_misses(l, m, misses)) return (verdict){0};
    double level_lenience = direction.z < -0.75 ? SHADOWED_LENIENCE : 1;
    /* The estimator may take a later arrival at a shadowed ear, but then the onsets do not bear it out. */
    bool borne_out = fabs(m->onset_itd - m->mean_itd) > MAX_ITD_MS && fabs(m->onset_itd - m->itd) < MAX_ITD_MS / 2;
    double itd_lenience = direction.z < -0.6 || (fabs(direction.y) > 0.49 && !borne_out) ? SHADOWED_LENIENCE : 1;
    verdict worst = {fabs(m->itd - m->mean_itd) / (itd_lenience * MAX_ITD_MS), ITD, .miss = m->itd - m->mean_itd};
    double ild = 0;
    double ild_miss = 0;
    for (int ear = 0; ear < 2; ear++) {
        double level = 0;
        double square = 0;
        for (int b = 0; b < l->bands; b++) {
            level += misses[ear][b] / l->bands;
            square += misses[ear][b] * misses[ear][b] / l->bands;
            ild += (ear ? -1 : 1) * (m->means[ear][b] + m->residuals[ear][b]) / l->bands;
        }
        ild_miss += ear ? -level : level;
        worst = worse(worst, (verdict){fabs(level) / (level_lenience * MAX_LEVEL_DB), LEVEL, ear, level});
        worst = worse(worst, (verdict){sqrt(square) / (level_lenience * MAX_COLOUR_DB), COLOUR, ear, sqrt(square)});
    }
    double swapped = fmin(gain_by_swapping(ild, ild - ild_miss) / SWAPPED_ILD_DB,
                          gain_by_swapping(m->itd, m->mean_itd) / SWAPPED_ITD_MS);
    return swapped >= 1 ? (verdict){fmax(swapped, worst.excess), SWAPPED} : worst;
}

static const char *explain(au_arena *arena, au_direction d, verdict v) {
    const char *ear = v.ear ? "right" : "left";
    const char *cause = "the ears seem to be swapped";
    if (v.kind == ITD) cause = au_format(arena, "the ITD is %.0f µs from a head's", 1e3 * fabs(v.miss));
    if (v.kind == LEVEL)
        cause = au_format(arena, "the %s ear is %.0f dB %s than the other directions imply", ear, fabs(v.miss),
                          v.miss > 0 ? "louder" : "quieter");
    if (v.kind == COLOUR)
        cause = au_format(arena, "the %s ear's spectrum is %.0f dB from what the other directions imply", ear, v.miss);
    return cause ? au_format(arena, "at azimuth %g and elevation %g, %s", round(10 * au_azimuth(d)) / 10,
                             round(10 * au_elevation(d)) / 10 + 0.0, cause)
                 : NULL;
}

/* The warning that the ears are swapped throughout says more. */
static au_status describe_conflict(au_arena *arena, const au_hrtf *hrtf, const au_list *found, const char **conflict) {
    au_string text = {.arena = arena};
    for (int i = 0; i < hrtf->warnings.count; i++) {
        if (!strcmp(hrtf->warnings.items[i], AU_SWAPPED_WARNING)) return AU_OK;
    }
    au_append(&text,
              "the set contradicts itself in too many directions to leave them out, so check the directions, the "
              "ears and the levels of all. The worst are these");
    for (int i = 0; i < AU_MIN(found->count, MAX_NAMED); i++)
        au_append(&text, "%s %s", i ? ";" : ":", ((const au_contradiction *)found->items[i])->reason);
    AU_NEED(*conflict = au_string_text(&text));
    return AU_OK;
}

au_status au_find_contradictions(au_arena *arena, const au_hrtf *hrtf, au_list *found, const char **conflict) {
    AU_SCOPE(scope);
    int count = hrtf->directions.count;
    au_hrtf responses;
    listener l;
    *found = (au_list){0};
    *conflict = NULL;
    if (hrtf->receivers != 2 || count < MIN_SCREENED || count > MAX_SCREENED ||
        (hrtf->frequencies && !au_can_be_responses(hrtf)))
        return AU_OK;
    AU_TRY(au_to_responses(&scope, hrtf, &responses));
    AU_TRY(measure(&scope, &responses, &l));
    int most = AU_MAX(count / 4, 1); /* that can be left out */
    while (found->count <= AU_MAX(most, MAX_NAMED)) {
        verdict worst = {0};
        int direction = 0;
        for (int d = 0; d < count; d++) {
            verdict v = judge(&l, d);
            if (v.excess > worst.excess) direction = d;
            worst = worse(worst, v);
        }
        if (worst.excess < 1) break;
        AU_NEW(arena, au_contradiction, contradiction, 1);
        *contradiction = (au_contradiction){direction, explain(arena, l.directions.at[direction], worst)};
        AU_NEED(contradiction->reason);
        AU_TRY(au_list_add(arena, found, contradiction));
        l.at[direction].set_aside = true;
    }
    if (found->count <= most) return AU_OK;
    AU_TRY(describe_conflict(arena, hrtf, found, conflict));
    found->count = 0;
    return AU_OK;
}

/* `hrtf` without those of the list. */
static au_status leave_out(au_arena *arena, const au_hrtf *hrtf, const au_list *found, au_hrtf *rest) {
    AU_SCOPE(scope);
    int count = 0;
    AU_NEW(&scope, bool, left_out, hrtf->directions.count);
    AU_NEW(&scope, int, picks, hrtf->directions.count);
    for (int i = 0; i < found->count; i++) left_out[((const au_contradiction *)found->items[i])->direction] = true;
    for (int d = 0; d < hrtf->directions.count; d++) {
        if (!left_out[d]) picks[count++] = d;
    }
    return au_hrtf_select(arena, hrtf, picks, count, rest);
}

au_status au_keep_consistent(au_arena *arena, const au_hrtf *hrtf, int fewest, au_hrtf *rest) {
    au_list found;
    const char *conflict = NULL;
    AU_TRY(au_find_contradictions(arena, hrtf, &found, &conflict));
    if (conflict) au_warn("%s: %s", hrtf->path, conflict);
    bool keeps_all = hrtf->directions.count - found.count < fewest;
    for (int i = 0; i < found.count; i++)
        au_warn("%s: %s; %s", hrtf->path, ((const au_contradiction *)found.items[i])->reason,
                keeps_all ? "it is kept, but measure it again"
                          : "it is left out, unless you give --keep-all to upsample");
    *rest = *hrtf;
    return keeps_all || !found.count ? AU_OK : leave_out(arena, hrtf, &found, rest);
}
