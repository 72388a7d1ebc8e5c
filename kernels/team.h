/* The former name of kernels/process_group.h. */
#ifndef AU_KERNELS_TEAM_H
#define AU_KERNELS_TEAM_H

#include "kernels/process_group.h"

#endif
