/* Chooses the reader, and then applies the user's remedies, the cleaning and the checks. */
#include "measure/measurements.h"

#include "base/files.h"
#include "base/log.h"
#include "data/audio.h"
#include "data/causality.h"
#include "data/examine.h"
#include "data/layout.h"
#include "data/sofa_raw.h"
#include "measure/equipment.h"
#include "measure/read_audio.h"

#include <string.h>

static bool is_audio(const char *path) {
    AU_SCOPE(scope);
    return !au_has_suffix(path, ".sofa") && !au_is_sofa(path) &&
           (au_has_suffix(path, ".wav") || au_audio_open(&scope, path, 0, &(au_audio){0}) == AU_OK);
}

static au_status read_any(au_arena *arena, const char *path, au_reading reading, au_hrtf *hrtf, const char **convention,
                          au_cleaning *done) {
    au_folder_options options = {.pattern = reading.names, .sweep = reading.sweep};
    au_sweep_findings findings;
    *convention = NULL;
    if (!au_is_folder(path) && !is_audio(path)) {
        AU_TRY(au_sofa_read_raw(arena, path, hrtf, convention));
        if (reading.sweep) au_note("%s: holds responses already, so --sweep serves only --headphones", path);
        if (!reading.directions && !reading.names) return AU_OK;
        return au_misuse("%s: has directions of its own; %s goes with audio files", path,
                         reading.names ? "--names" : "--directions");
    }
    if (reading.directions) AU_TRY(au_layout(arena, reading.directions, (au_directions){0}, &options.listed));
    AU_TRY(au_read_audio_responses(arena, path, options, hrtf, &findings));
    done->snr_db = findings.snr_db;
    done->clock_ppm = findings.clock_ppm;
    return AU_OK;
}

/* Whether they are two ears' responses, none of them silent or unset. */
static bool can_be_cleaned(const au_hrtf *hrtf) {
    bool sound = !hrtf->frequencies && hrtf->receivers == 2;
    for (int i = 0; sound && i < 2 * hrtf->directions.count; i++) {
        double energy = au_energy(hrtf, i / 2, i % 2, 0);
        sound = energy > 0 && energy < 1e30;
    }
    return sound;
}

/* `convention` is NULL for audio files. */
static au_status clean(au_arena *arena, const char *convention, au_reading reading, au_hrtf *hrtf, au_cleaning *done,
                       au_list *faults) {
    au_gating gating = {reading.window_ms, !convention, done->snr_db != NULL};
    if (!convention) convention = "";
    if (!strcasestr(convention, "Headphone") && can_be_cleaned(hrtf)) {
        AU_TRY(au_check_equipment(arena, (au_repairs){reading.window_ms != 0, reading.balance}, hrtf, faults));
        AU_TRY(au_keep_direct_sound(arena, gating, hrtf, done));
        convention = "SimpleFreeFieldHRIR";
    } else if (reading.balance && hrtf->frequencies) {
        return au_misuse("%s: holds transfer functions; convert it to responses before --balance", hrtf->path);
    }
    return au_examine(arena, convention, hrtf, faults);
}

static au_status tell_of_sweeps(const au_hrtf *hrtf, const au_cleaning *done) {
    enum { MAX_LISTED = 72 };
    AU_SCOPE(scope);
    au_string text = {.arena = &scope};
    if (!isnan(done->clock_ppm))
        au_append(&text, ", from a recorder whose clock ran %+.0f ppm off the player's", done->clock_ppm);
    au_append(&text, "; their signal-to-noise ratios are");
    for (int d = 0; d < AU_MIN(hrtf->directions.count, MAX_LISTED); d++)
        au_append(&text, "%s %.0f", d ? "," : "", done->snr_db[d]);
    AU_NEED(au_string_text(&text));
    au_note("%s: deconvolved %d sweeps%s%s dB", hrtf->path, hrtf->directions.count, text.text,
            hrtf->directions.count > MAX_LISTED ? " ..." : "");
    return AU_OK;
}

static au_status tell(const au_hrtf *hrtf, const au_cleaning *done, const au_list *faults) {
    if (done->snr_db && !faults->count) AU_TRY(tell_of_sweeps(hrtf, done));
    if (done->summary && !faults->count) au_note("%s: %s", hrtf->path, done->summary);
    return au_refuse_or_warn(hrtf, faults);
}

au_status au_clean_measurements(au_arena *arena, au_hrtf *hrtf) {
    au_cleaning done = {0};
    au_list faults = {0};
    AU_TRY(au_undo_wrapping(hrtf));
    AU_TRY(clean(arena, "", AU_USUAL_READING, hrtf, &done, &faults));
    return tell(hrtf, &done, &faults);
}

static au_status read_and_clean(au_arena *arena, const char *path, au_reading reading, au_hrtf *recorded, au_hrtf *hrtf,
                                au_cleaning *done, au_list *faults) {
    const char *convention = NULL;
    *done = (au_cleaning){0};
    AU_TRY(read_any(arena, path, reading, recorded, &convention, done));
    AU_TRY(au_error_context(au_apply_options(arena, reading.sofa, recorded), path));
    if (!done->snr_db) AU_TRY(au_undo_wrapping(recorded));
    *hrtf = *recorded;
    return clean(arena, convention, reading, hrtf, done, faults);
}

au_status au_read_measurements(au_arena *arena, const char *path, au_reading reading, au_hrtf *hrtf) {
    au_hrtf recorded;
    au_cleaning done;
    au_list faults = {0};
    AU_TRY(read_and_clean(arena, path, reading, &recorded, hrtf, &done, &faults));
    return tell(hrtf, &done, &faults);
}

au_status au_describe_measurements(au_arena *arena, const char *path, au_reading reading, au_hrtf *recorded,
                                   au_hrtf *hrtf, au_cleaning *done) {
    AU_TRY(read_and_clean(arena, path, reading, recorded, hrtf, done, &hrtf->warnings));
    return hrtf->receivers == 1 ? au_list_add(arena, &hrtf->warnings, AU_ONE_EAR_WARNING) : AU_OK;
}
