/* Takes the jobs' inputs from files or from arrays, with the same limits for both, and hands their results over. */
#include "api/arguments.h"

#include "base/files.h"
#include "base/internal/inputs.h"
#include "base/log.h"
#include "data/examine.h"
#include "data/layout.h"
#include "data/limits.h"
#include "data/transfer.h"
#include "infer/weights.h"

#include <stdlib.h>
#include <string.h>

_Static_assert((int)AU_ARRAY_ATTRIBUTES == (int)AU_ATTRIBUTES, "the public header lists the same attributes");

/* What au_hrtf_arrays.memory points to. */
typedef struct {
    au_arena arena;
    bool skips_cleaning;
} arrays_owner;

static arrays_owner callers_uncleaned = {.skips_cleaning = true}; /* stands for the caller, who owns the arrays */

static bool skips_cleaning(const au_hrtf_arrays *arrays) {
    return arrays->memory && ((const arrays_owner *)arrays->memory)->skips_cleaning;
}

void au_arrays_skip_cleaning(au_hrtf_arrays *arrays) {
    if (!arrays->memory)
        arrays->memory = &callers_uncleaned;
    else if (!skips_cleaning(arrays))
        ((arrays_owner *)arrays->memory)->skips_cleaning = true;
}

au_status au_guard_job(au_arena *arena, const au_trained *model, const char *output) {
    const char *path = model->how.path ? model->how.path : au_installed_path(arena, AU_SHIPPED_MODEL);
    AU_NEED(path);
    AU_TRY(au_guard_inputs(arena));
    AU_TRY(au_record_model_input(path));
    return au_reserve_output(output);
}

/* Arrays hold angles, and files may hold vectors or be turned by the listener's view. Each direction is made again from
 * its angles, so that it has the same bits whichever way it came. */
static void settle_directions(au_directions directions) {
    for (int d = 0; d < directions.count; d++)
        directions.at[d] = au_direction_at(au_azimuth(directions.at[d]), au_elevation(directions.at[d]));
}

/* angles: [count, 2], in degrees. */
static au_status directions_from_angles(au_arena *arena, int count, const double *angles, const char *name,
                                        au_directions *directions) {
    if (count < 1 || count > AU_MAX_DIRECTIONS || !angles)
        return au_fail("%s: has %d directions, expected 1 to %d with their angles and responses", name, count,
                       AU_MAX_DIRECTIONS);
    directions->count = count;
    AU_ALLOC(arena, directions->at, count);
    for (long d = 0; d < count; d++) {
        double azimuth = angles[2 * d];
        double elevation = angles[2 * d + 1];
        if (!(fabs(azimuth) <= 360 && fabs(elevation) <= 90))
            return au_fail("%s: direction %ld is (%g, %g), expected degrees up to 360 and 90", name, d, azimuth,
                           elevation);
        directions->at[d] = au_direction_at(azimuth, elevation);
    }
    return AU_OK;
}

au_status au_directions_from_grid(au_arena *arena, const au_grid *grid, au_directions measured,
                                  au_directions *directions) {
    if (!grid) return au_misuse("found NULL, expected a layout");
    if (grid->layout)
        AU_TRY(au_layout(arena, grid->layout, measured, directions));
    else
        AU_TRY(directions_from_angles(arena, grid->count, grid->directions, "the grid", directions));
    settle_directions(*directions);
    return AU_OK;
}

au_status au_reading_from_options(const au_read_options *options, const au_recording_options *recording,
                                  au_reading *reading) {
    au_read_options o = options ? *options : (au_read_options){.window_ms = -1};
    au_recording_options r = recording ? *recording : (au_recording_options){0};
    *reading = (au_reading){{o.radius, o.swap_ears, o.mirror}, o.directions, o.window_ms, r.names, r.sweep, r.balance};
    if (o.window_ms <= AU_MAX_WINDOW_MS) return AU_OK;
    return au_misuse("the window is %g ms, expected at most %d", o.window_ms, AU_MAX_WINDOW_MS);
}

static au_status check_form(int samples, double rate) {
    if (au_is_sample_rate(rate) && samples >= AU_MIN_SAMPLES && samples <= AU_MAX_SAMPLES) return AU_OK;
    return au_fail("has %d samples at %g Hz, expected %d to %d at %d to %d Hz", samples, rate, AU_MIN_SAMPLES,
                   AU_MAX_SAMPLES, AU_MIN_RATE, AU_MAX_RATE);
}

au_status au_finishing_from_options(au_arena *arena, const au_output_options *options, au_finishing *finishing) {
    au_output_options o = options ? *options : (au_output_options){0};
    *finishing = (au_finishing){o.sample_rate, o.length, o.diffuse_field};
    if (o.sample_rate != 0 && !au_is_sample_rate(o.sample_rate))
        return au_misuse("the sample rate is %g Hz, expected %d to %d", o.sample_rate, AU_MIN_RATE, AU_MAX_RATE);
    if (o.length && (o.length < AU_MIN_SAMPLES || o.length > AU_MAX_SAMPLES))
        return au_misuse("the length is %d samples, expected %d to %d", o.length, AU_MIN_SAMPLES, AU_MAX_SAMPLES);
    return o.headphones ? au_read_headphones(arena, o.headphones, o.sweep, &finishing->headphones) : AU_OK;
}

au_status au_hrtf_from_arrays(au_arena *arena, const au_hrtf_arrays *arrays, const char *name, au_hrtf *hrtf) {
    double rate = arrays->sample_rate;
    AU_TRY(au_error_context(check_form(arrays->samples, rate), name));
    au_hrtf form = {.path = name, .distances = &(double){1}, .receivers = 2, .samples = arrays->samples, .rate = rate};
    au_directions directions;
    for (int i = 0; i < AU_ATTRIBUTES; i++)
        AU_NEED(form.attributes[i] = au_format(arena, "%s", arrays->attributes[i] ? arrays->attributes[i] : ""));
    AU_TRY(
        directions_from_angles(arena, arrays->count, arrays->responses ? arrays->directions : NULL, name, &directions));
    AU_TRY(au_hrtf_like(arena, &form, directions, hrtf));
    memcpy(hrtf->responses, arrays->responses, 2 * (size_t)arrays->count * (size_t)arrays->samples * sizeof(float));
    if (arrays->delays) {
        for (int i = 0; i < 2 * arrays->count; i++) {
            hrtf->delays[i] = arrays->delays[i];
            if (!(fabs(hrtf->delays[i]) <= rate))
                return au_fail("%s: a delay is %g samples, expected less than a second", name, hrtf->delays[i]);
        }
    }
    if (arrays->distances) {
        for (int d = 0; d < arrays->count; d++) {
            hrtf->distances[d] = arrays->distances[d];
            if (!(hrtf->distances[d] > 0 && hrtf->distances[d] <= 1000))
                return au_fail("%s: a distance is %g, expected metres above 0", name, hrtf->distances[d]);
        }
    }
    return AU_OK;
}

static au_status load_listener(au_arena *arena, au_hrtf_source source, au_hrtf *hrtf) {
    if (source.path) return au_read_measurements(arena, source.path, source.reading, hrtf);
    if (!source.arrays) return au_misuse("found NULL, expected a listener");
    AU_TRY(au_hrtf_from_arrays(arena, source.arrays, source.name ? source.name : "the HRTF", hrtf));
    if (!source.as_given && !skips_cleaning(source.arrays)) return au_clean_measurements(arena, hrtf);
    au_list faults = {0};
    AU_TRY(au_examine(arena, "", hrtf, &faults));
    return au_refuse_or_warn(hrtf, &faults);
}

au_status au_load_measurements(au_arena *arena, au_hrtf_source source, au_hrtf *hrtf) {
    AU_TRY(load_listener(arena, source, hrtf));
    settle_directions(hrtf->directions);
    return AU_OK;
}

au_status au_load_responses(au_arena *arena, au_hrtf_source source, au_hrtf *hrtf) {
    AU_TRY(au_load_measurements(arena, source, hrtf));
    return au_to_responses(arena, hrtf, hrtf);
}

au_status au_write_result(const char *path, const au_hrtf *hrtf) {
    if (!path) return AU_OK;
    AU_TRY(au_sofa_write(path, hrtf));
    au_note("wrote %d direction%s to %s", hrtf->directions.count, hrtf->directions.count == 1 ? "" : "s", path);
    return AU_OK;
}

au_status au_hand_over(au_arena *arena, const au_hrtf *hrtf, const au_hrtf_arrays *source, au_hrtf_arrays *result) {
    long count = hrtf->directions.count;
    AU_NEW(arena, double, angles, 2 * count);
    for (long d = 0; d < count; d++) {
        angles[2 * d] = au_azimuth(hrtf->directions.at[d]);
        angles[2 * d + 1] = au_elevation(hrtf->directions.at[d]);
    }
    arrays_owner *owner = malloc(sizeof *owner);
    if (!owner) return au_fail("out of memory");
    *owner = (arrays_owner){*arena, source && skips_cleaning(source)};
    *arena = (au_arena){0};
    *result = (au_hrtf_arrays){(int)count,      hrtf->samples, hrtf->rate,      angles,
                               hrtf->responses, hrtf->delays,  hrtf->distances, .memory = owner};
    memcpy(result->attributes, hrtf->attributes, sizeof result->attributes);
    return AU_OK;
}

void au_arrays_free(au_hrtf_arrays *result) {
    arrays_owner *owner = result->memory;
    if (owner && owner != &callers_uncleaned) {
        au_arena_free(&owner->arena);
        free(owner);
    }
    *result = (au_hrtf_arrays){0};
}

au_status au_hand_over_json(const cJSON *json, char **text) {
    *text = cJSON_PrintUnformatted(json);
    return *text ? AU_OK : au_fail("out of memory");
}
