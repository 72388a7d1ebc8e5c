/* The page of `auricle inspect --report`. */
#ifndef AU_EVAL_CHECK_UP_H
#define AU_EVAL_CHECK_UP_H

#include "measure/direct_sound.h"

typedef struct {
    au_hrtf recorded, cleaned; /* the second has the warnings */
    au_cleaning done;
    au_directions suspects;
} au_check_up;

au_status au_write_check_up(const char *path, const au_check_up *check_up);

#endif
