/* Draws simulated training clips: a sound, a smooth random path, and their rendering with measured responses. */
#include "models/tcn/scene.h"

#include <string.h>

au_status au_scene_generator_open(au_arena *arena, const au_hrtf *hrtf, const char *audio, au_scene_generator *s) {
    static const char *const suffixes[] = {".wav", ".flac", ".ogg", ".aiff", ".mp3"};
    s->lowest = 1;
    s->highest = -1;
    for (int d = 0; d < hrtf->directions.count; d++) {
        s->lowest = fmin(s->lowest, hrtf->directions.at[d].z);
        s->highest = fmax(s->highest, hrtf->directions.at[d].z);
    }
    s->audio = (au_list){0};
    for (int i = 0; *audio && i < (au_is_folder(audio) ? AU_COUNT(suffixes) : 1); i++)
        AU_TRY(au_find_files(arena, audio, suffixes[i], &s->audio));
    if (*audio && !s->audio.count) return au_fail("%s: holds no audio files", audio);
    for (int i = 0; i < s->audio.count; i++) {
        AU_SCOPE(scope);
        AU_TRY(au_audio_open(&scope, s->audio.items[i], 0, &(au_audio){0}));
    }
    return au_filter_bank_open(arena, hrtf, s->rate, &s->bank);
}

static double root_mean_square(const float *x, long count) {
    double sum = 0;
    for (long n = 0; n < count; n++) sum += (double)x[n] * x[n];
    return sqrt(sum / (double)count);
}

/* White noise and its low-passed copies two octaves apart, in a mix that slopes by anything from 0 to 6 dB an octave.
 */
static void draw_noise(au_rng *rng, int rate, long count, float *x) {
    enum { BANDS = 5 };
    double slope = au_rng_uniform(rng, 0, 1);
    float states[BANDS] = {0};
    float steps[BANDS];
    float gains[BANDS];
    for (int b = 0; b < BANDS; b++) {
        steps[b] = b ? (float)(1 - exp(-2 * M_PI * 24000 / pow(4, b) / rate)) : 1;
        gains[b] = (float)(pow(4, b * slope) * exp(au_rng_uniform(rng, -1, 1)));
    }
    uint64_t key = au_rng_bits(rng);
    for (long n = 0; n < count; n++) {
        float white = au_random_unit(key, (uint64_t)n) - 0.5f;
        x[n] = 0;
        for (int b = 0; b < BANDS; b++) x[n] += gains[b] * (states[b] += steps[b] * (white - states[b]));
    }
}

/* The coefficient a of the one-pole low-pass y[n] = y[n-1] + a (x[n] - y[n-1]). */
static float one_pole(double corner_hz, int rate) { return (float)(1 - exp(-2 * M_PI * corner_hz / rate)); }

/* Noise with roughly the long-term spectrum of a talker: it rises by 12 dB an octave below the voice's pitch, falls by
 * 6 dB an octave from the first formant, and by 12 dB an octave from a few kilohertz. */
static void draw_speech_shaped_noise(au_rng *rng, int rate, bool voiced, long count, float *x) {
    double pitch_hz = 80 * pow(3.5, au_rng_uniform(rng, 0, 1));
    double cycle = au_rng_uniform(rng, 0, 1); /* how far the voice is through its period */
    float pitch = one_pole(pitch_hz / 2, rate);
    float formant = one_pole(100 * pow(10, au_rng_uniform(rng, 0, 1)), rate);
    float treble = one_pole(1000 * pow(12, au_rng_uniform(rng, 0, 1)), rate);
    float states[4] = {0};
    uint64_t key = au_rng_bits(rng);
    for (long n = 0; n < count; n++) {
        float value = au_random_unit(key, (uint64_t)n) - 0.5f;
        cycle += pitch_hz / rate;
        if (voiced) value = 0.02f * value + (cycle >= 1); /* a pulse in each period, with some breath */
        cycle -= cycle >= 1;
        for (int i = 0; i < 2; i++) {
            states[i] += pitch * (value - states[i]);
            value -= states[i];
        }
        states[2] += formant * (value - states[2]);
        states[3] += treble * (states[2] - states[3]);
        x[n] = states[3];
    }
}

static au_status draw_sound(const au_scene_generator *s, au_rng *rng, long count, float *x) {
    AU_SCOPE(scope);
    if (s->audio.count && au_rng_uniform(rng, 0, 1) < s->audio_share) {
        au_audio audio;
        AU_TRY(au_audio_open(&scope, s->audio.items[au_rng_below(rng, s->audio.count)], 0, &audio));
        double spare = fmax((double)audio.frames - (double)count * audio.rate / s->rate, 0);
        AU_TRY(au_audio_read_mono(&audio, (long)au_rng_uniform(rng, 0, spare), count, s->rate, x));
    } else if (s->speech_shaped_share > 0 && au_rng_uniform(rng, 0, 1) < s->speech_shaped_share) {
        draw_speech_shaped_noise(rng, s->rate, au_rng_uniform(rng, 0, 1) < s->voiced_share, count, x);
    } else {
        draw_noise(rng, s->rate, count, x);
    }
    /* An RMS level from -32 to -14 dB of full scale, as of recorded speech. */
    float gain = (float)(pow(10, au_rng_uniform(rng, -32, -14) / 20) / fmax(root_mean_square(x, count), 1e-3));
    for (long n = 0; n < count; n++) x[n] *= gain;
    return AU_OK;
}

/* centre + amplitude (sin(2π hertz t + phase) - sin(phase)): a value that starts at `centre`, and moves smoothly. */
typedef struct {
    double centre, amplitude, hertz, phase;
} oscillation;

static oscillation draw_oscillation(au_rng *rng, double low, double high, double amplitude) {
    oscillation s = {au_rng_uniform(rng, low, high)};
    s.amplitude = au_rng_uniform(rng, 0, amplitude);
    s.hertz = au_rng_uniform(rng, 0.05, 0.5);
    s.phase = au_rng_uniform(rng, 0, 2 * M_PI);
    return s;
}

static double value_at(oscillation s, double seconds) {
    return s.centre + s.amplitude * (sin(2 * M_PI * s.hertz * seconds + s.phase) - sin(s.phase));
}

/* The source moves by up to 60 degrees in azimuth, 0.3 in the sine of its elevation, and 20% in distance. Heads and
 * sources have any yaw, and up to 0.2 rad of pitch and of roll. */
static void draw_path(const au_scene_generator *s, au_rng *rng, int pose_count, au_relative_pose *relative_poses) {
    oscillation azimuth = draw_oscillation(rng, 0, 360, 60);
    oscillation height = draw_oscillation(rng, s->lowest, s->highest, 0.3);
    oscillation distance = draw_oscillation(rng, log(s->nearest), log(s->farthest), 0.2);
    oscillation turns[6];
    for (int i = 0; i < 6; i++)
        turns[i] = i % 3 ? draw_oscillation(rng, -0.2, 0.2, 0.1) : draw_oscillation(rng, -M_PI, M_PI, 0.7);
    bool at_rest = au_rng_below(rng, 4) == 0; /* as the listener is when a pose file alone is rendered */
    for (int t = 0; t < pose_count; t++) {
        double seconds = (double)t / AU_POSE_RATE;
        double elevation = asin(AU_CLAMP(value_at(height, seconds), -1, 1)) / AU_DEGREE;
        au_pose source =
            au_pose_towards(au_direction_at(value_at(azimuth, seconds), elevation), exp(value_at(distance, seconds)));
        au_pose listener = AU_POSE_AT_REST;
        if (!at_rest)
            au_rotation_of(value_at(turns[0], seconds), value_at(turns[1], seconds), value_at(turns[2], seconds),
                           listener.rotation);
        au_rotation_of(value_at(turns[3], seconds), value_at(turns[4], seconds), value_at(turns[5], seconds),
                       source.rotation);
        relative_poses[t] = au_to_head_frame(source, listener);
    }
}

au_status au_scene_draw(const au_scene_generator *s, au_rng rng, const au_clip *clip) {
    AU_SCOPE(scope);
    au_renderer dsp;
    au_clip longer;
    AU_TRY(au_dsp_renderer_open(&scope, s->bank, &dsp));
    AU_TRY(au_clip_open(&scope, s->rate, clip->pose_count + AU_CEIL_DIV(dsp.latency, dsp.samples_per_pose), &longer));
    AU_TRY(draw_sound(s, &rng, (long)longer.pose_count * dsp.samples_per_pose, longer.mono));
    draw_path(s, &rng, longer.pose_count, longer.relative_poses);
    for (long t = 0; t < longer.pose_count; t++)
        dsp.run(dsp.state, longer.mono + t * dsp.samples_per_pose, &longer.relative_poses[t],
                longer.binaural + 2 * t * dsp.samples_per_pose);

    size_t count = (size_t)clip->pose_count * (size_t)clip->samples_per_pose;
    memcpy(clip->mono, longer.mono, count * sizeof(float));
    memcpy(clip->binaural, longer.binaural + 2L * dsp.latency, 2 * count * sizeof(float));
    memcpy(clip->relative_poses, longer.relative_poses, (size_t)clip->pose_count * sizeof(au_relative_pose));
    double noise = s->background > 0 ? s->background * root_mean_square(clip->binaural, 2 * (long)count) : 0;
    if (noise > 0) {
        for (size_t i = 0; i < 2 * count; i++) clip->binaural[i] += (float)(noise * au_rng_normal(&rng));
    }
    return AU_OK;
}
