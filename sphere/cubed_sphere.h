/* The gnomonic equiangular grid of Hogg et al. (2024): a cube without its floor, projected onto the sphere. */
#ifndef AU_SPHERE_CUBED_SPHERE_H
#define AU_SPHERE_CUBED_SPHERE_H

#include "sphere/direction.h"

/* The cubed sphere has five panels of AU_CUBE_EDGE by AU_CUBE_EDGE cells. Coarser grids keep some of its cells. */
enum { AU_CUBE_EDGE = 16, AU_CUBE_CELLS = 5 * AU_CUBE_EDGE * AU_CUBE_EDGE };

/* Where cell `cell` of the grid with that edge (1, 2, 4, 8 or 16) lies in the full grid. */
int au_cube_cell(int edge, int cell);
au_status au_cube_directions(au_arena *arena, int edge, au_directions *cells);

/* The cell of the full grid that is this one's reflection from left to right. */
int au_cube_mirror(int cell);

#endif
