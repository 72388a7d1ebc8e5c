/* One file against another, whatever their kind: impulse responses, transfer functions or binaural audio. */
#ifndef AU_EVAL_COMPARE_H
#define AU_EVAL_COMPARE_H

#include "eval/comparison_page.h"

/* Adds the scores to `scores`, and writes a whole page to `page` unless that is NULL. */
au_status au_compare(au_comparison files, cJSON *scores, au_string *page);

#endif
