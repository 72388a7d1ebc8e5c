/* The way from a source to the head in a free field: y(t) = x(t - r / c) / r, for the distance r in metres. */
#ifndef AU_DATA_PROPAGATION_H
#define AU_DATA_PROPAGATION_H

#include "data/pose.h"
#include "dsp/delay.h"

typedef struct {
    au_history line;
    double rate, distance; /* the latter is 0 before the first pose */
} au_propagation;

au_status au_propagation_open(au_arena *arena, double rate, au_propagation *p);
void au_propagation_clear(au_propagation *p);

/* One pose's samples, delayed by the travel time and scaled by 1 m over the distance, which is reached at their end. */
void au_propagate(au_propagation *p, const float *mono, double distance, float *arriving);

#endif
