/* Finds the measurements that contradict a listener's others. */
#ifndef AU_MEASURE_SCREEN_H
#define AU_MEASURE_SCREEN_H

#include "data/hrtf.h"

typedef struct {
    int direction;
    const char *reason; /* begins with the direction: "at azimuth 90 and elevation 0, the ears seem to be swapped" */
} au_contradiction;

/* Lists them, the worst first. There are none in a file that is not two ears' responses, or could not be made into
 * them. Where more than a quarter contradict the rest, the fault may be anywhere. None is then listed, and `conflict`
 * gets a warning; otherwise NULL. */
au_status au_find_contradictions(au_arena *arena, const au_hrtf *hrtf, au_list *found, const char **conflict);

/* Warns of each, and gives the rest. It keeps them all if fewer than `fewest` directions would remain. */
au_status au_keep_consistent(au_arena *arena, const au_hrtf *hrtf, int fewest, au_hrtf *rest);

#endif
