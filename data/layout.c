#include "data/layout.h"

#include "base/files.h"
#include "base/log.h"
#include "base/table.h"
#include "base/text.h"
#include "data/sofa.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* Lines of azimuth and elevation. */
static const char *const LISTED[][2] = {
    {"octahedron", "90 0\n270 0\n0 45\n0 -45\n180 45\n180 -45"},
    {"lap3", "0 0\n90 0\n0 90"},
    {"lap5", "315 0\n0 -45\n0 0\n0 45\n45 0"},
    {"lap19", "0 90\n0 -45\n60 -45\n120 -45\n180 -45\n240 -45\n300 -45\n0 0\n60 0\n120 0\n180 0\n240 0\n300 0\n"
              "0 45\n60 45\n120 45\n180 45\n240 45\n300 45"},
};

static au_status parse(au_arena *arena, char *text, const char *path, au_directions *directions) {
    AU_SCOPE(scope);
    AU_NEED(text);
    au_table table;
    AU_TRY(au_table_parse(&scope, text, path, (au_table_shape){"azimuth|az|azi elevation|el|ele|elev distance", 2},
                          &table));
    if (table.rows > AU_MOST_DIRECTIONS)
        return au_fail("%s: has %d directions, over the limit of %d", path, table.rows, AU_MOST_DIRECTIONS);
    directions->count = table.rows;
    AU_ALLOC(arena, directions->at, table.rows);
    for (long i = 0; i < table.rows; i++) {
        double azimuth = table.values[2 * i], elevation = table.values[2 * i + 1];
        if (fabs(azimuth) > 360 || fabs(elevation) > 90) {
            return au_fail(
                "%s:%d: found azimuth %g and elevation %g, expected degrees from -360 to 360 and from -90 to 90", path,
                table.lines[i], azimuth, elevation);
        }
        directions->at[i] = au_direction_at(azimuth, elevation);
    }
    return AU_OK;
}

static int by_azimuth_then_elevation(const void *first, const void *second) {
    au_direction a = *(const au_direction *)first, b = *(const au_direction *)second;
    double order = fabs(au_azimuth(a) - au_azimuth(b)) > 1e-6 ? au_azimuth(a) - au_azimuth(b) : a.z - b.z;
    return (order > 0) - (order < 0);
}

static au_status every_hundredth(au_arena *arena, au_directions measured, au_directions *directions) {
    AU_NEED(directions->at = au_clone(arena, measured.at, (size_t)measured.count * sizeof(au_direction)));
    qsort(directions->at, (size_t)measured.count, sizeof(au_direction), by_azimuth_then_elevation);
    directions->count = 0;
    for (int i = 0; i < measured.count; i += AU_CEIL_DIV(measured.count, 100))
        directions->at[directions->count++] = directions->at[i];
    return AU_OK;
}

au_status au_layout(au_arena *arena, const char *layout, au_directions measured, au_directions *directions) {
    static const char *const cubes[] = {"cube5", "cube20", "cube80", "cube320", "cube1280"};
    for (int i = 0; i < AU_COUNT(cubes); i++) {
        if (!strcasecmp(layout, cubes[i])) return au_cube_directions(arena, 1 << i, directions);
    }
    for (int i = 0; i < AU_COUNT(LISTED); i++) {
        if (!strcasecmp(layout, LISTED[i][0]))
            return parse(arena, au_format(arena, "%s", LISTED[i][1]), layout, directions);
    }
    if (!strcasecmp(layout, "lap100")) return every_hundredth(arena, measured, directions);
    if (!au_exists(layout)) return au_fail("%s: neither a file nor one of the layouts " AU_LAYOUT_NAMES, layout);
    if (au_has_suffix(layout, ".sofa")) return au_sofa_read_directions(arena, layout, directions);
    char *text = NULL;
    AU_TRY(au_text_read(arena, layout, &text));
    return parse(arena, text, layout, directions);
}

static au_status pick_nearest(au_directions measured, au_directions wanted, int *picks, int *count, double *farthest) {
    AU_SCOPE(scope);
    AU_NEW(&scope, bool, taken, measured.count);
    *count = 0, *farthest = 0;
    for (int w = 0; w < wanted.count; w++) {
        int nearest = au_nearest(measured, wanted.at[w]);
        *farthest = fmax(*farthest, au_angle(measured.at[nearest], wanted.at[w]));
        if (!taken[nearest]) picks[(*count)++] = nearest;
        taken[nearest] = true;
    }
    return AU_OK;
}

au_status au_layout_picks(au_arena *arena, const char *layout, au_directions measured, au_directions *picked,
                          int **picks) {
    AU_TRY(au_layout(arena, layout, measured, picked));
    AU_ALLOC(arena, *picks, picked->count);
    AU_TRY(pick_nearest(measured, *picked, *picks, &picked->count, &(double){0}));
    for (int d = 0; d < picked->count; d++) picked->at[d] = measured.at[(*picks)[d]];
    return AU_OK;
}

au_status au_subsample(au_arena *arena, const au_hrtf *dense, au_directions wanted, au_hrtf *sparse) {
    AU_SCOPE(scope);
    AU_NEW(&scope, int, picks, wanted.count);
    int count = 0;
    double farthest = 0;
    AU_TRY(pick_nearest(dense->directions, wanted, picks, &count, &farthest));
    if (count < wanted.count)
        au_warn("%s: the layout's %d directions have only %d distinct nearest measurements", dense->path, wanted.count,
                count);
    if (farthest > AU_FAR_DIRECTION + AU_SAME_DIRECTION)
        au_warn("%s: the nearest measurement is up to %.0f degrees from the layout's direction", dense->path,
                farthest / AU_DEGREE);
    return au_hrtf_select(arena, dense, picks, count, sparse);
}
