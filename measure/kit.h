/* What a person needs to measure their own ears with one loudspeaker and a swivel chair. */
#ifndef AU_MEASURE_KIT_H
#define AU_MEASURE_KIT_H

#include "sphere/direction.h"

enum { AU_MIN_KIT_DIRECTIONS = 6, AU_MAX_KIT_DIRECTIONS = 72, AU_USUAL_KIT_DIRECTIONS = 14 };
enum { AU_KIT_SWEEP_SECONDS = 3 };

#define AU_KIT_SWEEP "sweep.wav"
#define AU_KIT_PLAY "play.wav"
#define AU_KIT_HEADPHONES "play_on_headphones.wav"
#define AU_KIT_DIRECTIONS "directions.txt"
#define AU_KIT_PAGE "index.html"

typedef struct {
    double azimuth, elevation;      /* degrees */
    bool moves_loudspeaker;         /* since the step before */
    int cue_seconds, sweep_seconds; /* in the file to play */
} au_kit_step;

typedef struct {
    au_kit_step *steps;
    int count, seconds;
} au_kit;

/* Directions at three heights of the loudspeaker. */
au_status au_kit_directions(au_arena *arena, int count, au_directions *directions);

/* Puts directions into the order that moves the loudspeaker least, and gives them their times. */
au_status au_plan_kit(au_arena *arena, au_directions directions, au_kit *kit);

/* Writes the sounds and the list of directions into a folder that exists. */
au_status au_write_kit(const char *folder, const au_kit *kit);

#endif
