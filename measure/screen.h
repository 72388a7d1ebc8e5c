/* Finds the measurements that contradict a listener's others. */
#ifndef AU_MEASURE_SCREEN_H
#define AU_MEASURE_SCREEN_H

#include "data/hrtf.h"

typedef struct {
    int direction;
    const char *reason; /* begins with the direction: "at azimuth 90 and elevation 0, the ears seem to be swapped" */
} au_contradiction;

/* Lists them, the worst first. There are none in a file that is not two ears' responses, or could not be made into
 * them. */
au_status au_find_contradictions(au_arena *arena, const au_hrtf *hrtf, au_list *found);

/* `hrtf` without those of the list. */
au_status au_leave_out(au_arena *arena, const au_hrtf *hrtf, const au_list *found, au_hrtf *rest);

#endif
