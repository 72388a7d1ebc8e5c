/* Clips of mono audio with their binaural counterparts and poses: their form in memory, and the recordings that hold
 * them. */
#ifndef AU_DATA_RECORDING_H
#define AU_DATA_RECORDING_H

#include "data/audio.h"
#include "data/pose.h"

typedef struct {
    int pose_count, samples_per_pose;
    float *mono;                      /* [poses × samples_per_pose] */
    float *binaural;                  /* [poses × samples_per_pose, 2] */
    au_relative_pose *relative_poses; /* [poses]: each at the end of its samples */
} au_clip;

au_status au_clip_open(au_arena *arena, int rate, int pose_count, au_clip *clip);

/* A folder of mono.wav, binaural.wav, tx_positions.txt and rx_positions.txt. */
typedef struct {
    const char *mono, *binaural;
    int rate;
    long pose_count;
    au_pose *poses[2]; /* [poses + 1]: of the source, and of the listener */
    uint64_t hash;
} au_recording;

/* Adds every recording at or below `path`. They must be at `rate`, unless that is 0. The audio stays on the disk. */
au_status au_find_recordings(au_arena *arena, const char *path, int rate, au_list *recordings);

/* Before the recording's start there is silence. */
au_status au_recording_read(const au_recording *recording, long first_pose, const au_clip *clip);

#endif
