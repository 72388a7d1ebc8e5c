/* Directions in the names of files. */
#ifndef AU_MEASURE_ANGLE_NAMES_H
#define AU_MEASURE_ANGLE_NAMES_H

#include "sphere/direction.h"

/* Reads names such as az30_el-15.wav, azi_30,0_ele_-15,0.wav, H-10e030a.wav, IRC_1002_T030_P345.wav, 30_-15.wav and
 * 30.wav. False if the name does not say. */
bool au_direction_in_name(const char *name, au_direction *direction);

#endif
