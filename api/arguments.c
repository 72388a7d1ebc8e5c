/* Holds arrays to the limits that files are held to. */
#include "api/arguments.h"

#include "base/files.h"
#include "base/internal/inputs.h"
#include "data/layout.h"
#include "data/measurements.h"
#include "infer/weights.h"

#include <string.h>

_Static_assert((int)AU_ARRAY_ATTRIBUTES == (int)AU_ATTRIBUTES, "the public header lists the same attributes");

au_status au_guard_job(au_arena *arena, const au_trained *model, const char *output) {
    const char *path = model->how.path ? model->how.path : au_installed_path(arena, AU_SHIPPED_MODEL);
    AU_NEED(path);
    AU_TRY(au_guard_inputs(arena));
    AU_TRY(au_record_model_input(path));
    return au_reserve_output(output);
}

au_status au_directions_from_angles(au_arena *arena, int count, const double *angles, const char *name,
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
    if (grid->layout) return au_layout(arena, grid->layout, measured, directions);
    return au_directions_from_angles(arena, grid->count, grid->directions, "the grid", directions);
}

au_status au_hrtf_from_arrays(au_arena *arena, const au_hrtf_arrays *arrays, const char *name, au_hrtf *hrtf) {
    double rate = arrays->sample_rate;
    if (!(rate >= 4000 && rate <= 768000) || arrays->samples < 8 || arrays->samples > AU_MAX_SAMPLES)
        return au_fail("%s: has %d samples at %g Hz, expected 8 to %d at 4000 to 768000 Hz", name, arrays->samples,
                       rate, AU_MAX_SAMPLES);
    au_hrtf form = {.path = name, .distances = &(double){1}, .receivers = 2, .samples = arrays->samples, .rate = rate};
    au_directions directions;
    for (int i = 0; i < AU_ATTRIBUTES; i++)
        AU_NEED(form.attributes[i] = au_format(arena, "%s", arrays->attributes[i] ? arrays->attributes[i] : ""));
    AU_TRY(au_directions_from_angles(arena, arrays->count, arrays->responses ? arrays->directions : NULL, name,
                                     &directions));
    AU_TRY(au_hrtf_like(arena, &form, directions, hrtf));
    memcpy(hrtf->responses, arrays->responses, 2 * (size_t)arrays->count * (size_t)arrays->samples * sizeof(float));
    for (int i = 0; arrays->delays && i < 2 * arrays->count; i++) {
        hrtf->delays[i] = arrays->delays[i];
        if (!(fabs(hrtf->delays[i]) <= rate))
            return au_fail("%s: a delay is %g samples, expected less than a second", name, hrtf->delays[i]);
    }
    for (int d = 0; arrays->distances && d < arrays->count; d++) {
        hrtf->distances[d] = arrays->distances[d];
        if (!(hrtf->distances[d] > 0 && hrtf->distances[d] <= 1000))
            return au_fail("%s: a distance is %g, expected metres above 0", name, hrtf->distances[d]);
    }
    return AU_OK;
}

au_status au_measurements_from_arrays(au_arena *arena, const au_hrtf_arrays *arrays, au_hrtf *hrtf) {
    AU_TRY(au_hrtf_from_arrays(arena, arrays, "the HRTF", hrtf));
    return au_clean_measurements(arena, hrtf);
}
