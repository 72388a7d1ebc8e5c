/* Checks a file's data for what no head's free-field responses would have, and applies the user's remedies. */
#include "data/examine.h"

#include "base/files.h"
#include "base/internal/shell.h"
#include "base/log.h"

#include <string.h>

static const double RING_TOLERANCE = 0.07; /* radians: a head tracker's jitter */

double au_energy(const au_hrtf *hrtf, int direction, int ear, int from) {
    const float *response = au_response(hrtf, direction, ear);
    double energy = 0;
#pragma omp simd reduction(+ : energy)
    for (int n = from; n < hrtf->samples; n++) energy += (double)response[n] * response[n];
    return energy;
}

static au_direction between(au_direction a, au_direction b) { return (au_direction){b.x - a.x, b.y - a.y, b.z - a.z}; }

/* Any three directions lie on some circle, so a few count only at one elevation, or in the median plane. */
static bool are_few_on_a_ring(au_directions directions) {
    bool is_level = directions.count >= 3;
    bool is_median = directions.count >= 3;
    for (int d = 0; d < directions.count; d++) {
        is_level &= fabs(directions.at[d].z - directions.at[0].z) <= RING_TOLERANCE;
        is_median &= fabs(directions.at[d].y) <= RING_TOLERANCE;
    }
    return is_level || is_median;
}

bool au_is_one_ring(au_directions directions) {
    if (directions.count < 5) return are_few_on_a_ring(directions);
    au_direction first = directions.at[0];
    au_direction normal = {0};
    au_direction chord =
        between(first, directions.at[au_nearest(directions, (au_direction){-first.x, -first.y, -first.z})]);
    for (int d = 0; d < directions.count; d++) {
        au_direction product = au_cross(chord, between(first, directions.at[d]));
        if (au_dot(product, product) > au_dot(normal, normal)) normal = product;
    }
    double lowest = 0;
    double highest = 0;
    double size = sqrt(au_dot(normal, normal));
    for (int d = 0; d < directions.count; d++) {
        lowest = fmin(lowest, au_dot(normal, between(first, directions.at[d])));
        highest = fmax(highest, au_dot(normal, between(first, directions.at[d])));
    }
    return highest - lowest <= RING_TOLERANCE * sqrt(au_dot(chord, chord)) * size;
}

void au_list_direction(au_direction_list *list, au_direction d) {
    if (list->count < 5)
        au_append(&list->text, " (%g, %g)", round(10 * au_azimuth(d)) / 10, round(10 * au_elevation(d)) / 10 + 0.0);
    if (list->count++ == 5) au_append(&list->text, " ...");
}

au_status au_warn_of_directions(au_arena *arena, au_direction_list *where, const char *fault, const char *remedy,
                                au_hrtf *hrtf) {
    if (!where->count) return AU_OK;
    AU_NEED(au_string_text(&where->text));
    return au_list_add(arena, &hrtf->warnings,
                       au_format(arena, "%s in %d direction%s, at%s; measure again there %s", fault, where->count,
                                 where->count > 1 ? "s" : "", where->text.text, remedy));
}

static const char *list_distances(au_arena *arena, const au_hrtf *hrtf) {
    au_string text = {.arena = arena};
    double shown = 0;
    for (int count = 0; count < 8; count++) {
        double next = INFINITY;
        for (int m = 0; m < hrtf->directions.count; m++) {
            if (hrtf->distances[m] > AU_SAME_DISTANCE * shown) next = fmin(next, hrtf->distances[m]);
        }
        if (isfinite(next)) au_append(&text, "%s%g", count ? ", " : "", next);
        shown = next;
    }
    return au_string_text(&text) ? text.text : "";
}

static au_status keep_radius(au_arena *arena, double radius, au_hrtf *hrtf) {
    AU_SCOPE(scope);
    AU_NEW(&scope, int, picks, hrtf->directions.count);
    double closest = INFINITY;
    for (int m = 0; m < hrtf->directions.count; m++) closest = fmin(closest, fabs(log(hrtf->distances[m] / radius)));
    if (closest > log(AU_SAME_DISTANCE))
        return au_fail("has no sources %g m away; choose among %s m with --radius", radius,
                       list_distances(&scope, hrtf));
    int count = 0;
    for (int m = 0; m < hrtf->directions.count; m++) {
        if (fabs(log(hrtf->distances[m] / radius)) < closest + log(AU_SAME_DISTANCE) / 2) picks[count++] = m;
    }
    au_hrtf all = *hrtf;
    AU_TRY(au_hrtf_select(arena, &all, picks, count, hrtf));
    hrtf->warnings = all.warnings;
    return AU_OK;
}

static au_status swap_ears(au_hrtf *hrtf) {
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

au_status au_apply_options(au_arena *arena, au_sofa_options options, au_hrtf *hrtf) {
    if (options.mirror) {
        for (int m = 0; m < hrtf->directions.count; m++) hrtf->directions.at[m] = au_mirrored(hrtf->directions.at[m]);
    }
    if (options.radius > 0) AU_TRY(keep_radius(arena, options.radius, hrtf));
    return options.swap_ears ? swap_ears(hrtf) : AU_OK;
}

au_status au_refuse_or_warn(const au_hrtf *hrtf, const au_list *faults) {
    if (faults->count) return au_fail("%s: %s", hrtf->path, (const char *)faults->items[0]);
    for (int i = 0; i < hrtf->warnings.count; i++) au_warn("%s: %s", hrtf->path, (const char *)hrtf->warnings.items[i]);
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
        late += au_energy(hrtf, m, 0, peak + (int)(0.015 * hrtf->rate));
        all += au_energy(hrtf, m, 0, 0);
    }
    return late > 0.02 * all;
}

static const char *wrong_kind(au_arena *arena, const char *convention, const au_hrtf *hrtf) {
    if (strcasestr(convention, "Headphone")) return au_format(arena, AU_HEADPHONES_FAULT, convention);
    bool room = strcasestr(convention, "Room") || strcasestr(convention, "RIR") == convention + 1 ||
                strcasestr(convention, "BRIR") || rings_on(hrtf) ||
                (!hrtf->frequencies && hrtf->samples > AU_MAX_SAMPLES);
    if (!room) return NULL;
    const char *quoted = hrtf->path && au_exists(hrtf->path) ? au_shell_quote(arena, hrtf->path) : NULL;
    return au_format(arena,
                     "holds room responses or long noise (its convention is '%s'), expected a head's free-field "
                     "responses; this cuts those out: auricle convert %s -o NEW.sofa",
                     convention, quoted ? quoted : "FILE");
}

/* Away from the median plane no two ears hear the same. */
static au_status warn_of_twins(au_arena *arena, au_hrtf *hrtf) {
    au_direction_list twins = {.text.arena = arena};
    if (hrtf->receivers == 2) {
        for (int m = 0; m < hrtf->directions.count; m++) {
            const float *left = au_response(hrtf, m, 0);
            double product = 0;
            for (int n = 0; n < hrtf->samples; n++) product += (double)left[n] * left[hrtf->samples + n];
            bool same = product * product > 0.9999 * au_energy(hrtf, m, 0, 0) * au_energy(hrtf, m, 1, 0) &&
                        hrtf->delays[2L * m] == hrtf->delays[2L * m + 1];
            if (same && fabs(hrtf->directions.at[m].y) > 0.2) au_list_direction(&twins, hrtf->directions.at[m]);
        }
    }
    if (!twins.count) return AU_OK;
    AU_NEED(au_string_text(&twins.text));
    return au_list_add(arena, &hrtf->warnings,
                       au_format(arena,
                                 "both ears hold the same signal in %d directions, at%s; the same channel was recorded "
                                 "twice, so measure those again",
                                 twins.count, twins.text.text));
}

au_status au_examine(au_arena *arena, const char *convention, au_hrtf *hrtf, au_list *faults) {
    const char *kind = wrong_kind(arena, convention, hrtf);
    if (kind) AU_TRY(au_list_add(arena, faults, kind));
    if (hrtf->receivers > 2)
        return au_list_add(
            arena, faults,
            au_format(arena, "has %d receivers, expected 2: the left ear and the right", hrtf->receivers));
    au_direction_list broken = {.text.arena = arena};
    double nearest = INFINITY;
    double farthest = 0;
    double weighted_ild = 0;
    double weight = 0;
    double right_way_round = 0; /* the weight of those whose nearer ear is clearly the louder */
    bool is_dead[2] = {hrtf->receivers == 2, hrtf->receivers == 2};
    for (int m = 0; m < hrtf->directions.count; m++) {
        au_direction d = hrtf->directions.at[m];
        double left = au_energy(hrtf, m, 0, 0);
        double right = au_energy(hrtf, m, hrtf->receivers - 1, 0);
        is_dead[0] &= left == 0;
        is_dead[1] &= right == 0;
        nearest = fmin(nearest, hrtf->distances[m]);
        farthest = fmax(farthest, hrtf->distances[m]);
        if (left > 0 && right > 0 && left + right < 1e30) { /* netCDF's value for unset is larger */
            weighted_ild += d.y * 10 * log10(left / right);
            weight += d.y * d.y;
            right_way_round += d.y * 10 * log10(left / right) > 3 * d.y * d.y ? d.y * d.y : 0;
        } else {
            au_list_direction(&broken, d);
        }
    }
    AU_NEED(au_string_text(&broken.text));
    AU_TRY(warn_of_twins(arena, hrtf));
    if (is_dead[0] != is_dead[1])
        AU_TRY(au_list_add(arena, faults,
                           au_format(arena, "the %s ear is silent in all directions; " AU_DEAD_EAR_REMEDY,
                                     is_dead[0] ? "left" : "right")));
    else if (broken.count)
        AU_TRY(au_list_add(arena, faults,
                           au_format(arena,
                                     "has silent, unset or NaN responses in %d directions, at azimuth and "
                                     "elevation%s; measure those again, or remove them",
                                     broken.count, broken.text.text)));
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
    if (weight < 0.25 || weighted_ild > -3 * weight || right_way_round > 0.1 * weight) return AU_OK;
    return au_list_add(arena, &hrtf->warnings, AU_SWAPPED_WARNING);
}
