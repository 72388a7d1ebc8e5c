/* Where to measure. */
#ifndef AU_PRIOR_SUGGEST_H
#define AU_PRIOR_SUGGEST_H

#include "prior/prior.h"

enum { AU_MAX_SUGGESTED = 200, AU_MAX_ALREADY_MEASURED = 500 };

/* The `count` directions that would add most to those that one has. The caller keeps to both limits. */
au_status au_suggest_directions(au_arena *arena, const au_prior *prior, au_directions have, int count,
                                au_directions *suggested);

#endif
