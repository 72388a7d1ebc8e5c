/* Checks a file's data for what no head's free-field responses would have, and applies the user's remedies. */
#include "data/examine.h"

#include "base/text.h"

#include <string.h>

/* Distances within this ratio are one: arcs of loudspeakers are not true circles. */
static const double SAME_DISTANCE = 1.1;

static double energy_of(const au_hrtf *hrtf, int direction, int ear, int from) {
    const float *response = au_response(hrtf, direction, ear);
    double energy = 0;
#pragma omp simd reduction(+ : energy)
    for (int n = from; n < hrtf->samples; n++) energy += (double)response[n] * response[n];
    return energy;
}

static au_direction between(au_direction a, au_direction b) { return (au_direction){b.x - a.x, b.y - a.y, b.z - a.z}; }

bool au_is_one_ring(au_directions directions) {
    if (directions.count < 5) return false;
    au_direction first = directions.at[0];
    au_direction normal = {0};
    au_direction chord =
        between(first, directions.at[au_nearest(directions, (au_direction){-first.x, -first.y, -first.z})]);
    for (int d = 0; d < directions.count; d++) {
        au_direction product = au_cross(chord, between(first, directions.at[d]));
        if (au_dot(product, product) > au_dot(normal, normal)) normal = product;
    }
    for (int d = 0; d < directions.count; d++) {
        if (fabs(au_dot(normal, between(first, directions.at[d]))) > 0.01 * sqrt(au_dot(normal, normal))) return false;
    }
    return true;
}

static const char *list_distances(au_arena *arena, const au_hrtf *hrtf) {
    au_string text = {.arena = arena};
    double shown = 0;
    for (int count = 0; count < 8; count++) {
        double next = INFINITY;
        for (int m = 0; m < hrtf->directions.count; m++) {
            if (hrtf->distances[m] > SAME_DISTANCE * shown) next = fmin(next, hrtf->distances[m]);
        }
        if (isfinite(next)) au_append(&text, "%s%g", count ? ", " : "", next);
        shown = next;
    }
    return au_string_text(&text) ? text.text : "";
}

au_status au_keep_radius(au_arena *arena, double radius, au_hrtf *hrtf) {
    AU_SCOPE(scope);
    AU_NEW(&scope, int, picks, hrtf->directions.count);
    double closest = INFINITY;
    for (int m = 0; m < hrtf->directions.count; m++) closest = fmin(closest, fabs(log(hrtf->distances[m] / radius)));
    if (closest > log(SAME_DISTANCE))
        return au_fail("has no sources %g m away; choose among %s m with --radius", radius,
                       list_distances(&scope, hrtf));
    int count = 0;
    for (int m = 0; m < hrtf->directions.count; m++) {
        if (fabs(log(hrtf->distances[m] / radius)) < closest + log(SAME_DISTANCE) / 2) picks[count++] = m;
    }
    au_hrtf all = *hrtf;
    return au_hrtf_select(arena, &all, picks, count, hrtf);
}

au_status au_swap_ears(au_hrtf *hrtf) {
    if (hrtf->receivers != 2)
        return au_fail("has %d receivers, so --swap-ears has no two ears to swap", hrtf->receivers);
    for (long m = 0; m < hrtf->directions.count; m++) {
        float *left = au_response(hrtf, (int)m, 0);
        float *right = left + hrtf->samples;
        for (int n = 0; n < hrtf->samples; n++) {
            float kept = left[n];
            left[n] = right[n];
            right[n] = kept;
        }
        double delay = hrtf->delays[2 * m];
        hrtf->delays[2 * m] = hrtf->delays[2 * m + 1];
        hrtf->delays[2 * m + 1] = delay;
    }
    return AU_OK;
}

/* A head's response is over within a few milliseconds of its peak. A room's still has 2% of its energy 15 ms on. */
static bool rings_on(const au_hrtf *hrtf) {
    if (hrtf->frequencies) return false;
    double late = 0;
    double all = 0;
    for (int m = 0; m < hrtf->directions.count; m += 1 + hrtf->directions.count / 16) {
        const float *response = au_response(hrtf, m, 0);
        int peak = 0;
        for (int n = 0; n < hrtf->samples; n++) peak = fabsf(response[n]) > fabsf(response[peak]) ? n : peak;
        late += energy_of(hrtf, m, 0, peak + (int)(0.015 * hrtf->rate));
        all += energy_of(hrtf, m, 0, 0);
    }
    return late > 0.02 * all;
}

static const char *wrong_kind(au_arena *arena, const char *convention, const au_hrtf *hrtf) {
    const char *kind = strcasestr(convention, "Headphone") ? "headphone filters"
                       : strcasestr(convention, "Room") || strcasestr(convention, "RIR") == convention + 1 ||
                               strcasestr(convention, "BRIR") || rings_on(hrtf)
                           ? "room responses"
                           : NULL;
    return kind ? au_format(arena,
                            "holds %s (its convention is '%s'), expected a head's free-field responses; use "
                            "the database's SimpleFreeFieldHRIR files",
                            kind, convention)
                : NULL;
}

au_status au_examine(au_arena *arena, const char *convention, au_hrtf *hrtf, au_list *faults) {
    const char *kind = wrong_kind(arena, convention, hrtf);
    if (kind) AU_TRY(au_list_add(arena, faults, kind));
    if (hrtf->receivers > 2)
        return au_list_add(
            arena, faults,
            au_format(arena, "has %d receivers, expected 2: the left ear and the right", hrtf->receivers));
    au_string where = {.arena = arena};
    int broken = 0;
    double nearest = INFINITY;
    double farthest = 0;
    double weighted_ild = 0;
    double weight = 0;
    for (int m = 0; m < hrtf->directions.count; m++) {
        au_direction d = hrtf->directions.at[m];
        double left = energy_of(hrtf, m, 0, 0);
        double right = energy_of(hrtf, m, hrtf->receivers - 1, 0);
        nearest = fmin(nearest, hrtf->distances[m]);
        farthest = fmax(farthest, hrtf->distances[m]);
        if (left > 0 && right > 0 && left + right < 1e30) { /* netCDF's value for unset is larger */
            weighted_ild += d.y * 10 * log10(left / right);
            weight += d.y * d.y;
        } else if (broken++ < 5) {
            au_append(&where, " (%g, %g)", au_azimuth(d), au_elevation(d));
        }
    }
    AU_NEED(au_string_text(&where));
    if (broken)
        AU_TRY(au_list_add(arena, faults,
                           au_format(arena,
                                     "has silent, unset or NaN responses in %d directions, at azimuth and "
                                     "elevation%s%s; measure those again, or remove them",
                                     broken, where.text, broken > 5 ? " ..." : "")));
    if (farthest > 1.25 * nearest)
        AU_TRY(au_list_add(
            arena, faults,
            au_format(arena, "has sources at several distances (%s m), expected one distance; choose it with --radius",
                      list_distances(arena, hrtf))));
    if (au_is_one_ring(hrtf->directions))
        AU_TRY(au_list_add(arena, &hrtf->warnings,
                           "its directions lie on one ring only, so results away from that ring are guesses; measure "
                           "other elevations too"));
    /* weighted_ild / weight is the least-squares slope of the ILD against y, in dB. A head's is well above 0. */
    if (weight < 0.25 || weighted_ild > -3 * weight) return AU_OK;
    return au_list_add(arena, &hrtf->warnings,
                       "the first receiver is the quieter one for sources on the left, so the ears seem to be swapped; "
                       "--swap-ears puts them right");
}
