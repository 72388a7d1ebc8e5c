/* Puts responses or sounds into a page, with the player's controls. web/player.js describes the data. */
#include "eval/listening.h"

#include "base/internal/base64.h"
#include "base/internal/embed.h"
#include "data/transfer.h"
#include "dsp/onset.h"
#include "eval/page.h"
#include "sphere/search.h"

#include <endian.h>
#include <stdint.h>

AU_EMBED(char, au_player_script, "web/player.js");
AU_EMBED(char, au_player_dials, "web/dials.html");

enum { MIN_RATE = 8000, MAX_RATE = 96000, USUAL_RATE = 48000 }; /* every browser takes that range */
enum { MAX_CLIP_SECONDS = 10 };
static const double RESPONSE_SECONDS = 5e-3; /* that are kept: a head's response is over by then */
static const double LEAD_SECONDS = 0.3e-3;   /* before the nearer ear's onset */
static const double FADED_SHARE = 0.2;       /* of the kept length */
static const float ONSET_SHARE = 0.1f;       /* of the peak */
static const float CLIP_PEAK = 0.5f;

/* The fields that every set has. samples: [rows, frames], which play times `gain`. */
static au_status append_samples(au_string *page, const float *samples, long rows, long frames, double gain) {
    AU_SCOPE(scope);
    long count = rows * frames;
    double step = (double)au_peak(samples, count) / INT16_MAX;
    AU_NEW(&scope, uint16_t, integers, count);
    for (long n = 0; n < count; n++) integers[n] = htole16((uint16_t)lround(samples[n] / step));
    au_append(page, "\"frames\":%ld,\"scale\":%.6g,\"samples\":\"", frames, gain * step);
    au_append_base64(page, integers, (size_t)count * sizeof *integers);
    au_append(page, "\"");
    return AU_OK;
}

/* All of a set's directions, or else those nearest to an even spread. */
static au_status thin_out(au_arena *arena, const au_hrtf *hrtf, au_hrtf *thinned) {
    AU_SCOPE(scope);
    *thinned = *hrtf;
    if (hrtf->directions.count <= AU_MAX_HEARD_DIRECTIONS) return AU_OK;
    au_directions even;
    int picks[AU_MAX_HEARD_DIRECTIONS];
    int count = 0;
    AU_TRY(au_even_directions(&scope, AU_MAX_HEARD_DIRECTIONS, &even));
    AU_TRY(au_pick_nearest(hrtf->directions, even, picks, &count, &(double){0}));
    return au_hrtf_select(arena, hrtf, picks, count, thinned);
}

/* pair: [2, frames], from just before the nearer ear's onset, with Data.Delay put into the samples. */
static void cut_pair(const au_hrtf *hrtf, int direction, long frames, float *pair) {
    float threshold = ONSET_SHARE * au_peak(au_response(hrtf, direction, 0), 2L * hrtf->samples);
    long delays[2];
    long onset = INT32_MAX;
    for (int ear = 0; ear < 2; ear++) {
        const float *response = au_response(hrtf, direction, ear);
        long n = 0;
        while (n < hrtf->samples && fabsf(response[n]) < threshold) n++;
        delays[ear] = lround(hrtf->delays[2 * direction + ear]);
        onset = AU_MIN(onset, delays[ear] + n);
    }
    for (int ear = 0; ear < 2; ear++) {
        for (long n = 0; n < frames; n++) {
            long from = onset - lround(LEAD_SECONDS * hrtf->rate) - delays[ear] + n;
            double fade = fmin((double)(frames - n) / (FADED_SHARE * (double)frames), 1);
            if (from >= 0 && from < hrtf->samples)
                pair[ear * frames + n] = (float)(fade * au_response(hrtf, direction, ear)[from]);
        }
    }
}

/* The power of a response up to about 4 kHz, where the ear finds noise loudest, by a one-pole low-pass. */
static double weighted_energy(const float *response, long frames, double rate) {
    double pole = exp(-2 * M_PI * 4000 / rate);
    double filtered = 0;
    double energy = 0;
    for (long n = 0; n < frames; n++) {
        filtered = pole * filtered + (1 - pole) * response[n];
        energy += filtered * filtered;
    }
    return energy * (1 + pole) / (1 - pole); /* 1 for an impulse */
}

/* Each set is brought to a mean gain of 1, since databases differ by 30 dB, and the louder sounds better. */
static au_status append_set(au_string *page, const au_hrtf *given, double rate) {
    AU_SCOPE(scope);
    au_hrtf hrtf;
    AU_TRY(thin_out(&scope, given, &hrtf));
    AU_TRY(au_to_responses(&scope, &hrtf, &hrtf));
    AU_TRY(au_hrtf_resample(&scope, &hrtf, rate, &hrtf));
    long frames = lround(RESPONSE_SECONDS * rate);
    long rows = 2L * hrtf.directions.count;
    double energy = 1e-60;
    AU_NEW(&scope, float, samples, rows *frames);
    au_append(page, "{\"directions\":[");
    for (int d = 0; d < hrtf.directions.count; d++) {
        au_direction at = hrtf.directions.at[d];
        au_append(page, "%s[%.1f,%.1f]", d ? "," : "", au_azimuth(at), au_elevation(at));
        cut_pair(&hrtf, d, frames, samples + 2L * d * frames);
    }
    for (long i = 0; i < rows * frames; i++) samples[i] = isfinite(samples[i]) ? samples[i] : 0;
    for (long row = 0; row < rows; row++) energy += weighted_energy(samples + row * frames, frames, rate);
    au_append(page, "],");
    AU_TRY(append_samples(page, samples, rows, frames, sqrt((double)rows / energy)));
    au_append(page, "}");
    return AU_OK;
}

static void append_choice(au_string *page, int index, const char *label, bool checked) {
    au_append(page, "<label><input type='radio' name='set' value='%d'%s> ", index, checked ? " checked" : "");
    au_page_escape(page, label);
    au_append(page, "</label>\n");
}

/* The controls that follow the choices, and the beginning of the data. */
static void begin_data(au_string *page, const char *more_controls, double rate) {
    au_append(page,
              "</fieldset></div><div>%s<label><meter min='-60' max='-10' value='-60'></meter> left ear</label>"
              "<label><meter min='-60' max='-10' value='-60'></meter> right ear</label></div>\n"
              "<script type='application/json'>{\"rate\":%.0f,\"sets\":[",
              more_controls, rate);
}

static void end_player(au_string *page) {
    au_append(page, "]}</script></div>\n<script type='module'>\n%s</script>\n", au_player_script);
}

static const char BEGIN_CHOICES[] = "<div><button>Play</button><fieldset aria-label='What to hear'>\n";
static const char SOUND_CONTROLS[] =
    "<label>Sound <select><option value='bursts'>bursts of noise<option value='steady'>steady noise"
    "<option value='own'>a file of yours</select></label><input type='file' accept='audio/*' hidden><output></output>";

au_status au_add_listening(au_string *page, const au_labelled_set *sets, int count, int chosen) {
    for (int i = 0; i < count; i++) {
        if (!au_can_be_responses(sets[i].hrtf)) return AU_OK;
    }
    double own = sets[0].hrtf->frequencies ? 0 : sets[0].hrtf->rate;
    double rate = own >= MIN_RATE && own <= MAX_RATE ? round(own) : USUAL_RATE;
    au_page_text(page, "h2", "Listen");
    au_append(page, "<p>Put on headphones, press Play, and drag the orange source.%s</p>\n",
              count > 1 ? " Switch between the sets while it plays." : "");
    au_append(page, "<div class='player'>%s%s", au_player_dials, BEGIN_CHOICES);
    for (int i = 0; i < count; i++) append_choice(page, i, sets[i].label, i == chosen);
    begin_data(page, SOUND_CONTROLS, rate);
    for (int i = 0; i < count; i++) {
        au_append(page, "%s", i ? ",\n" : "");
        AU_TRY(append_set(page, sets[i].hrtf, rate));
    }
    end_player(page);
    return AU_OK;
}

au_status au_add_clips(au_string *page, const float *reference, const float *estimate, long frames, int rate) {
    AU_SCOPE(scope);
    if (rate < MIN_RATE || rate > MAX_RATE) return AU_OK;
    frames = AU_MIN(frames, (long)MAX_CLIP_SECONDS * rate);
    float gain = CLIP_PEAK / fmaxf(au_peak(reference, 2 * frames), au_peak(estimate, 2 * frames));
    AU_NEW(&scope, float, ears, 2 * frames);
    au_page_text(page, "h2", "Listen");
    au_page_text(page, "p", "Put on headphones, press Play, and switch between the two while they play.");
    au_append(page, "<div class='player'>%s", BEGIN_CHOICES);
    append_choice(page, 0, "The reference", false);
    append_choice(page, 1, "The estimate", true);
    begin_data(page, "", rate);
    for (int i = 0; i < 2; i++) {
        const float *stereo = i ? estimate : reference;
        for (long n = 0; n < frames; n++) {
            ears[n] = stereo[2 * n];
            ears[frames + n] = stereo[2 * n + 1];
        }
        au_append(page, "%s{", i ? ",\n" : "");
        AU_TRY(append_samples(page, ears, 2, frames, gain));
        au_append(page, "}");
    }
    end_player(page);
    return AU_OK;
}
