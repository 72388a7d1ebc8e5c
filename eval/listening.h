/* A page's listening section, which web/player.js brings to life. A page has one at most. */
#ifndef AU_EVAL_LISTENING_H
#define AU_EVAL_LISTENING_H

#include "base/text.h"
#include "data/hrtf.h"

enum { AU_MAX_HEARD_DIRECTIONS = 1300 }; /* of a set, which is thinned if it has more */

typedef struct {
    const char *label;
    const au_hrtf *hrtf;
} au_labelled_set;

/* The reader drags a source round the head, and switches between the sets, of which `chosen` plays first. Adds nothing
 * unless all are two ears' responses, or transfer functions that determine them. */
au_status au_add_listening(au_string *page, const au_labelled_set *sets, int count, int chosen);

/* The reader switches between two binaural sounds, each [frames, 2]. Only their first seconds go into the page. */
au_status au_add_clips(au_string *page, const float *reference, const float *estimate, long frames, int rate);

#endif
