/* Simulated training clips: a sound on a random path, rendered with a listener's measured responses. */
#ifndef AU_MODELS_TCN_SCENE_H
#define AU_MODELS_TCN_SCENE_H

#include "base/random.h"
#include "baselines/dsp_renderer.h"
#include "data/recording.h"

typedef struct {
    au_filter_bank *bank;
    int rate;
    double nearest, farthest;   /* metres */
    double lowest, highest;     /* the sines of the measured elevations */
    double background;          /* independent noise in each ear: its amplitude relative to the source's; 0 for none */
    double audio_share;         /* of the scenes that play one of `audio` and not noise */
    double speech_shaped_share; /* of the noises, which get a spectrum like that of speech */
    double voiced_share;        /* of those, which have the harmonics of a voice */
    au_list audio;              /* paths */
} au_scene_generator;

/* Fills in the bank and the elevations. `audio` is a file, a folder or "". */
au_status au_scene_generator_open(au_arena *arena, const au_hrtf *hrtf, const char *audio,
                                  au_scene_generator *generator);

/* A sound on a smooth random path about a turning head. Threads may share the generator. */
au_status au_scene_draw(const au_scene_generator *generator, au_rng rng, const au_clip *clip);

#endif
