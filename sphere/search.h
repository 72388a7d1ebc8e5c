/* Searches among many directions, in a time that grows with the logarithm of their number. */
#ifndef AU_SPHERE_SEARCH_H
#define AU_SPHERE_SEARCH_H

#include "sphere/direction.h"

typedef struct {
    au_directions set;
    int *order;                /* the directions' indices; each node of the tree holds a run of them */
    struct au_tree_box *boxes; /* by node */
} au_direction_tree;

/* The tree refers to `set`, and serves any number of threads. */
au_status au_tree_open(au_arena *arena, au_directions set, au_direction_tree *tree);

/* As au_nearest and au_find_direction. */
int au_tree_nearest(const au_direction_tree *tree, au_direction d);
int au_tree_find(const au_direction_tree *tree, au_direction d);

enum { AU_MAX_CANDIDATES = 64 };

/* In rising order, the indices of the `rank` <= 3 nearest directions, and of any that are as near within rounding.
 * Returns their number, or 0 if there are too many. */
int au_tree_candidates(const au_direction_tree *tree, au_direction d, int rank, int indices[AU_MAX_CANDIDATES]);

/* The measured direction nearest to each wanted one, each once. picks: [wanted] gets `count` of them. `farthest` is the
 * largest angle from a wanted direction to its pick, in radians. */
au_status au_pick_nearest(au_directions measured, au_directions wanted, int *picks, int *count, double *farthest);

#endif
