/* Which sweep of a long recording is which direction's. */
#ifndef AU_MEASURE_TAKE_H
#define AU_MEASURE_TAKE_H

#include "measure/deconvolve.h"

/* Fails unless there is one sweep for each direction, and then says where one is missing or extra. Two more at the end
 * that each reach only one ear are those of headphones, and are taken off `found`. */
au_status au_match_take(const char *path, au_list *found, au_directions directions);

/* The headphones' responses, from one sweep through both sides or one through each, at the end of a take. */
au_stereo au_headphones_in_take(const au_list *found);

/* Adds a warning for each sweep that sounds as the one before it did, though its direction is another. */
au_status au_warn_of_repeats(au_arena *arena, const au_list *found, au_directions directions, au_list *warnings);

/* Whether each of the last two sweeps is heard by one ear alone. */
bool au_ends_with_headphones(const au_list *found);

#endif
