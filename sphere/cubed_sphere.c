/* The cubed sphere's cells. Cell (i, j) of the front panel lies along (1, tan α(i), tan α(j)), where
 *
 *     α(i) = (i + 1/2) / 16 · 90° - 45°
 *
 * The panels are the front, the left, the back, the right and the top. */
#include "sphere/cubed_sphere.h"

int au_cube_cell(int edge, int cell) {
    int step = AU_CUBE_EDGE / edge;
    int first = edge == 1 ? AU_CUBE_EDGE / 2 : 0;
    int panel = cell / (edge * edge);
    int i = first + cell / edge % edge * step;
    int j = first + cell % edge * step;
    return (panel * AU_CUBE_EDGE + i) * AU_CUBE_EDGE + j;
}

static double cell_tangent(int i) { return tan((i % AU_CUBE_EDGE + 0.5) * M_PI / (2 * AU_CUBE_EDGE) - M_PI / 4); }

au_status au_cube_directions(au_arena *arena, int edge, au_directions *cells) {
    cells->count = 5 * edge * edge;
    AU_ALLOC(arena, cells->at, cells->count);
    for (int k = 0; k < cells->count; k++) {
        int cell = au_cube_cell(edge, k);
        double a = cell_tangent(cell / AU_CUBE_EDGE);
        double b = cell_tangent(cell);
        const double panels[5][3] = {{1, a, b}, {-a, 1, b}, {-1, -a, b}, {a, -1, b}, {-b, a, 1}};
        const double *p = panels[k / (edge * edge)];
        cells->at[k] = au_direction_along(p[0], p[1], p[2]);
    }
    return AU_OK;
}

int au_cube_mirror(int cell) {
    static const int opposite[5] = {0, 3, 2, 1, 4};
    int panel = cell / (AU_CUBE_EDGE * AU_CUBE_EDGE);
    int i = cell / AU_CUBE_EDGE % AU_CUBE_EDGE;
    return (opposite[panel] * AU_CUBE_EDGE + AU_CUBE_EDGE - 1 - i) * AU_CUBE_EDGE + cell % AU_CUBE_EDGE;
}
