/* A take with the wrong number of sweeps is aligned with its directions by dynamic programming. Pairing a sweep with a
 * direction costs their lateral misfit, and leaving one out costs less where the pauses are uneven. */
#include "measure/take.h"

#include "base/log.h"
#include "base/text.h"
#include "dsp/median.h"

static const double ONE_SIDED_DB = 20; /* no head shadows a loudspeaker's whole band so much */
static const double UNEVEN_PAUSE = 1;  /* its worth as evidence, beside the misfit */
enum { MAX_ALIGNED = 2000 };

static const au_found_sweep *sweep_at(const au_list *found, int index) { return found->items[index]; }

bool au_ends_with_headphones(const au_list *found) {
    if (found->count < 2) return false;
    double first = au_level_difference(sweep_at(found, found->count - 2)->responses);
    double second = au_level_difference(sweep_at(found, found->count - 1)->responses);
    return fmin(fabs(first), fabs(second)) > ONE_SIDED_DB && first * second < 0;
}

au_stereo au_headphones_in_take(const au_list *found) {
    au_stereo last = sweep_at(found, found->count - 1)->responses;
    if (found->count < 2) return last;
    au_stereo before = sweep_at(found, found->count - 2)->responses;
    double change = au_level_difference(before) - au_level_difference(last);
    if (fabs(change) > ONE_SIDED_DB) last.ears[change < 0] = before.ears[change < 0];
    return last;
}

static void append_time(au_string *text, double seconds) {
    long whole = lround(fmax(seconds, 0));
    au_append(text, "%ld:%02ld", whole / 60, whole % 60);
}

typedef struct {
    const au_list *found;
    au_directions directions;
    bool has_extra;
    double usual_gap; /* seconds */
} alignment;

static double gap_before(const alignment *a, int sweep) {
    bool is_inner = sweep > 0 && sweep < a->found->count;
    return is_inner ? sweep_at(a->found, sweep)->seconds - sweep_at(a->found, sweep - 1)->seconds : a->usual_gap;
}

/* Of leaving out the next item of the longer list, after `paired` pairs and `skipped` others. */
static double cost_of_skipping(const alignment *a, int paired, int skipped) {
    if (!a->has_extra) return gap_before(a, paired) > 1.5 * a->usual_gap ? -UNEVEN_PAUSE : 0;
    int sweep = paired + skipped;
    return fmin(gap_before(a, sweep), gap_before(a, sweep + 1)) < 0.8 * a->usual_gap ? -UNEVEN_PAUSE : 0;
}

static double cost_of_pairing(const alignment *a, int paired, int skipped) {
    return au_lateral_misfit(sweep_at(a->found, paired + (a->has_extra ? skipped : 0))->responses,
                             a->directions.at[paired + (a->has_extra ? 0 : skipped)]);
}

static void describe_skip(const alignment *a, int paired, int skipped, au_string *text) {
    int item = paired + skipped;
    au_append(text, "%s", skipped ? "; " : "");
    if (a->has_extra) {
        au_append(text, "sweep %d, at ", item + 1);
        append_time(text, sweep_at(a->found, item)->seconds);
        return;
    }
    au_direction d = a->directions.at[item];
    au_append(text, "direction %d, of azimuth %g and elevation %g, %s the sweep at ", item + 1, au_azimuth(d),
              au_elevation(d) + 0.0, paired ? "after" : "before");
    append_time(text, sweep_at(a->found, AU_MAX(paired - 1, 0))->seconds);
}

static au_status describe_skips(const alignment *a, au_string *text) {
    enum { MAX_NAMED = 3 };
    AU_SCOPE(scope);
    int pairs = AU_MIN(a->found->count, a->directions.count);
    long width = AU_MAX(a->found->count, a->directions.count) - pairs + 1;
    AU_NEW(&scope, double, rest, (pairs + 1) * width); /* the least cost from there to the end */
    AU_NEW(&scope, bool, skips, (pairs + 1) * width);
    for (int paired = pairs; paired >= 0; paired--) {
        for (int skipped = (int)width - 1; skipped >= 0; skipped--) {
            long at = paired * width + skipped;
            double pairing = paired < pairs ? cost_of_pairing(a, paired, skipped) + rest[at + width] : INFINITY;
            double skipping = skipped + 1 < width ? cost_of_skipping(a, paired, skipped) + rest[at + 1] : INFINITY;
            skips[at] = skipping < pairing;
            rest[at] = isinf(fmin(pairing, skipping)) ? 0 : fmin(pairing, skipping);
        }
    }
    for (int paired = 0, skipped = 0; skipped < AU_MIN(width - 1, MAX_NAMED);) {
        if (skips[paired * width + skipped])
            describe_skip(a, paired, skipped++, text);
        else
            paired++;
    }
    au_append(text, "%s", width - 1 > MAX_NAMED ? "; and more" : "");
    return AU_OK;
}

au_status au_match_take(const char *path, au_list *found, au_directions directions) {
    AU_SCOPE(scope);
    if (found->count != directions.count && found->count > 2 && au_ends_with_headphones(found)) {
        au_note("%s: its last two sweeps are those of headphones, and count only if --headphones names this file",
                path);
        found->count -= 2;
    }
    if (found->count == directions.count) return AU_OK;
    alignment a = {found, directions, found->count > directions.count};
    AU_NEW(&scope, float, gaps, found->count);
    for (int i = 1; i < found->count; i++) gaps[i - 1] = (float)gap_before(&a, i);
    a.usual_gap = found->count > 1 ? au_median(gaps, found->count - 1) : 1;
    au_string where = {.arena = &scope};
    if (AU_MAX(found->count, directions.count) <= MAX_ALIGNED) AU_TRY(describe_skips(&a, &where));
    AU_NEED(au_string_text(&where));
    return au_fail(
        "%s: has %d sweep%s, and --directions has %d. By the pauses and the ears' cues, what is %s is probably "
        "%s. %s",
        path, found->count, found->count > 1 ? "s" : "", directions.count, a.has_extra ? "extra" : "missing",
        where.text,
        a.has_extra ? "Cut that out, or add its direction to the list" : "Take that out of the list, or record again");
}

au_status au_warn_of_repeats(au_arena *arena, const au_list *found, au_directions directions, au_list *warnings) {
    static const double DIRECT_SECONDS = 0.0055; /* the lead and the direct sound */
    static const double SAME_DB = 1;             /* directions that are far apart differ by 3 dB or more */
    static const double FAR_APART = 40 * AU_DEGREE;
    for (int i = 1; i < found->count; i++) {
        double distance_db =
            au_stereo_distance_db(sweep_at(found, i - 1)->responses, sweep_at(found, i)->responses, DIRECT_SECONDS);
        if (distance_db > SAME_DB || au_angle(directions.at[i - 1], directions.at[i]) < FAR_APART) continue;
        AU_TRY(au_list_add(arena, warnings,
                           au_format(arena,
                                     "sweeps %d and %d sound alike, as if a turn had been missed; if so, those after "
                                     "them may belong to other directions too",
                                     i, i + 1)));
    }
    return AU_OK;
}
