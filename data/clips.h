/* Clips of mono audio with their binaural counterparts and poses: from recordings, or made up from a SOFA file. */
#ifndef AU_DATA_CLIPS_H
#define AU_DATA_CLIPS_H

#include "base/random.h"
#include "data/audio.h"
#include "data/renderer.h"

typedef struct {
    int ticks, tick;
    float *mono;              /* [ticks * tick] */
    float *binaural;          /* [ticks * tick, 2] */
    au_placement *placements; /* [ticks]: at the end of each */
} au_clip;

au_status au_clip_open(au_arena *arena, int rate, int ticks, au_clip *clip);

/* recording.c: a folder of mono.wav, binaural.wav, tx_positions.txt and rx_positions.txt. */
typedef struct {
    const char *mono, *binaural;
    int rate;
    long ticks;
    au_pose *poses[2]; /* [ticks + 1]: of the source, and of the listener */
    uint64_t hash;
} au_recording;

/* Adds every recording at or below `path`. They must be at `rate`, unless that is 0. The audio stays on the disk. */
au_status au_find_recordings(au_arena *arena, const char *path, int rate, au_list *recordings);

/* Ticks before the recording's start are silent. */
au_status au_recording_read(const au_recording *recording, long first_tick, const au_clip *clip);

/* scene.c */
typedef struct {
    au_filter_bank *bank;
    int rate;
    double nearest, farthest; /* metres */
    double lowest, highest;   /* the sines of the measured elevations */
    double background;        /* independent noise in each ear: its amplitude relative to the source's; 0 for none */
    double audio_share;       /* of the scenes that play one of `audio` and not noise */
    au_list audio;            /* paths */
} au_scenery;

/* Fills in the bank and the elevations. `audio` is a file, a folder or "". */
au_status au_scenery_open(au_arena *arena, const au_hrtf *hrtf, const char *audio, au_scenery *scenery);

/* A sound on a smooth random path about a turning head. Threads may share the scenery. */
au_status au_scene_draw(const au_scenery *scenery, au_rng rng, const au_clip *clip);

#endif
