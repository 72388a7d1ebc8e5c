/* Writes a listener for the players of 7.1. */
#include "measure/surround.h"

#include "base/files.h"
#include "base/internal/inputs.h"
#include "base/internal/ownership.h"
#include "base/log.h"
#include "base/text.h"
#include "dsp/fft.h"
#include "measure/audio_responses.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

#define SIGNATURE "# Written by Auricle"

static const double AZIMUTHS[AU_LOUDSPEAKERS] = {30, 90, 150, 0, -30, -90, -150};
const int au_hesuvi_responses[AU_HESUVI_CHANNELS] = {0, 1, 2, 3, 4, 5, 6, 9, 8, 11, 10, 13, 12, 7};

/* PipeWire's channels, and the loudspeaker of each. The LFE has no direction, and goes to the centre. */
static const struct {
    const char *name;
    int loudspeaker;
} INPUTS[] = {{"FL", 0}, {"FR", 4}, {"FC", 3}, {"LFE", 3}, {"RL", 2}, {"RR", 6}, {"SL", 1}, {"SR", 5}};
static const char *const EARS[] = {"left", "right"};

au_status au_loudspeaker_directions(au_arena *arena, au_directions *directions) {
    directions->count = AU_LOUDSPEAKERS;
    AU_ALLOC(arena, directions->at, AU_LOUDSPEAKERS);
    for (int d = 0; d < AU_LOUDSPEAKERS; d++) directions->at[d] = au_direction_at(AZIMUTHS[d], 0);
    return AU_OK;
}

/* Brings the largest gain of any response at any frequency to 0 dB. No sample can then exceed 1. */
static au_status set_safe_level(const au_hrtf *hrtf) {
    enum { OVERSAMPLING = 8 };
    AU_SCOPE(scope);
    au_fft fft;
    double largest = 0;
    AU_TRY(au_fft_open(&scope, OVERSAMPLING * hrtf->samples, &fft));
    for (int i = 0; i < 2 * hrtf->directions.count; i++) {
        au_fft_of(&fft, au_response(hrtf, i / 2, i % 2), hrtf->samples);
        for (int k = 0; k < fft.bins; k++) largest = fmax(largest, cabs(fft.spectrum[k]));
    }
    for (long n = 0; n < 2L * hrtf->directions.count * hrtf->samples; n++) hrtf->responses[n] /= (float)largest;
    au_note("changed the level by %+.1f dB, so that the largest gain from any loudspeaker to an ear is 0 dB",
            -20 * log10(largest));
    return AU_OK;
}

static au_status write_channels(const char *path, const au_hrtf *hrtf) {
    AU_TRY(set_safe_level(hrtf));
    return au_write_multichannel(path, hrtf, au_hesuvi_responses, AU_HESUVI_CHANNELS);
}

au_status au_write_hesuvi(const char *path, const au_hrtf *hrtf) {
    if (hrtf->rate != 48000 && hrtf->rate != 44100)
        au_warn("HeSuVi takes 48000 or 44100 Hz; --rate converts from %g", hrtf->rate);
    AU_TRY(write_channels(path, hrtf));
    au_note("wrote HeSuVi's 14 channels to %s", path);
    return AU_OK;
}

static int channel_of(int loudspeaker, int ear) {
    int channel = 0;
    while (channel + 1 < AU_HESUVI_CHANNELS && au_hesuvi_responses[channel] != 2 * loudspeaker + ear) channel++;
    return channel;
}

/* Each input is copied to a convolver for each ear, and each ear has a mixer. */
static void append_graph(au_string *text, const char *responses) {
    au_append(text, "      filter.graph = {\n        nodes = [\n");
    for (int i = 0; i < AU_COUNT(INPUTS); i++) {
        au_append(text, "          { type = builtin label = copy name = %s }\n", INPUTS[i].name);
        for (int ear = 0; ear < 2; ear++)
            au_append(text,
                      "          { type = builtin label = convolver name = %s_%s config = { filename = \"%s\" channel "
                      "= %d } }\n",
                      INPUTS[i].name, EARS[ear], responses, channel_of(INPUTS[i].loudspeaker, ear));
    }
    for (int ear = 0; ear < 2; ear++)
        au_append(text, "          { type = builtin label = mixer name = %s }\n", EARS[ear]);
    au_append(text, "        ]\n        links = [\n");
    for (int i = 0; i < 2 * AU_COUNT(INPUTS); i++) {
        const char *input = INPUTS[i / 2].name;
        const char *ear = EARS[i % 2];
        au_append(text, "          { output = \"%s:Out\" input = \"%s_%s:In\" }\n", input, input, ear);
        au_append(text, "          { output = \"%s_%s:Out\" input = \"%s:In %d\" }\n", input, ear, ear, i / 2 + 1);
    }
    au_append(text, "        ]\n        inputs = [");
    for (int i = 0; i < AU_COUNT(INPUTS); i++) au_append(text, " \"%s:In\"", INPUTS[i].name);
    au_append(text, " ]\n        outputs = [ \"left:Out\" \"right:Out\" ]\n      }\n");
}

/* `responses` is an absolute path. */
static au_status write_filter_chain(const char *path, const char *responses, double rate) {
    AU_SCOPE(scope);
    au_string text = {.arena = &scope};
    for (const char *at = responses; *at; at++) {
        if (*at == '"' || *at == '\\' || (unsigned char)*at < ' ')
            return au_fail("%s: PipeWire cannot name a path with quotes, backslashes or control characters", responses);
    }
    au_append(&text,
              SIGNATURE ": a sink that plays 7.1 over headphones.\n"
                        "# Copy this file into ~/.config/pipewire/pipewire.conf.d, and restart PipeWire.\n"
                        "context.modules = [\n  { name = libpipewire-module-filter-chain\n    args = {\n"
                        "      node.description = \"Auricle 7.1\"\n      audio.rate = %.0f\n",
              rate);
    append_graph(&text, responses);
    au_append(&text,
              "      capture.props = {\n        node.name = auricle\n        media.class = Audio/Sink\n"
              "        audio.channels = %d\n        audio.position = [",
              AU_COUNT(INPUTS));
    for (int i = 0; i < AU_COUNT(INPUTS); i++) au_append(&text, " %s", INPUTS[i].name);
    au_append(&text, " ]\n      }\n      playback.props = {\n        node.name = auricle_headphones\n"
                     "        node.passive = true\n        audio.channels = 2\n        audio.position = [ FL FR ]\n"
                     "      }\n    }\n  }\n]\n");
    AU_NEED(au_string_text(&text));
    return au_file_write(path, text.text, text.length);
}

/* The path need not exist yet, but its folder must. */
static char *absolute_path(au_arena *arena, const char *path) {
    char folder[PATH_MAX];
    const char *relative = au_format(arena, "%.*s.", (int)(au_base_name(path) - path), path);
    if (relative && realpath(relative, folder)) return au_format(arena, "%s/%s", folder, au_base_name(path));
    au_set_error("%s: its folder does not exist", path);
    return NULL;
}

static au_status write_pipewire_folder(const char *path, const au_hrtf *hrtf) {
    AU_SCOPE(scope);
    au_output output;
    AU_TRY(au_output_begin_folder(&scope, path, &output));
    size_t length = strlen(path);
    while (length > 1 && path[length - 1] == '/') length--;
    const char *trimmed = au_format(&scope, "%.*s", (int)length, path);
    const char *folder = trimmed ? absolute_path(&scope, trimmed) : NULL;
    AU_NEED(folder);
    const char *responses = au_format(&scope, "%s/auricle.wav", folder);
    const char *unfinished[] = {au_format(&scope, "%s/auricle.conf", output.temporary),
                                au_format(&scope, "%s/auricle.wav", output.temporary)};
    AU_NEED(responses && unfinished[0] && unfinished[1]);
    AU_TRY(write_filter_chain(unfinished[0], responses, hrtf->rate));
    AU_TRY(write_channels(unfinished[1], hrtf));
    return au_output_commit(&output);
}

/* The user has named only the .conf file, so the .wav file beside it may be replaced only if an earlier one is ours. */
static au_status write_pipewire_files(const char *path, const au_hrtf *hrtf) {
    AU_SCOPE(scope);
    const char *beside = au_format(&scope, "%.*s.wav", (int)(strlen(path) - strlen(".conf")), path);
    const char *responses = beside ? absolute_path(&scope, beside) : NULL;
    AU_NEED(responses);
    AU_TRY(au_reserve_output(beside));
    if (au_exists(beside) && !(au_exists(path) && au_may_replace(path, AU_SIGNATURES(SIGNATURE))))
        return au_fail("%s: exists, and the responses would go there; choose another name than %s", beside, path);
    AU_TRY(write_filter_chain(path, responses, hrtf->rate));
    return write_channels(beside, hrtf);
}

au_status au_write_pipewire(const char *path, const au_hrtf *hrtf) {
    AU_TRY((au_has_suffix(path, ".conf") ? write_pipewire_files : write_pipewire_folder)(path, hrtf));
    au_note("wrote a filter chain for PipeWire, and its responses, to %s; the chain names them by their full path",
            path);
    return AU_OK;
}
