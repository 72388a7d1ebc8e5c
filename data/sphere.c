#include "data/sphere.h"

au_direction au_direction_at(double azimuth_degrees, double elevation_degrees) {
    double azimuth = azimuth_degrees * AU_DEGREE, elevation = elevation_degrees * AU_DEGREE;
    return (au_direction){cos(elevation) * cos(azimuth), cos(elevation) * sin(azimuth), sin(elevation)};
}

au_direction au_direction_along(double x, double y, double z) {
    double length = hypot(hypot(x, y), z);
    return (au_direction){x / length, y / length, z / length};
}

/* To a billionth of a degree, so that round angles come back round. Adding 0 turns -0 into 0. */
static double in_degrees(double radians) { return round(radians / AU_DEGREE * 1e9) / 1e9 + 0.0; }

double au_azimuth(au_direction d) {
    double azimuth = hypot(d.x, d.y) < 1e-12 ? 0 : in_degrees(atan2(d.y, d.x));
    return azimuth < 0 ? azimuth + 360 : azimuth;
}

double au_elevation(au_direction d) { return in_degrees(atan2(d.z, hypot(d.x, d.y))); }
au_direction au_cross(au_direction a, au_direction b) {
    return (au_direction){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

double au_angle(au_direction a, au_direction b) {
    au_direction normal = au_cross(a, b);
    return atan2(sqrt(au_dot(normal, normal)), au_dot(a, b));
}

double au_sphere_key(au_direction d) { return 0.8913 * d.x + 0.2137 * d.y + 0.3999 * d.z; }

/* Angles within what single precision holds are equal. */
int au_nearest(au_directions set, au_direction d) {
    int nearest = 0;
    double best = -2, tie = 0;
    for (int i = 0; i < set.count; i++) {
        double closeness = au_dot(set.at[i], d);
        if (closeness < best - tie) continue;
        if (closeness <= best + tie && au_sphere_key(set.at[i]) < au_sphere_key(set.at[nearest]) + 1e-6) continue;
        best = closeness, nearest = i;
        tie = 1e-12 + 1e-6 * sqrt(fmax(1 - best * best, 0));
    }
    return nearest;
}

int au_cube_cell(int edge, int cell) {
    int step = AU_CUBE_EDGE / edge, first = edge == 1 ? AU_CUBE_EDGE / 2 : 0;
    int panel = cell / (edge * edge), i = first + cell / edge % edge * step, j = first + cell % edge * step;
    return (panel * AU_CUBE_EDGE + i) * AU_CUBE_EDGE + j;
}

static double cell_tangent(int i) { return tan((i % AU_CUBE_EDGE + 0.5) * M_PI / (2 * AU_CUBE_EDGE) - M_PI / 4); }

au_status au_cube_directions(au_arena *arena, int edge, au_directions *cells) {
    cells->count = 5 * edge * edge;
    AU_ALLOC(arena, cells->at, cells->count);
    for (int k = 0; k < cells->count; k++) {
        int cell = au_cube_cell(edge, k);
        double a = cell_tangent(cell / AU_CUBE_EDGE), b = cell_tangent(cell);
        const double panels[5][3] = {{1, a, b}, {-a, 1, b}, {-1, -a, b}, {a, -1, b}, {-b, a, 1}};
        const double *p = panels[k / (edge * edge)];
        cells->at[k] = au_direction_along(p[0], p[1], p[2]);
    }
    return AU_OK;
}

int au_cube_mirror(int cell) {
    static const int opposite[5] = {0, 3, 2, 1, 4};
    int panel = cell / (AU_CUBE_EDGE * AU_CUBE_EDGE), i = cell / AU_CUBE_EDGE % AU_CUBE_EDGE;
    return (opposite[panel] * AU_CUBE_EDGE + AU_CUBE_EDGE - 1 - i) * AU_CUBE_EDGE + cell % AU_CUBE_EDGE;
}

int au_find_direction(au_directions set, au_direction d) {
    int nearest = au_nearest(set, d);
    return set.count && au_angle(set.at[nearest], d) < 2 * AU_SAME_DIRECTION ? nearest : -1;
}

au_status au_even_directions(au_arena *arena, int count, au_directions *directions) {
    directions->count = count;
    AU_ALLOC(arena, directions->at, count);
    for (int i = 0; i < count; i++)
        directions->at[i] = au_direction_at(i * 180 * (3 - sqrt(5)), asin(1 - (2 * i + 1.0) / count) / AU_DEGREE);
    return AU_OK;
}
