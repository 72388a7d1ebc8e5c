/* Every kind of audio input becomes a pair of responses for each direction, and those become a listener. */
#include "measure/read_audio.h"

#include "base/log.h"
#include "data/audio.h"
#include "data/examine.h"
#include "data/limits.h"
#include "data/sofa_raw.h"
#include "dsp/median.h"
#include "measure/surround.h"
#include "measure/take.h"

#include <string.h>

#define ASK_FOR_SWEEP "if it is a recorded sweep, give the sweep that was played with --sweep FILE"

static const double USUAL_DISTANCE = 1.5;              /* metres: audio files do not say */
static const double MAX_HESUVI_MISFIT = 6;             /* for each loudspeaker */
static const double SAME_LOUDSPEAKER = 26 * AU_DEGREE; /* the standards put the rear ones from 110° to 150° */
enum { MIN_SNR_DB = 30, AMPLE_SNR_DB = 70, MAX_SNR_DROP_DB = 20 }; /* the drop is from the other sweeps' median */
enum { MAX_AUDIO_VALUES = 1 << 28 };

typedef struct {
    au_arena *arena;
    const char *sweep;
    au_list pairs; /* of au_found_sweep, whose SNR is NaN if it was read as responses */
    au_directions directions;
    au_list warnings;
    double clock_ppm;
} reader;

/* channels: [audio.channels], each [audio.frames]. */
static au_status read_channels(au_arena *arena, const char *path, au_audio *audio, float ***channels) {
    enum { BLOCK = 4096 };
    AU_SCOPE(scope);
    AU_TRY(au_audio_open(&scope, path, 0, audio));
    audio->path = path;
    if (!au_is_sample_rate(audio->rate))
        return au_fail("%s: is at %d Hz, expected %d to %d", path, audio->rate, AU_MIN_RATE, AU_MAX_RATE);
    if ((double)audio->frames * audio->channels > MAX_AUDIO_VALUES)
        return au_fail("%s: lasts %.0f minutes, which is too long; cut it into files", path,
                       (double)audio->frames / audio->rate / 60);
    AU_NEW(&scope, float, block, BLOCK *(long)audio->channels);
    AU_NEED(*channels = au_alloc(arena, (size_t)audio->channels, sizeof(float *)));
    for (int c = 0; c < audio->channels; c++) AU_ALLOC(arena, (*channels)[c], audio->frames);
    for (long first = 0; first < audio->frames; first += BLOCK) {
        long count = AU_MIN(BLOCK, audio->frames - first);
        AU_TRY(au_audio_read(audio, first, count, block));
        for (long i = 0; i < count * audio->channels; i++)
            (*channels)[i % audio->channels][first + i / audio->channels] = block[i];
    }
    return AU_OK;
}

/* From one stereo file, or from two mono ones. */
static au_status read_stereo(au_arena *arena, const char *const paths[2], au_stereo *stereo) {
    au_audio audio[2];
    float **channels[2];
    AU_TRY(read_channels(arena, paths[0], &audio[0], &channels[0]));
    if (paths[1]) AU_TRY(read_channels(arena, paths[1], &audio[1], &channels[1]));
    if (paths[1] && audio[1].rate != audio[0].rate)
        return au_fail("%s: is at %d Hz, and the other ear's file at %d", paths[1], audio[1].rate, audio[0].rate);
    if (!paths[1] && audio->channels != 2)
        return au_fail("%s: has %d channels, expected 2: the left ear and the right", paths[0], audio->channels);
    long frames = paths[1] ? AU_MAX(audio[0].frames, audio[1].frames) : audio->frames;
    *stereo = (au_stereo){paths[0], {channels[0][0], paths[1] ? channels[1][0] : channels[0][1]}, frames, audio->rate};
    for (int ear = 0; ear < 2 && paths[1]; ear++) {
        AU_ALLOC(arena, stereo->ears[ear], frames);
        memcpy(stereo->ears[ear], channels[ear][0], (size_t)audio[ear].frames * sizeof(float));
    }
    return AU_OK;
}

/* Whether it must be deconvolved. With --sweep, responses may come too, as when only the headphones need it. */
static au_status needs_deconvolving(const reader *r, au_stereo sound, bool *needed) {
    static const double LONGEST_RESPONSE = 0.1; /* seconds; with --sweep, any longer file is taken for a recording */
    bool sweeps[2];
    *needed = r->sweep && (double)sound.frames > LONGEST_RESPONSE * sound.rate;
    if (*needed) return AU_OK;
    for (int ear = 0; ear < 2; ear++) AU_TRY(au_is_sweep(sound.ears[ear], sound.frames, sound.rate, &sweeps[ear]));
    *needed = sweeps[0] || sweeps[1];
    if (*needed && !r->sweep)
        return au_fail(
            "%s: is a recorded sweep, expected impulse responses; give the sweep that was played with --sweep FILE",
            sound.path);
    if (*needed || (sound.frames >= AU_MIN_SAMPLES && sound.frames <= AU_MAX_RAW_SAMPLES)) return AU_OK;
    return au_fail("%s: has %ld samples, expected impulse responses of %d to %d; " ASK_FOR_SWEEP, sound.path,
                   sound.frames, AU_MIN_SAMPLES, AU_MAX_RAW_SAMPLES);
}

/* found: of au_found_sweep, in the reader's arena. */
static au_status responses_in(reader *r, au_stereo sound, au_list *found) {
    bool needed = false;
    AU_TRY(needs_deconvolving(r, sound, &needed));
    if (needed) return au_deconvolve(r->arena, r->sweep, sound, found, &r->clock_ppm);
    AU_NEW(r->arena, au_found_sweep, pair, 1);
    *pair = (au_found_sweep){sound, .snr_db = NAN};
    for (int ear = 0; ear < 2; ear++)
        AU_NEED(pair->responses.ears[ear] = au_clone(r->arena, sound.ears[ear], (size_t)sound.frames * sizeof(float)));
    return au_list_add(r->arena, found, pair);
}

static au_status add_direction(reader *r, au_stereo sound, au_direction direction) {
    au_list found = {0};
    AU_TRY(responses_in(r, sound, &found));
    if (found.count > 1)
        return au_fail("%s: has %d sweeps, expected one; the extra one is at %.1f s", sound.path, found.count,
                       ((const au_found_sweep *)found.items[1])->seconds);
    r->directions.at[r->directions.count++] = direction;
    return au_list_add(r->arena, &r->pairs, found.items[0]);
}

static au_status read_folder(reader *r, const char *path, au_folder_options options) {
    au_list files = {0};
    AU_TRY(au_list_recordings(r->arena, path, options, &files, &r->warnings));
    AU_ALLOC(r->arena, r->directions.at, files.count);
    for (int i = 0; i < files.count; i++) {
        AU_SCOPE(scope);
        const au_direction_files *entry = files.items[i];
        au_stereo sound;
        AU_TRY(read_stereo(&scope, entry->paths, &sound));
        AU_TRY(add_direction(r, sound, entry->direction));
    }
    return AU_OK;
}

/* A loudspeaker's pair in a file of HeSuVi's. One of seven channels has the left loudspeakers and the centre's left
 * ear, and the rest are their mirror images. */
static au_stereo hesuvi_pair(const au_audio *audio, float **channels, int loudspeaker) {
    au_stereo pair = {audio->path, .frames = audio->frames, .rate = audio->rate};
    for (int c = 0; c < AU_HESUVI_CHANNELS; c++) {
        int response = au_hesuvi_responses[c];
        if (response / 2 == loudspeaker) pair.ears[response % 2] = channels[c % audio->channels];
    }
    return pair;
}

/* Whether the channels fit HeSuVi's order, and fit it better than pairs for the listed directions. */
static bool is_hesuvi(const au_audio *audio, float **channels, au_directions loudspeakers, au_directions listed) {
    if (audio->channels != AU_HESUVI_CHANNELS && audio->channels != AU_LOUDSPEAKERS) return false;
    bool may_be_pairs = 2 * listed.count == audio->channels;
    double as_hesuvi = 0;
    double as_pairs = 0;
    for (long d = 0; d < AU_LOUDSPEAKERS; d++) {
        as_hesuvi += au_lateral_misfit(hesuvi_pair(audio, channels, (int)d), loudspeakers.at[d]);
        if (may_be_pairs)
            as_pairs += au_lateral_misfit(
                (au_stereo){NULL, {channels[2 * d], channels[2 * d + 1]}, audio->frames, audio->rate}, listed.at[d]);
    }
    return as_hesuvi < MAX_HESUVI_MISFIT * AU_LOUDSPEAKERS && (!may_be_pairs || as_hesuvi < as_pairs);
}

/* A list may say where the loudspeakers really stood, in any order. */
static au_status read_hesuvi(reader *r, const au_audio *audio, float **channels, au_directions loudspeakers,
                             au_directions listed) {
    for (int d = 0; d < AU_LOUDSPEAKERS; d++) {
        au_direction direction = listed.count ? listed.at[au_nearest(listed, loudspeakers.at[d])] : loudspeakers.at[d];
        bool fits = listed.count == AU_LOUDSPEAKERS && au_angle(direction, loudspeakers.at[d]) < SAME_LOUDSPEAKER &&
                    au_find_direction(r->directions, direction) < 0;
        if (listed.count && !fits)
            return au_fail("%s: its channels are in HeSuVi's order, and --directions is not of HeSuVi's seven "
                           "loudspeakers; leave that out",
                           audio->path);
        AU_TRY(add_direction(r, hesuvi_pair(audio, channels, d), direction));
    }
    au_note("%s: read as HeSuVi's seven loudspeakers%s", audio->path,
            audio->channels == AU_LOUDSPEAKERS ? ", of which the right ones mirror the left" : "");
    return AU_OK;
}

static bool is_silent(au_stereo sound) {
    for (long n = 0; n < sound.frames; n++) {
        if (sound.ears[0][n] != 0 || sound.ears[1][n] != 0) return false;
    }
    return true;
}

static au_status read_pairs(reader *r, const au_audio *audio, float **channels, au_directions listed) {
    for (long d = 0; d < listed.count; d++) {
        au_stereo sound = {audio->path, {channels[2 * d], channels[2 * d + 1]}, audio->frames, audio->rate};
        if (!is_silent(sound))
            AU_TRY(add_direction(r, sound, listed.at[d]));
        else
            au_note("%s: channels %ld and %ld are silent, as an LFE's are, and are left out", audio->path, 2 * d + 1,
                    2 * d + 2);
    }
    return r->pairs.count ? AU_OK : au_fail("%s: is silent", audio->path);
}

static au_status read_file(reader *r, const char *path, au_directions listed) {
    AU_SCOPE(scope);
    au_audio audio;
    float **channels = NULL;
    au_directions loudspeakers;
    AU_TRY(read_channels(&scope, path, &audio, &channels));
    AU_TRY(au_loudspeaker_directions(&scope, &loudspeakers));
    AU_ALLOC(r->arena, r->directions.at, AU_MAX(listed.count, AU_LOUDSPEAKERS));
    if (is_hesuvi(&audio, channels, loudspeakers, listed))
        return read_hesuvi(r, &audio, channels, loudspeakers, listed);
    const char *hint = audio.channels == 2 && !r->sweep ? "; " ASK_FOR_SWEEP : "";
    if (!listed.count)
        return au_fail(
            "%s: is not a SOFA file but audio of %d channels; name their directions with --directions LAYOUT%s", path,
            audio.channels, hint);
    if (audio.channels == 2 && r->sweep) {
        r->directions = listed;
        AU_TRY(responses_in(r, (au_stereo){path, {channels[0], channels[1]}, audio.frames, audio.rate}, &r->pairs));
        AU_TRY(au_match_take(path, &r->pairs, listed));
        return au_warn_of_repeats(r->arena, &r->pairs, listed, &r->warnings);
    }
    if (audio.channels == 2 * listed.count) return read_pairs(r, &audio, channels, listed);
    return au_fail("%s: has %d channels, expected %s%d: the left and the right for each of the %d directions%s", path,
                   audio.channels, r->sweep ? "2 for a take, or " : "", 2 * listed.count, listed.count, hint);
}

static const au_found_sweep *pair_at(const reader *r, int index) { return r->pairs.items[index]; }

static au_status make_listener(au_arena *arena, const reader *r, const char *path, au_hrtf *hrtf) {
    int rate = pair_at(r, 0)->responses.rate;
    long frames = 0;
    for (int d = 0; d < r->pairs.count; d++) {
        au_stereo pair = pair_at(r, d)->responses;
        if (pair.rate != rate)
            return au_fail("%s: is at %d Hz, and the files before it at %d", pair.path, pair.rate, rate);
        frames = AU_MAX(frames, pair.frames);
    }
    if (2.0 * r->pairs.count * (double)frames > AU_MAX_VALUES)
        return au_fail("%s: has %d responses of %ld samples, expected at most %d samples in all; " ASK_FOR_SWEEP, path,
                       2 * r->pairs.count, frames, AU_MAX_VALUES);
    au_hrtf form = {.path = au_format(arena, "%s", path),
                    .distances = &(double){USUAL_DISTANCE},
                    .receivers = 2,
                    .samples = (int)frames,
                    .rate = rate};
    au_directions directions = {au_clone(arena, r->directions.at, (size_t)r->pairs.count * sizeof(au_direction)),
                                r->pairs.count};
    AU_NEED(form.path && directions.at);
    for (int i = 0; i < AU_ATTRIBUTES; i++) form.attributes[i] = "";
    AU_TRY(au_hrtf_like(arena, &form, directions, hrtf));
    for (int i = 0; i < 2 * r->pairs.count; i++) {
        au_stereo pair = pair_at(r, i / 2)->responses;
        memcpy(au_response(hrtf, i / 2, i % 2), pair.ears[i % 2], (size_t)pair.frames * sizeof(float));
    }
    for (int i = 0; i < r->warnings.count; i++)
        AU_TRY(au_list_add(arena, &hrtf->warnings, au_format(arena, "%s", (const char *)r->warnings.items[i])));
    return AU_OK;
}

#define OTHER_SWEEP_WARNING                                                                                      \
    "the treble comes %.1f ms from the middle frequencies, so --sweep is probably not quite the sweep that was " \
    "played, and the spectra are then wrong"

static au_status warn_of_sweeps(au_arena *arena, const reader *r, au_hrtf *hrtf) {
    int count = r->pairs.count;
    au_direction_list clipped = {.text.arena = arena};
    au_direction_list noisy = {.text.arena = arena};
    au_direction_list disturbed = {.text.arena = arena};
    AU_NEW(r->arena, float, values, count);
    for (int d = 0; d < count; d++) values[d] = (float)fabs(pair_at(r, d)->treble_lag_ms);
    double lag_ms = au_median(values, count);
    if (lag_ms > AU_MAX_TREBLE_LAG_MS)
        AU_TRY(au_list_add(arena, &hrtf->warnings, au_format(arena, OTHER_SWEEP_WARNING, lag_ms)));
    for (int d = 0; d < count; d++) values[d] = (float)pair_at(r, d)->snr_db;
    double usual_db = au_median(values, count);
    for (int d = 0; d < count; d++) {
        if (pair_at(r, d)->is_clipped) au_list_direction(&clipped, r->directions.at[d]);
        if (pair_at(r, d)->snr_db < MIN_SNR_DB)
            au_list_direction(&noisy, r->directions.at[d]);
        else if (pair_at(r, d)->snr_db < fmin(usual_db - MAX_SNR_DROP_DB, AMPLE_SNR_DB))
            au_list_direction(&disturbed, r->directions.at[d]);
    }
    AU_TRY(au_warn_of_directions(arena, &clipped, "the recordings are clipped", "with less gain", hrtf));
    AU_TRY(au_warn_of_directions(arena, &noisy, "the signal-to-noise ratio is below 30 dB", "more loudly", hrtf));
    return au_warn_of_directions(arena, &disturbed, "a bump or a dropout has disturbed the sweep", "in quiet", hrtf);
}

static au_status describe_sweeps(au_arena *arena, const reader *r, au_hrtf *hrtf, au_sweep_findings *findings) {
    *findings = (au_sweep_findings){.clock_ppm = r->clock_ppm};
    for (int d = 0; d < r->pairs.count; d++) {
        if (isnan(pair_at(r, d)->snr_db) != isnan(pair_at(r, 0)->snr_db))
            return au_fail("%s and %s: one is a recorded sweep and one holds responses; make them alike",
                           pair_at(r, 0)->responses.path, pair_at(r, d)->responses.path);
    }
    if (isnan(pair_at(r, 0)->snr_db)) return AU_OK;
    AU_ALLOC(arena, findings->snr_db, r->pairs.count);
    for (int d = 0; d < r->pairs.count; d++) findings->snr_db[d] = pair_at(r, d)->snr_db;
    AU_TRY(warn_of_sweeps(arena, r, hrtf));
    return au_hrtf_record(arena, hrtf, "deconvolved from recorded sweeps");
}

au_status au_read_audio_responses(au_arena *arena, const char *path, au_folder_options options, au_hrtf *hrtf,
                                  au_sweep_findings *findings) {
    AU_SCOPE(scope);
    reader r = {&scope, options.sweep, .clock_ppm = NAN};
    if (options.pattern && !au_is_folder(path)) return au_misuse("%s: is one file; --names goes with a folder", path);
    AU_TRY(au_is_folder(path) ? read_folder(&r, path, options) : read_file(&r, path, options.listed));
    AU_TRY(make_listener(arena, &r, path, hrtf));
    return describe_sweeps(arena, &r, hrtf, findings);
}

au_status au_read_audio_headphones(au_arena *arena, const char *path, const char *sweep, au_hrtf *hrtf) {
    AU_SCOPE(scope);
    reader r = {&scope, sweep, .directions = {&(au_direction){1, 0, 0}, 1}};
    au_stereo sound;
    au_list found = {0};
    AU_TRY(read_stereo(&scope, (const char *[]){path, NULL}, &sound));
    AU_TRY(responses_in(&r, sound, &found));
    if (found.count > 2 && !au_ends_with_headphones(&found))
        return au_fail("%s: has %d sweeps, and the last two are not of one side each, so it is no recording of "
                       "headphones",
                       path, found.count);
    double lag_ms = fabs(((const au_found_sweep *)found.items[found.count - 1])->treble_lag_ms);
    if (lag_ms > AU_MAX_TREBLE_LAG_MS) au_warn("%s: " OTHER_SWEEP_WARNING, path, lag_ms);
    au_found_sweep both = {au_headphones_in_take(&found)};
    double imbalance = au_level_difference(both.responses);
    if (fabs(imbalance) > 20)
        return au_fail(
            "%s: the %s side is %.0f dB quieter than the other, so it was not measured; play the sweep through "
            "each side in turn, or through both",
            path, imbalance > 0 ? "right" : "left", fabs(imbalance));
    for (int i = AU_MAX(found.count - 2, 0); i < found.count; i++)
        both.is_clipped |= ((const au_found_sweep *)found.items[i])->is_clipped;
    if (both.is_clipped) au_warn("%s: the recording is clipped; measure it again with less gain", path);
    AU_TRY(au_list_add(&scope, &r.pairs, &both));
    return make_listener(arena, &r, path, hrtf);
}
