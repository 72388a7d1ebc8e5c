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

/* `hrtf` without those of the list. */
au_status au_leave_out(au_arena *arena, const au_hrtf *hrtf, const au_list *found, au_hrtf *rest);

/* Finds them and warns of each, for a job that keeps them all. */
au_status au_warn_of_contradictions(const au_hrtf *hrtf);

#endif
