/* What the names of a folder's files say: their directions, ears and takes. */
#ifndef AU_MEASURE_ANGLE_NAMES_H
#define AU_MEASURE_ANGLE_NAMES_H

#include "sphere/direction.h"

/* Reads names such as az30_el-15.wav, azi_30,0_ele_-15,0.wav, H-10e030a.wav, IRC_1002_T030_P345.wav, 30_-15.wav and
 * 30.wav. It fails unless one reading, and only one, fits them all. `is_labelled` says whether words or letters marked
 * the angles. */
au_status au_directions_in_names(au_arena *arena, const au_list *paths, au_directions *directions, bool *is_labelled);

/* By a pattern such as "*_{az}_{el}.wav", in which * stands for any text. `matches` is false for another name. */
au_status au_direction_by_pattern(const char *pattern, const char *path, au_direction *direction, bool *matches);

/* 0 for a name with the word L or left, 1 for R or right, and -1 for one with neither or both. */
int au_ear_in_name(const char *path);

/* Whether the second of two names is a later take of the first, as a_take2.wav and "a (2).wav" are of a.wav. */
bool au_is_later_take(const char *first, const char *second);

#endif
