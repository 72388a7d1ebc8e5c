/* Plans a measurement, and writes its sounds. The sweep is exponential (Farina 2000):
 *
 *     sweep(t) = sin(2π f₀ L (exp(t / L) - 1)),   L = its length / ln(f₁ / f₀)
 *
 * Every sweep begins on a whole second, which later shows how far the recorder's clock is from the player's. */
#include "measure/kit.h"

#include "base/text.h"
#include "data/audio.h"

#include <stdlib.h>
#include <string.h>

enum { RATE = 48000, SWEEP_FRAMES = AU_KIT_SWEEP_SECONDS * RATE };
static const double LOWEST_HZ = 50;     /* a gate leaves nothing of what lies below */
static const double HIGHEST_HZ = 23500; /* so that the fade lies above what is heard */
static const double FADE_IN_SECONDS = 0.05;
static const double FADE_OUT_SECONDS = 0.02;
static const float SWEEP_LEVEL = 0.5f;
static const float HEADPHONES_GAIN = 0.1f; /* they are at the microphones, and in the ears' way */
static const float CUE_LEVEL = 0.1f;

/* Seconds from a cue to its sweep, and then those of silence. */
enum { TO_SIT_DOWN = 10, TO_TURN = 5, TO_MOVE_LOUDSPEAKER = 60, AFTER_SWEEP = 1 };

/* The best of twenty such designs, on training listeners of three databases. */
static const struct {
    double elevation, share, first_azimuth; /* the last as a part of the ring's step */
} RINGS[] = {{-30, 5.0 / 14, 0}, {10, 5.0 / 14, 0.5}, {50, 4.0 / 14, 0}};

au_status au_kit_directions(au_arena *arena, int count, au_directions *directions) {
    enum { ROUNDED_TO = 5 }; /* degrees */
    *directions = (au_directions){0};
    AU_ALLOC(arena, directions->at, count);
    double share = 0;
    for (int ring = 0; ring < AU_COUNT(RINGS); ring++) {
        share += RINGS[ring].share;
        int size = (int)lround(share * count) - directions->count;
        for (int i = 0; i < size; i++) {
            double azimuth = ROUNDED_TO * round(360 * (i + RINGS[ring].first_azimuth) / size / ROUNDED_TO);
            directions->at[directions->count++] = au_direction_at(azimuth, RINGS[ring].elevation);
        }
    }
    return AU_OK;
}

static int in_measuring_order(const void *first, const void *second) {
    const au_kit_step *a = first;
    const au_kit_step *b = second;
    double lower = round(a->elevation) - round(b->elevation);
    double difference = lower != 0 ? lower : a->azimuth - b->azimuth;
    return (difference > 0) - (difference < 0);
}

au_status au_plan_kit(au_arena *arena, au_directions directions, au_kit *kit) {
    *kit = (au_kit){.count = directions.count};
    AU_ALLOC(arena, kit->steps, kit->count);
    for (int d = 0; d < kit->count; d++) {
        kit->steps[d].azimuth = fmod(round(10 * au_azimuth(directions.at[d])) / 10, 360);
        kit->steps[d].elevation = round(10 * au_elevation(directions.at[d])) / 10 + 0.0;
    }
    qsort(kit->steps, (size_t)kit->count, sizeof *kit->steps, in_measuring_order);
    for (au_kit_step *step = kit->steps; step < kit->steps + kit->count; step++) {
        bool is_first = step == kit->steps;
        step->moves_loudspeaker = !is_first && round(step->elevation) != round(step[-1].elevation);
        step->cue_seconds = kit->seconds;
        step->sweep_seconds = kit->seconds + (is_first                  ? TO_SIT_DOWN
                                              : step->moves_loudspeaker ? TO_MOVE_LOUDSPEAKER
                                                                        : TO_TURN);
        kit->seconds = step->sweep_seconds + AU_KIT_SWEEP_SECONDS + AFTER_SWEEP;
    }
    kit->seconds += 2; /* for the closing cue */
    return AU_OK;
}

static double fade(double seconds, double length) { return 0.5 - 0.5 * cos(M_PI * AU_CLAMP(seconds / length, 0, 1)); }

static void add_sweep(float *sound, long stride, float gain) {
    double rise = AU_KIT_SWEEP_SECONDS / log(HIGHEST_HZ / LOWEST_HZ);
    for (long n = 0; n < SWEEP_FRAMES; n++) {
        double t = (double)n / RATE;
        double window = fade(t, FADE_IN_SECONDS) * fade(AU_KIT_SWEEP_SECONDS - t, FADE_OUT_SECONDS);
        sound[n * stride] = gain * SWEEP_LEVEL * (float)(window * sin(2 * M_PI * LOWEST_HZ * rise * expm1(t / rise)));
    }
}

typedef struct {
    double seconds_each;
    int count;
    double hertz[4];
} cue;

static void add_tones(float *sound, cue c) {
    long frames = lround(c.seconds_each * RATE);
    for (int i = 0; i < c.count; i++, sound += frames) {
        for (long n = 0; n < frames; n++) {
            double t = (double)n / RATE;
            sound[n] = CUE_LEVEL *
                       (float)(fade(t, 0.03) * fade(0.8 * c.seconds_each - t, 0.05) * sin(2 * M_PI * c.hertz[i] * t));
        }
    }
}

static au_status write_sound(const char *folder, const char *name, const float *sound, int channels, long frames) {
    AU_SCOPE(scope);
    au_audio_writer *writer = NULL;
    const char *path = au_format(&scope, "%s/%s", folder, name);
    AU_NEED(path);
    AU_TRY(au_audio_create_pcm(&scope, path, RATE, channels, &writer));
    AU_TRY(au_audio_write(writer, sound, frames));
    return au_audio_commit(writer);
}

static au_status write_long_file(const char *folder, const au_kit *kit) {
    static const cue TURN = {0.2, 2, {660, 660}};
    static const cue MOVE = {0.4, 4, {784, 659, 523, 392}};
    static const cue READY = {0.2, 1, {1047}};
    static const cue DONE = {0.3, 4, {392, 523, 659, 784}};
    enum { READY_SECONDS = 2, COME_BACK_SECONDS = 10 }; /* before the sweep */
    AU_SCOPE(scope);
    AU_NEW(&scope, float, sound, (long)kit->seconds *RATE);
    for (const au_kit_step *step = kit->steps; step < kit->steps + kit->count; step++) {
        float *sweep = sound + (long)step->sweep_seconds * RATE;
        if (step->moves_loudspeaker) add_tones(sound + (long)step->cue_seconds * RATE, MOVE);
        add_tones(step->moves_loudspeaker ? sweep - (long)COME_BACK_SECONDS * RATE
                                          : sound + (long)step->cue_seconds * RATE,
                  TURN);
        add_tones(sweep - (long)READY_SECONDS * RATE, READY);
        add_sweep(sweep, 1, 1);
    }
    add_tones(sound + (kit->seconds - 2L) * RATE, DONE);
    return write_sound(folder, AU_KIT_PLAY, sound, 1, (long)kit->seconds * RATE);
}

/* The left side, and then the right. */
static au_status write_headphones_file(const char *folder) {
    enum { PAUSE = 2 * RATE, FRAMES = 3 * PAUSE + 2 * SWEEP_FRAMES };
    AU_SCOPE(scope);
    AU_NEW(&scope, float, sound, 2L * FRAMES);
    for (long side = 0; side < 2; side++)
        add_sweep(sound + 2 * (PAUSE + side * (PAUSE + SWEEP_FRAMES)) + side, 2, HEADPHONES_GAIN);
    return write_sound(folder, AU_KIT_HEADPHONES, sound, 2, FRAMES);
}

au_status au_write_kit(const char *folder, const au_kit *kit) {
    AU_SCOPE(scope);
    au_string list = {.arena = &scope};
    au_append(&list, "azimuth elevation\n");
    for (int d = 0; d < kit->count; d++) au_append(&list, "%g %g\n", kit->steps[d].azimuth, kit->steps[d].elevation);
    const char *path = au_format(&scope, "%s/" AU_KIT_DIRECTIONS, folder);
    AU_NEED(path && au_string_text(&list));
    AU_TRY(au_file_write(path, list.text, list.length));
    AU_NEW(&scope, float, sweep, SWEEP_FRAMES);
    add_sweep(sweep, 1, 1);
    AU_TRY(write_sound(folder, AU_KIT_SWEEP, sweep, 1, SWEEP_FRAMES));
    AU_TRY(write_long_file(folder, kit));
    return write_headphones_file(folder);
}
