/* Anything that turns mono into binaural audio, one pose's samples at a time. */
#ifndef AU_DATA_RENDERER_H
#define AU_DATA_RENDERER_H

#include "data/pose.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    int rate, samples_per_pose; /* Hz; samples */
    int latency;                /* samples by which the output is late, beyond the travel time */
    void *state;

    /* mono: [samples_per_pose] -> stereo: [samples_per_pose, 2]. The source reaches the pose at their end. */
    void (*run)(void *state, const float *mono, const au_relative_pose *relative_pose, float *stereo);
    void (*clear)(void *state); /* back to silence */
} au_renderer;

#ifdef __cplusplus
}
#endif

#endif
