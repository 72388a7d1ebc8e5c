/* Reads and writes a listener's responses as channels of audio files. */
#include "measure/audio_responses.h"

#include "base/text.h"
#include "data/audio.h"
#include "data/sofa_raw.h"
#include "data/transfer.h"
#include "dsp/fft.h"
#include "measure/angle_names.h"

#include <stdlib.h>
#include <string.h>

static const double USUAL_DISTANCE = 1.5; /* metres: audio files do not say */

static au_status allocate(au_arena *arena, const char *path, au_directions directions, int rate, long frames,
                          au_hrtf *hrtf) {
    if (frames < 8 || frames > AU_MAX_RAW_SAMPLES || 2.0 * directions.count * (double)frames > AU_MAX_VALUES)
        return au_fail("%s: has %d responses of %ld samples, expected 8 to %d samples, and %d in all; are these "
                       "impulse responses?",
                       path, 2 * directions.count, frames, AU_MAX_RAW_SAMPLES, AU_MAX_VALUES);
    au_hrtf form = {.path = au_format(arena, "%s", path),
                    .distances = &(double){USUAL_DISTANCE},
                    .receivers = 2,
                    .samples = (int)frames,
                    .rate = rate};
    AU_NEED(form.path);
    for (int i = 0; i < AU_ATTRIBUTES; i++) form.attributes[i] = "";
    return au_hrtf_like(arena, &form, directions, hrtf);
}

/* Puts the file's channels into the responses from `first` on. */
static au_status read_channels(const au_audio *audio, const au_hrtf *hrtf, long first) {
    AU_SCOPE(scope);
    AU_NEW(&scope, float, frames, audio->frames * audio->channels);
    AU_TRY(au_audio_read(audio, 0, audio->frames, frames));
    for (long c = 0; c < audio->channels; c++) {
        for (long n = 0; n < audio->frames; n++)
            hrtf->responses[(first + c) * hrtf->samples + n] = frames[n * audio->channels + c];
    }
    return AU_OK;
}

au_status au_read_multichannel(au_arena *arena, const char *path, au_directions directions, au_hrtf *hrtf) {
    AU_SCOPE(scope);
    au_audio audio;
    AU_TRY(au_audio_open(&scope, path, 0, &audio));
    if (!directions.count)
        return au_fail(
            "%s: is not a SOFA file but audio of %d channels; name their directions with --directions LAYOUT", path,
            audio.channels);
    if (audio.channels != 2 * directions.count)
        return au_fail("%s: has %d channels, expected %d: the left and the right for each of the %d directions", path,
                       audio.channels, 2 * directions.count, directions.count);
    AU_TRY(allocate(arena, path, directions, audio.rate, audio.frames, hrtf));
    return read_channels(&audio, hrtf, 0);
}

/* take2 comes before take10. */
static int in_natural_order(const void *a, const void *b) { return strverscmp(*(char *const *)a, *(char *const *)b); }

static au_status name_directions(au_arena *arena, const au_list *files, au_directions *directions) {
    directions->count = files->count;
    AU_ALLOC(arena, directions->at, files->count);
    for (int d = 0; d < files->count; d++) {
        if (!au_direction_in_name(au_base_name(files->items[d]), &directions->at[d]))
            return au_fail("%s: its name gives no direction; name it like az30_el-15.wav, or list all the files' "
                           "directions with --directions LAYOUT",
                           (const char *)files->items[d]);
    }
    return AU_OK;
}

au_status au_read_stereo_folder(au_arena *arena, const char *path, au_directions directions, au_hrtf *hrtf) {
    static const char *const suffixes[] = {".wav", ".flac", ".aif", ".aiff"};
    AU_SCOPE(scope);
    au_list files = {0};
    for (int i = 0; i < AU_COUNT(suffixes); i++) AU_TRY(au_find_files(&scope, path, suffixes[i], &files));
    if (!files.count)
        return au_fail("%s: is a folder with no audio files, expected a stereo file for each direction", path);
    qsort(files.items, (size_t)files.count, sizeof(void *), in_natural_order);
    if (!directions.count) AU_TRY(name_directions(arena, &files, &directions));
    if (directions.count != files.count)
        return au_fail("%s: has %d audio files, and --directions has %d", path, files.count, directions.count);
    long frames = 0;
    int rate = 0;
    for (int i = 0; i < 2 * files.count; i++) { /* their sizes, and then their samples */
        AU_SCOPE(opened);
        au_audio audio;
        AU_TRY(au_audio_open(&opened, files.items[i % files.count], 2, &audio));
        if (rate && audio.rate != rate)
            return au_fail("%s: is at %d Hz, and the files before it at %d", audio.path, audio.rate, rate);
        rate = audio.rate;
        if (i == files.count) AU_TRY(allocate(arena, path, directions, rate, frames, hrtf));
        if (i < files.count) frames = AU_MAX(frames, audio.frames);
        if (audio.frames > frames) return au_fail("%s: changed while it was read", audio.path);
        if (i >= files.count) AU_TRY(read_channels(&audio, hrtf, 2L * (i - files.count)));
    }
    return AU_OK;
}

/* Whole samples are exact, and a fraction goes through the spectrum. */
static au_status add_delayed(const float *response, int samples, double delay, long frames, long stride, float *to) {
    AU_SCOPE(scope);
    au_fft fft;
    long whole = (long)floor(delay + 1e-6);
    bool exact = delay - (double)whole < 1e-6;
    if (!exact) {
        AU_TRY(au_fft_open(&scope, 2 * samples, &fft));
        au_fft_of(&fft, response, samples);
        for (int k = 0; k < fft.bins; k++)
            fft.spectrum[k] *= cexp(-2 * M_PI * I * k * (delay - (double)whole) / fft.size);
        au_fft_inverse(&fft);
    }
    for (long n = 0; n < AU_MIN(samples + !exact, frames - whole); n++)
        to[(whole + n) * stride] = exact ? response[n] : (float)fft.time[n];
    return AU_OK;
}

au_status au_write_multichannel(const char *path, const au_hrtf *hrtf, const int *picks, int channels) {
    AU_SCOPE(scope);
    double common = au_min_delay(hrtf);
    double longest = 0;
    for (long i = 0; i < 2L * hrtf->directions.count; i++) longest = fmax(longest, hrtf->delays[i] - common);
    long frames = hrtf->samples + (long)ceil(longest);
    AU_NEW(&scope, float, samples, frames *channels);
    for (int c = 0; c < channels; c++)
        AU_TRY(add_delayed(hrtf->responses + (long)picks[c] * hrtf->samples, hrtf->samples,
                           hrtf->delays[picks[c]] - common, frames, channels, samples + c));
    au_audio_writer *writer = NULL;
    AU_TRY(au_audio_create(&scope, path, (int)lround(hrtf->rate), channels, frames, &writer, &(bool){false}));
    AU_TRY(au_audio_write(writer, samples, frames));
    return au_audio_commit(writer);
}

/* The files are written into a folder beside it, which then takes its name. */
au_status au_write_stereo_folder(const char *path, const au_hrtf *hrtf) {
    AU_SCOPE(scope);
    au_output output;
    au_hrtf distinct;
    AU_TRY(au_hrtf_distinct(&scope, hrtf, &distinct));
    AU_TRY(au_output_begin_folder(&scope, path, &output));
    for (int d = 0; d < distinct.directions.count; d++) {
        au_direction at = distinct.directions.at[d];
        const char *name = au_format(&scope, "%s/az%g_el%g.wav", output.temporary, round(100 * au_azimuth(at)) / 100,
                                     round(100 * au_elevation(at)) / 100 + 0.0);
        AU_NEED(name);
        AU_TRY(au_write_multichannel(name, &distinct, (int[]){2 * d, 2 * d + 1}, 2));
    }
    return au_output_commit(&output);
}
