/* Reads a row for each direction, in whichever coordinates the header names: by default azimuth and elevation in
 * degrees. */
#include "data/layout_file.h"

#include "base/log.h"
#include "data/columns.h"

enum { ELEVATION, COLATITUDE, INTERAURAL, CARTESIAN, POLAR };
static const au_column_set SETS[] = {{2, {AU_COLUMN_AZIMUTH, AU_COLUMN_ELEVATION}},
                                     {2, {AU_COLUMN_AZIMUTH, AU_COLUMN_COLATITUDE}},
                                     {2, {AU_COLUMN_LATERAL, AU_COLUMN_POLAR}},
                                     {3, {AU_COLUMN_X, AU_COLUMN_Y, AU_COLUMN_Z}},
                                     {2, {AU_COLUMN_AZIMUTH, AU_COLUMN_POLAR}}};
static const double ROUNDING = 0.3; /* degrees: 1.57 or 1.571 radians is the top */

static au_status to_direction(const au_table_reader *reader, const au_columns *columns, double *v, au_direction *d) {
    for (int c = 0; c < 3; c++) v[c] *= columns->scales[c];
    if (columns->set == CARTESIAN) {
        double length = hypot(hypot(v[0], v[1]), v[2]);
        if (!(length > 1e-30 && length < 1e30))
            return au_fail("%s:%d: x y z has no direction", reader->path, reader->line);
        *d = au_direction_along(v[0], v[1], v[2]);
        return AU_OK;
    }
    double round_angle = columns->set == INTERAURAL ? v[1] : v[0];
    double bounded = columns->set == INTERAURAL                            ? v[0]
                     : columns->set == COLATITUDE || columns->set == POLAR ? 90 - v[1]
                                                                           : v[1];
    double slack = fabs(columns->scales[1]) > 1 ? ROUNDING : 0;
    if (!(fabs(round_angle) <= 360 + slack && fabs(bounded) <= 90 + slack))
        return au_fail("%s:%d: found azimuth %g and elevation %g, expected degrees from -360 to 360 and from -90 to 90",
                       reader->path, reader->line, round_angle, bounded);
    *d = au_direction_at(round_angle, AU_CLAMP(bounded, -90, 90));
    if (columns->set == INTERAURAL) *d = (au_direction){d->x, d->z, d->y};
    return AU_OK;
}

/* With no header, three columns are azimuth, elevation and distance, unless every row is a unit vector. */
static bool are_unit_vectors(const double *rows, long count) {
    bool varies = false;
    for (long i = 0; i < count; i++) {
        if (fabs(hypot(hypot(rows[3 * i], rows[3 * i + 1]), rows[3 * i + 2]) - 1) > 0.02) return false;
        varies |= rows[3 * i] != 0 || rows[3 * i + 1] != 0;
    }
    return varies;
}

au_status au_read_layout_file(au_arena *arena, const char *path, int max_count, au_directions *directions) {
    AU_SCOPE(scope);
    au_table_reader reader;
    au_columns columns;
    AU_TRY(au_table_open(&scope, path, (au_table_shape){"azimuth elevation distance", 2}, &reader));
    AU_TRY(au_choose_columns(
        &reader, SETS, AU_COUNT(SETS),
        "azimuth and elevation, azimuth and colatitude, lateral and polar, or x, y and z; angles may add (rad)",
        &columns));
    bool may_be_vectors = columns.set < 0 && columns.width == 3;
    if (may_be_vectors) au_table_use_columns(&reader, 3, 3, (int[]){0, 1, 2});
    AU_NEW(&scope, double, rows, 3 * (max_count + 1L));
    AU_NEW(&scope, au_direction, found, max_count + 1L);
    long count = 0;
    double largest = 0;
    for (bool more = true; more; count += more) {
        if (count > max_count) return au_fail("%s: has more directions than the limit of %d", path, max_count);
        AU_TRY(au_table_next(&reader, rows + 3 * count, &more));
        if (more) AU_TRY(to_direction(&reader, &columns, rows + 3 * count, &found[count]));
        largest = fmax(largest, fmax(fabs(rows[3 * count]), fabs(rows[3 * count + 1])));
    }
    bool vectors = may_be_vectors && are_unit_vectors(rows, count);
    if (vectors) {
        for (long i = 0; i < count; i++) found[i] = au_direction_along(rows[3 * i], rows[3 * i + 1], rows[3 * i + 2]);
    }
    if (!vectors && columns.set != CARTESIAN && count > 2 && largest > 0 && largest < 2 * M_PI + 0.01)
        au_warn("%s: all its angles are below 7 degrees; if they are radians, give it the header 'azimuth (rad), "
                "elevation (rad)'",
                path);
    directions->count = (int)count;
    AU_NEED(directions->at = au_clone(arena, found, (size_t)count * sizeof *found));
    return AU_OK;
}
