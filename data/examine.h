/* What can be wrong with a file's data, and the remedies that a user can ask for. */
#ifndef AU_DATA_EXAMINE_H
#define AU_DATA_EXAMINE_H

#include "base/text.h"
#include "data/sofa.h"

#define AU_HEADPHONES_FAULT                                                                                   \
    "holds headphone filters or headphone responses (its convention is '%s'), expected a head's; give it to " \
    "--headphones"
#define AU_SWAPPED_WARNING                                                                         \
    "the first receiver is the quieter one for sources on the left. Either the ears are swapped, " \
    "which --swap-ears puts right, or the azimuth runs clockwise, which --mirror does"
#define AU_DEAD_EAR_REMEDY "its microphone or its channel is dead, so check that and measure again"
#define AU_ONE_EAR_WARNING "has 1 receiver; only the PINN takes one ear"

/* Distances within this ratio are one: arcs of loudspeakers are not true circles. */
#define AU_SAME_DISTANCE 1.1

/* Adds what makes the data unusable to `faults`, and what is only suspect to the file's warnings. */
au_status au_examine(au_arena *arena, const char *convention, au_hrtf *hrtf, au_list *faults);

/* Whether three or more directions all lie within a few degrees of one circle, such as the horizontal plane. */
bool au_is_one_ring(au_directions directions);

/* Fails with the first fault, or else gives the file's warnings. */
au_status au_refuse_or_warn(const au_hrtf *hrtf, const au_list *faults);

au_status au_apply_options(au_arena *arena, au_sofa_options options, au_hrtf *hrtf);

/* Of one ear, from sample `from` on. */
double au_energy(const au_hrtf *hrtf, int direction, int ear, int from);

/* Some directions for a message: " (90, 0) (270, 45)", and " ..." after the fifth. */
typedef struct {
    au_string text;
    int count;
} au_direction_list;

void au_list_direction(au_direction_list *list, au_direction d);

/* Adds a warning, unless the list is empty: "FAULT in 2 directions, at ...; measure again there REMEDY". */
au_status au_warn_of_directions(au_arena *arena, au_direction_list *where, const char *fault, const char *remedy,
                                au_hrtf *hrtf);

#endif
