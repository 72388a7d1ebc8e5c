/* What can be wrong with a file's data, and the two remedies that a user can ask for. */
#ifndef AU_DATA_EXAMINE_H
#define AU_DATA_EXAMINE_H

#include "data/hrtf.h"

/* Adds what makes the data unusable to `faults`, and what is only suspect to the file's warnings. */
au_status au_examine(au_arena *arena, const char *convention, au_hrtf *hrtf, au_list *faults);

/* Whether five or more directions all lie on one circle, such as the horizontal plane. */
bool au_is_one_ring(au_directions directions);

au_status au_keep_radius(au_arena *arena, double radius, au_hrtf *hrtf);
au_status au_swap_ears(au_hrtf *hrtf);

#endif
