/* Faults of the microphones and of what was done to their channels, which show in a set as a whole. */
#ifndef AU_MEASURE_EQUIPMENT_H
#define AU_MEASURE_EQUIPMENT_H

#include "data/hrtf.h"

typedef struct {
    bool polarity; /* turn an inverted ear round */
    bool balance;  /* even out the two microphones' gains */
} au_repairs;

/* For two ears' responses, none of them silent. Adds to `faults` and to the listener's warnings. A repair gives the
 * listener new responses, and leaves the old ones as they were. */
au_status au_check_equipment(au_arena *arena, au_repairs repairs, au_hrtf *hrtf, au_list *faults);

#endif
