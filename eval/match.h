/* Pairing the directions of two files. */
#ifndef AU_EVAL_MATCH_H
#define AU_EVAL_MATCH_H

#include "data/hrtf.h"

/* matches: [reference's directions], each one's place in the estimate, or -1 if it is in `excluded`.
 * Fails if the estimate lacks one, or if none is left. */
au_status au_match_directions(au_arena *arena, const au_hrtf *reference, const au_hrtf *estimate,
                              au_directions excluded, int **matches, int *count);

#endif
